"""What the name of a column or of an index says about time."""

import re
from functools import lru_cache
from typing import Literal

Role = Literal["date", "year", "time", "period"]

_DATE = r"dates?|datetime|timestamp|datum|fecha|dato|caldt|yyyy ?mm(?: ?dd)?|epoch|unix|日付|日期|дата"
_YEAR = r"years?|yrs?|yyyy|jahr|année|annee|año|ano|anno|jaar"
_TIME = r"times?|tiempo|temps|tempo|tijd|elapsed|时间|時間|время"
_LONG_UNIT = r"[fpnµμum]s|m?secs?|(?:milli|micro|nano)?seconds?|minutes?|hrs?|hours?|days?|weeks?|months?"
_UNIT = rf"{_LONG_UNIT}|s|mins?|h|d|y|yrs?|years?"
_AGO = r"(?:cal|k|ka|yr|kyr)?bp|b2k|ka|kya|kyrs?|ma|mya|myrs?|ago|before|bce?|bc e"
_FEW = r"(?: ?\b\w+ ){0,2}"  # other words
_ROLES: dict[Role, tuple[str, ...]] = {
    "year": (
        rf"(?:{_YEAR})(?: (?:ad|ce|dec|decimal|frac))?",
        rf"(?:dec|decimal|fractional|calendar|fiscal|water) ?(?:{_YEAR}|date)",
    ),
    "date": (rf"{_FEW}(?:{_DATE})(?: \w+)?",),
    "time": (
        rf"(?:elapsed |position |relative |rel )?(?:{_TIME}|t|age|frames?)(?: (?:in )?(?:{_UNIT}))?",
        rf"(?:time|age)(?:{_UNIT})|frame ?(?:no|number|num|nr|id|index|idx)|kyr|ka bp|kyr bp",
        r"age (?:ce|ad)",
    ),
    # These may as well be values, as a reaction time or a temperature T may. They count only if they are in order.
    "period": (
        r"(?:time )?period[eo]?|monat|mois|quarter|tag|data|zeit(?:raum|punkt)?|timepoint|timestep|generations?",
        rf"{_FEW}(?:{_TIME}|frame)(?: \w+){{0,2}}|{_LONG_UNIT}|doy|m?jd",
    ),
}
PARTS = {
    "quarter": r"quarter|qtr|q",
    "month": r"months?|mo|mon|mm|mth|monat|mois|mes|mese",
    "week": r"week|wk",
    "day": r"day|dy|dd|da|tag|jour|dia",
    "day of year": r"doy|day of year|yday",
    "time": r"time|hhmm(?:ss)?|uhrzeit",
    "hour": r"hours?|hr|hh|hora|stunde",
    "minute": r"minutes?|mi|min|mn",
    "second": r"seconds?|sec|ss",
}
_IDENTIFIER = re.compile(
    r"\b(?:id|track|traj\w*|particle|subject|patient|series|path|trial|replicate|run|ticker|symbol)\b"
)
FORWARDS, BACKWARDS = " (forwards)", " (before present)"


def words(name: object) -> str:
    """In lower case, with single spaces for punctuation and between the parts of camelCase."""
    return " ".join(
        re.findall(
            r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", str(name).replace("B.P", "BP").replace("B.C", "BC"))
        )
    ).casefold()


@lru_cache(maxsize=1024)
def time_role(name: str) -> Role | None:
    """Whether a name announces a "date", a "year", plain "time" or perhaps some other "period"."""
    whole, bare = words(name), words(re.sub(r"\(.*\)|\[.*\]", "", name))
    if runs_backwards(name) and re.search(rf"\b(?:time|age|cal|{_YEAR})\b", whole) and len(whole.split()) < 6:
        return "time"
    if name.strip()[:1] == "T" and bare == "t" and not re.fullmatch(rf"t (?:{_UNIT})", whole):
        return "period"
    return next((role for role, pattern in _ROLES.items() if re.fullmatch("|".join(pattern), bare or whole)), None)


def runs_backwards(name: str) -> bool:
    """As ages before the present do."""
    return not name.endswith(FORWARDS) and re.search(rf"\b(?:{_AGO})\b", words(name)) is not None


def date_part(name: str) -> str | None:
    """Which part of a date or a time of day a name announces. Of ``MON/MMM``, the first word counts."""
    choices = words(name), words(re.split(r"[/(\[]", name)[0])
    return next((part for part, pattern in PARTS.items() for text in choices if re.fullmatch(pattern, text)), None)


def names_a_series(name: str) -> bool:
    return _IDENTIFIER.search(words(name)) is not None
