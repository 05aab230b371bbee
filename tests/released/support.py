import json
import re
from pathlib import Path

HERE = Path(__file__).parent
FORMAT_1 = HERE / "format1"
NUMBER = (int, float)


def lost(shape, present, where=""):
    """The places where `present` lacks what `shape` has. Anything more is allowed.

    A shape is a type, a string of keys, a dictionary of shapes, or a list with its items' shape.
    """
    if isinstance(shape, str):
        shape = dict.fromkeys(shape.split(), object)
    if isinstance(shape, dict):
        if not isinstance(present, dict):
            return [where]
        return [
            place
            for key, inner in shape.items()
            for path in [f"{where}/{key}"]
            for place in (lost(inner, present[key], path) if key in present else [path])
        ]
    if isinstance(shape, list):
        if not isinstance(present, list) or not present:
            return [where]
        return [place for item in present for place in lost(shape[0], item, f"{where}[]")]
    return [] if isinstance(present, shape) else [where]


def numbers(keys):
    return dict.fromkeys(keys.split(), NUMBER)


def printed(opora, *arguments, code=0):
    result = opora(*arguments, "--json")
    assert result.code == code, result.err
    return json.loads(result.out)


def released_schema(kind):
    return json.loads((HERE / "schemas" / f"{kind}.json").read_text())


def beside_its_sheets(text):
    for sheet in ("vehicles.csv", "tasks.csv"):
        Path(sheet).write_bytes((FORMAT_1 / sheet).read_bytes())
    Path("own.toml").write_text(text)
    return "own.toml"


def mission_without_its_fleet():
    """That section's controller flies a fifth of the speed that the released plan took."""
    text = (FORMAT_1 / "mission.toml").read_text()
    return beside_its_sheets(re.sub(r"\[fleet\].*?\n\n", "", text, flags=re.DOTALL))
