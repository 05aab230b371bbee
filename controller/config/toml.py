"""TOML files, with the likely cause where one does not parse."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controller.config.section import BACKSLASH_MEND
from messaging.errors import InputError
from messaging.files.notations import mend_for
from messaging.files.text import UNREADABLE, read_text
from messaging.files.units import split_quantity

MOST_BYTES = 4 * 2**20
_LONGEST_LINE_OF_KEYS = 200  # tomllib takes quadratic time over the dots in a key

# What a line that does not parse looks like, and the likely cause.
_CAUSES = (
    (UNREADABLE, "save the file as UTF-8"),
    ("^```", "delete the ``` lines"),
    (r"^(<{7}|={7}|>{7})", "resolve the merge conflict"),
    (r"[\d\s][°º]|=\s*[\d.]+ ?[NSEW]\s*$", "write decimal degrees, with no letters or marks"),
    (r'"[^"]*\\', BACKSLASH_MEND),
    (r"=\s*(\d+:\d\d|\d+[./]\d+[./]\d{4})", "write seconds from the start, not a clock or date"),
    ("[\u2018\u2019\u201c\u201d]", 'use straight quotes (")'),
    ("[\u2212\u2013\u00a0\u200b]", "retype its minus signs and spaces as plain ones"),
    (r"^[^=\[\]]*$", "start a title or a note with #"),
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    (r";", "separate entries with commas, and rows as in [[1, 0], [0, 1]]"),
    (r"[\s,\[=-]\.\d|\d\.(?!\d)", "write a digit on both sides of a decimal point"),
    (r"=.*[\s,\[]-?[A-Za-z(]|\d\s*[*/^]", "put formulas and names in quotes"),
    (r"\d\s+-?\d", "separate entries with commas"),
)

_REPEATED = r"\s*\[+\s*((?:simulation\.)?(?:task|loss)|vehicle|no_fly|distances|limit)\s*\]"

# The section that marks each kind of file, what the file is, and the command that takes it.
_KINDS = {
    "model": ("a problem file", "run"),
    "vehicle": ("a mission", "assign"),
    "vehicles": ("a mission", "assign"),
    **{name: (f"a file for {name}", name) for name in ("minimax", "impulses", "flows")},
}


def refuse_other_kinds(content: Mapping[str, Any], own: str) -> None:
    """For a file that lacks the section `own`, and plainly belongs to another command."""
    found = [_KINDS[key] for key in (str(key).lower() for key in content) if key in _KINDS]
    if found and _KINDS[own] not in found:
        raise InputError(f"is {found[0][0]}; give it to `opora {found[0][1]}`")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MOST_BYTES)
    if re.search(rf"^[ \t\[]*(?:[\w \t\"'-]*+\.){{{_LONGEST_LINE_OF_KEYS}}}", text, re.MULTILINE):
        raise InputError(f"{path}: keys nest too deeply; see the examples from `opora init`")
    try:
        content = tomllib.loads(text)
        unreadable = UNREADABLE in text and UNREADABLE in repr(content)
    except RecursionError:
        raise InputError(f"{path}: lists nest too deeply; a matrix takes two levels") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}; {_mend(text, str(error))}") from None
    if unreadable:
        raise InputError(f"{path}: a key or a value is in an unknown code page; save it as UTF-8")
    return content


def _mend(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].partition("#")[0][:1000]
    if "overwrite" in complaint or "twice" in complaint:
        if repeated := re.match(_REPEATED, line, re.IGNORECASE):
            return f"write [[{repeated[1]}]], with double brackets, above each"
        return "give each key and section once"
    if place or "=" in line:
        value = line.partition("=")[2]
        if split_quantity(value)[1] and (mend := mend_for(value)):
            return mend
        for pattern, mend in _CAUSES:
            if re.search(pattern, line):
                return mend
    return "check the brackets, commas and quotes there and just before"
