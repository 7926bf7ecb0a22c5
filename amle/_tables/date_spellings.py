"""The ways in which one date or time of day is written."""

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # juin or juillet
}

_CLOCK = re.compile(
    r"(?:^|(?<=[\dt\s]))(?<!:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hours>[01]?\d):?(?P<zone_minutes>[0-5]\d)?)?$"
)
_COMPACT = re.compile(r"(\d{8})[ t_-](\d\d)(\d\d)(\d\d)?(z)?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR, _ANY_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH, _NAME, _GAP = r"(?P<month>\d\d?)", r"(?P<name>[a-z]{3,10})", r"(?: de |[-/., ]{0,2})"
_SPELLINGS = tuple(
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.] ?{_MONTH}[-/.] ?{_DAY}\.?",
        rf"(?P<day>\d\d?)(?P<either>[-/.]) ?{_MONTH}(?P=either) ?{_ANY_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_YEAR}(?:[-/]|[- ]?m){_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_YEAR}[-/:. ]?[qt](?P<quarter>[1-4])",
        rf"[qt](?P<quarter>[1-4])[-/ ]{_ANY_YEAR}",
        rf"(?P<quarter>[1-4])q[-/ ]?{_ANY_YEAR}",
        rf"{_YEAR}[- ]?[hs](?P<semester>[12])",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}[-/., ]{{1,2}}{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_YEAR}[年년] ?{_MONTH}[月월](?: ?{_DAY}[日일])?",
    )
)


class Day(NamedTuple):
    """A date as written, which need not exist in the calendar."""

    year: int
    month: int
    day: int
    may_swap: bool = False
    """Written like 01/02/2024, and given here as day first."""
    short_year: bool = False
    month_only: bool = False


class Moment(NamedTuple):
    """A date, a time of day, or both."""

    day: Day | None
    microseconds: int = 0
    utc_offset_minutes: int | None = None


def read_moment(cell: str) -> Moment | None:
    """Take a cell apart, or give None if it is not written like a date or a time."""
    if len(cell) > 60:
        return None
    text = cell.lower()
    if not text.isascii():
        letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        text = unicodedata.normalize("NFC", "".join(letters)).translate(str.maketrans("−–‐", "---"))
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5] or ''}"
    clock = _CLOCK.search(text) if ":" in text else None
    if not clock:
        day = _read_day(text)
        return Moment(day) if day else None
    date_text = re.sub(r"(?<=\d)t$", "", text[: clock.start()]).rstrip(", ")
    day, microseconds = _read_day(date_text), _time_of_day(clock)
    if microseconds is None or (date_text and not day):
        return None
    offset = 0 if clock["zone"] else None
    if clock["sign"]:
        offset = int(clock["sign"] + "1") * (int(clock["zone_hours"]) * 60 + int(clock["zone_minutes"] or 0))
    return Moment(day, microseconds, offset)


def month_number(name: str) -> int | None:
    return _MONTHS.get(name.lower().rstrip("."))


def _time_of_day(clock: re.Match[str]) -> int | None:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (clock["half"] == "p")
    seconds = (hour * 60 + minute) * 60 + second
    if minute > 59 or second > 59 or seconds > 86_400:
        return None
    return seconds * 10**6 + int((clock["fraction"] or "").ljust(6, "0")[:6])


@lru_cache(maxsize=256)  # intraday files repeat each date many times
def _read_day(text: str) -> Day | None:
    text = _WEEKDAY.sub("", " ".join(text.split()))
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if not match:
        return None
    parts = {name: part for name, part in match.groupdict().items() if part}
    year = int(parts["year"])
    if "week" in parts:
        try:
            monday = datetime.date.fromisocalendar(year, int(parts["week"]), 1)
        except ValueError:
            return None
        return Day(monday.year, monday.month, monday.day)
    if "quarter" in parts:
        month = 3 * int(parts["quarter"]) - 2
    elif "semester" in parts:
        month = 6 * int(parts["semester"]) - 5
    elif "month" in parts:
        month = int(parts["month"])
    elif parts["name"] in _MONTHS:
        month = _MONTHS[parts["name"]]
    else:
        return None
    day = int(parts.get("day", 1))
    return Day(year, month, day, "either" in parts, len(parts["year"]) == 2, "day" not in parts)
