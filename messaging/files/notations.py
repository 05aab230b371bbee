"""What stands where a number should: a clock time, a date, degrees and minutes, or an error."""

import re
import unicodedata

from messaging.files.units import in_si, split_quantity

SERIAL_DAYS = 36_526, 73_051  # a spreadsheet's numbers for the dates from 2000 to 2100
NOT_AVAILABLE = {"#n/a", "#nv", "#n/d", "#n/b", "#н/д", "#i/t", "#yok", "#hiányzik"}

_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#{3,}|(err|fehler):\d{3}")
_DATE = re.compile(r"(20\d\d([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(20\d\d))([ T,].*)?")
_CLOCK = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?", re.I)
_PART = r"(\d+(?:\.\d+)?)"
_DEGREES = re.compile(rf"{_PART}(?:[°d: -]+{_PART}(?:['m: -]+{_PART}[\"s]?|['m])?|[°d])?")
_MARKS = str.maketrans("º˚\u2019\u2032\u00b4\u201d\u2033\u2212,", "°°'''\"\"-.")


def is_spreadsheet_error(text: str) -> bool:
    """Such as #N/A or #DIV/0!, in any language."""
    text = text.strip().casefold()
    return text in NOT_AVAILABLE or bool(_ERROR.fullmatch(text))


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text.strip()))


def clock_seconds(text: str, short_in_minutes: bool = False) -> float | None:
    """Of 12:30:05.5 or 1:30 PM. Two fields are hours and minutes, unless they have a fraction."""
    if not (match := _CLOCK.fullmatch(" ".join(text.split()))):
        return None
    first, second, third, fraction, half = match.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if half:
        hours = hours % 12 + (12 if half.lower() == "p" else 0)
    elif not third and (fraction or short_in_minutes):
        hours, minutes, seconds = 0, hours, minutes
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{(fraction or '.0')[1:]}")


def decimal_degrees(text: str, hemispheres: str = "NSEW") -> float | None:
    """Of 47°07'13.8"N, S 47 07.23, 8.74W or 0084425E. None for all else, and for 47-07-13."""
    if len(text) > 64:
        return None
    text = unicodedata.normalize("NFKC", text.translate(_MARKS)).replace("''", '"').strip()
    side = ""
    if text[:1].upper() in tuple(hemispheres):
        side, text = text[0].upper(), text[1:]
    elif text[-1:].upper() in tuple(hemispheres) and not re.search(r"(m[ \d.]+|degree)s$", text):
        side, text = text[-1].upper(), text[:-1]
    is_negative = side in ("S", "W") or text.startswith("-")
    text = text if side else re.sub("^[-+]", "", text)
    text = re.sub(
        r" *([°'\"dms]) *", r"\1", " ".join(re.sub("deg(rees?)?", "°", text.lower()).split())
    )
    packed = rf"(\d{{{2 if side in 'NS' else 3}}})(\d\d(?:\.\d+)?)(\d\d(?:\.\d+)?)?"
    match = (side and re.fullmatch(packed, text)) or _DEGREES.fullmatch(text)
    if not match or ("-" in text and not side):
        return None
    parts = [part for part in match.groups() if part]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        return None
    size = sum(float(part) / 60**k for k, part in enumerate(parts))
    return -size if is_negative else size


def mend_for(text: str) -> str:
    """What to write in place of a text that is no number, if its notation shows that."""
    text = text.strip()
    if is_spreadsheet_error(text):
        return "it is a spreadsheet's error, so mend the formula or empty the cell"
    if is_date(text) or clock_seconds(text) is not None:
        return "it is a clock time or a date, so write seconds from the start"
    if re.search("[°º'\u2032NSEW]", text) and (degrees := decimal_degrees(text)) is not None:
        return f"write decimal degrees, {round(degrees, 7):.10g}, with no letters or marks"
    number, unit = split_quantity(text)
    if (size := in_si(unit)) and re.fullmatch(r"[-+]?\d*\.?\d+", number):
        return f"write it with no unit, as {float(number) * size[0]:.10g} for {size[1]}"
    return ""
