"""Changing numbers in a TOML file, and keeping its comments, its layout and all else."""

from collections.abc import Mapping
from typing import Any

import tomlkit


def with_changes(text: str, changes: Mapping[str, Mapping[str, Any]], before: Any) -> str:
    """`changes` and `before` hold values by section and key. Keys match in any letter case.

    An entry that equals the one `before` stays as it is written, which may be a formula.
    """
    document = tomlkit.parse(text)
    for name, values in changes.items():
        if key_in(document, name) not in document:
            document[name] = tomlkit.table()
        section = document[key_in(document, name)]
        for key, value in values.items():
            if value != before[name][key]:
                _put(section, key_in(section, key), value, before[name][key])
    return tomlkit.dumps(document)


def key_in(table: Any, key: str) -> str:
    """As it is spelt there."""
    return next((written for written in table if written.strip().lower() == key.lower()), key)


def _put(container: Any, key: str | int, value: Any, before: Any) -> None:
    written = container[key] if isinstance(key, int) else container.get(key)
    if isinstance(value, list) and isinstance(written, list) and len(written) == len(value):
        for k, (new, old) in enumerate(zip(value, before, strict=True)):
            if new != old:
                _put(written, k, new, old)
    else:
        container[key] = value
