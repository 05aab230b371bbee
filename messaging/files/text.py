"""Reading text files in the encodings that editors and spreadsheets really write."""

import codecs
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from messaging.errors import InputError

# A legacy code page cannot be told from another, so its letters become this. That is harmless
# in a comment; a reader must refuse it anywhere else.
UNREADABLE = "\N{REPLACEMENT CHARACTER}"
MOST_PIPED_BYTES = 256 * 2**20

_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_piped: dict[tuple[int, int], bytes] = {}  # a pipe gives its bytes once, and readers look first

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def guess_encoding(head: bytes) -> str:
    """The encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if re.match(rb"<\?xml[^>]*encoding=.(iso-8859-1|latin-?1|windows-1252)\b", head, re.I):
        return "utf-8-sig" if _is_utf8(head) else "cp1252"
    return "utf-8-sig"


def _is_utf8(content: bytes) -> bool:
    return not _NOT_UTF8.search(content.decode(errors="surrogateescape"))


def plain_spaces(text: str) -> str:
    """Text that is pasted from a page has no-break spaces, and ones with no width."""
    spaced = re.sub("[\u00a0\u2000-\u200a\u202f\u3000]", " ", text)
    return unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", spaced)).strip()


def refuse_a_pipe(path: Path, what: str) -> None:
    if path.is_fifo():
        raise InputError(f"{path}: {what} cannot be read from a pipe; give its file")


def _open(path: Path, for_the_last_time: bool = False) -> BinaryIO:
    try:
        if not path.is_fifo():
            return path.open("rb")
        pipe = path.stat().st_dev, path.stat().st_ino
        if pipe not in _piped:
            with path.open("rb") as file:
                content = file.read(MOST_PIPED_BYTES + 1)
            if len(content) > MOST_PIPED_BYTES:
                raise InputError(
                    f"{path}: a pipe may carry {MOST_PIPED_BYTES // 2**20} MiB; give a file"
                )
            _piped[pipe] = content
        return io.BytesIO(_piped.pop(pipe) if for_the_last_time else _piped[pipe])
    except OSError as error:
        mend = "write / for each backslash" if "\\" in path.name else "check the path"
        raise InputError(f"{path}: cannot read it ({error.strerror}); {mend}") from None


def read_head(path: Path, size: int, for_the_last_time: bool = False) -> bytes:
    with _open(path, for_the_last_time) as file:
        try:
            return file.read(size)
        except OSError as error:
            raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from None


def read_lines(path: Path, most_characters: int, in_cp1252: Callable[[], None]) -> Iterator[str]:
    """Line by line, in flat memory. Only a last line that was cut short lacks its newline.

    A line that is not UTF-8 is read in Excel's Western code page, and `in_cp1252` is told.
    """
    encoding = guess_encoding(read_head(path, 4096))
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    with io.TextIOWrapper(_open(path), encoding, errors) as file:
        while line := file.readline(most_characters):
            if len(line) == most_characters:
                raise InputError(
                    f"{path}: has a line beyond {most_characters:,} characters; split it"
                )
            if "\0" in line.rstrip("\0"):  # a power cut can leave zeros at the very end
                raise InputError(f"{path}: not a text file; export it as CSV, in UTF-8")
            if not line.isascii() and _NOT_UTF8.search(line):
                line = line.encode(errors=errors).decode("cp1252", errors="replace")
                in_cp1252()
            yield unicodedata.normalize("NFC", line.strip("\ufeff\0"))


def read_text(path: Path, most_bytes: int) -> str:
    """The whole file, with plain newlines."""
    content = read_head(path, most_bytes + 1, for_the_last_time=True)
    if len(content) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_bytes // 2**20} MiB")
    text = unicodedata.normalize("NFC", content.decode(guess_encoding(content), errors="replace"))
    if "\0" in text:
        raise InputError(f"{path}: not a text file; save it as UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
