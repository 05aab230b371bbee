"""JSON Schemas that are true of the records, and that Lichtblick can load.

Lichtblick reads only `properties` and `items`. Each must have one plain type there: no reference,
no null, and no array within an array. Whatever else is true is said under other keywords.
"""

import functools
from typing import Any

from messaging.payloads.encoding import schema_without_unions

Schema = dict[str, Any]
_SCALARS = ("boolean", "string", "number", "integer")


@functools.cache
def viewer_schema(kind: type, readings: int = 0) -> Schema:
    """`readings` is the length of a state's `x`, whose entries may be null."""
    whole = schema_without_unions(kind)
    definitions = whole.pop("$defs", {})
    if readings:
        # `items` holds only past `prefixItems`, so a viewer can take `x` for numbers.
        x = whole["properties"]["x"]
        x.update(prefixItems=[x["items"]] * readings, items={"type": "number"})
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | _rewritten(whole, definitions)


def _rewritten(node: Schema, definitions: Schema) -> Schema:
    node = definitions[node["$ref"].rpartition("/")[2]] | node if "$ref" in node else dict(node)
    node.pop("$ref", None)
    if "enum" in node and "type" not in node:
        node["type"] = "string" if isinstance(node["enum"][0], str) else "integer"
    if node.get("items") is False:  # a tuple, whose `maxItems` says the same
        node["items"] = node["prefixItems"][-1]
    for key in ("items", "additionalProperties"):
        if isinstance(node.get(key), dict):
            node[key] = _rewritten(node[key], definitions)
    if "prefixItems" in node:
        node["prefixItems"] = [_rewritten(item, definitions) for item in node["prefixItems"]]
    if node.get("type") in ("object", ["object", "null"]):
        fields = {k: _rewritten(v, definitions) for k, v in node.get("properties", {}).items()}
        node["properties"] = {k: v for k, v in fields.items() if _is_plain(v)}
        if others := {f"^{k}$": v for k, v in fields.items() if not _is_plain(v)}:
            node["patternProperties"] = others
    return node


def _is_plain(field: Schema) -> bool:
    inner = field.get("items", {}) if field.get("type") == "array" else field
    return inner.get("type") in (*_SCALARS, "object")
