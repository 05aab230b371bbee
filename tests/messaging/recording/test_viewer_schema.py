import json
from pathlib import Path

import jsonschema
import pytest
from mcap.reader import make_reader

from messaging.payloads.encoding import encode, schema
from messaging.payloads.plant_messages import State
from messaging.recording.playback import Playback
from messaging.recording.records import KINDS
from messaging.recording.viewer_schema import viewer_schema
from tests.conftest import ROOT


def fields_in_lichtblick(node):
    """What its `parseJsonSchema` accepts, in the stricter of its versions."""
    assert node["type"] == "object"
    for field in node["properties"].values():
        assert not {"oneOf", "contentEncoding"} & set(field)
        inner = field["items"] if field["type"] == "array" else field
        if inner["type"] not in ("boolean", "string", "number", "integer"):
            fields_in_lichtblick(inner)
    return set(node["properties"])


@pytest.mark.parametrize("kind", KINDS)
def test_every_schema_loads_and_still_describes_every_field(kind):
    shape = viewer_schema(KINDS[kind], 3 if kind == "state" else 0)
    jsonschema.Draft202012Validator.check_schema(shape)
    others = {pattern.strip("^$") for pattern in shape.get("patternProperties", {})}
    assert fields_in_lichtblick(shape) | others == set(schema(KINDS[kind])["properties"])
    assert "$ref" not in json.dumps(shape)


def test_readings_can_be_plotted_and_may_still_be_null():
    shape = viewer_schema(State, 2)
    assert "x" in fields_in_lichtblick(shape)
    jsonschema.validate({"seq": 0, "t": 0, "x": [None, 1.5]}, shape)
    for wrong in ({"x": ["a", 1]}, {"opora_bridge": 3}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate({"seq": 0, "t": 0, "x": [1, 1]} | wrong, shape)


def test_the_schemas_are_true_of_a_fleets_records():
    records = [record for _, record in Playback(ROOT / "tests/released/format1/fleet.mcap")]
    assert len({type(record) for record in records}) >= 3
    for record in records[:40]:
        shape = viewer_schema(type(record), len(getattr(record, "x", ())))
        jsonschema.Draft202012Validator(shape).validate(json.loads(encode(record)))


def test_a_recording_holds_those_schemas(opora):
    opora("run", "--record", "r.mcap")
    with Path("r.mcap").open("rb") as file:
        schemas = make_reader(file).get_summary().schemas.values()
    fields = {one.name: fields_in_lichtblick(json.loads(one.data)) for one in schemas}
    assert "x" in fields["opora.state"] and "u" in fields["opora.control"]
