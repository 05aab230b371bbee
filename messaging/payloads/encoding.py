"""From payloads to typed messages, and back."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

MOST_PAYLOAD_BYTES = 65_536


class Refused(ValueError):
    """A payload that cannot be used. `reason` is the counter that it adds to."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


Message = TypeVar("Message", bound=Struct)
_decoder: Callable[[Any], Any] = functools.cache(msgspec.json.Decoder)


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, recognised without importing NumPy."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise NotImplementedError(f"{type(value).__name__} has no JSON form")


encode = msgspec.json.Encoder(enc_hook=_plain).encode  # for all JSON that Opora writes


def decode(payload: bytes, kind: type[Message], most: int = MOST_PAYLOAD_BYTES) -> Message:
    if len(payload) > most:
        raise Refused("oversized", f"the limit is {most:,} bytes")
    try:
        return _decoder(kind).decode(payload.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        # JSON has no words for these, but Python's encoder writes them anyway.
        wild = b"NaN" in payload or b"Infinity" in payload or "out of range" in str(error)
        raise Refused("non_finite" if wild else "malformed", f"{str(error)!r:.200}") from None


def validated(message: Message) -> Message:
    """A message that was made in this process, held to the bounds of one that is decoded."""
    try:
        return msgspec.convert(msgspec.to_builtins(message, enc_hook=_plain), type(message))
    except msgspec.ValidationError as error:
        raise Refused("malformed", f"{str(error)!r:.200}") from None


def schema(kind: type) -> dict[str, Any]:
    """A JSON Schema with the type itself at its top level."""
    _, parts = msgspec.json.schema_components([kind])
    main = parts.pop(kind.__name__)
    return main | ({"$defs": parts} if parts else {})


def schema_without_unions(kind: type) -> dict[str, Any]:
    """The same, with a list of types for each `anyOf`, which not every viewer can read."""
    whole = schema(kind)

    def plain(node: Any) -> Any:
        if isinstance(node, list):
            return [plain(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "anyOf" in node:
            (choice,) = (one for one in node["anyOf"] if one != {"type": "null"})
            if "$ref" in choice:
                choice = whole["$defs"][choice["$ref"].rpartition("/")[2]]
            node = node | choice | {"type": [choice.get("type", "string"), "null"]}
            if "enum" in node:
                node["enum"] = [*node["enum"], None]
        return {key: plain(value) for key, value in node.items() if key != "anyOf"}

    return plain(whole)
