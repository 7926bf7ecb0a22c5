"""The options of read_series, and how messages spell them."""

from dataclasses import dataclass

BY = "by= (--by)"
COLUMN = "column= (--column)"
DATE_COLUMN = "date_column= (--date-column)"
DAY_ORDER = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
DECIMAL = "decimal=',' (--decimal ,) or decimal='.' (--decimal .)"
ENCODING = "encoding= (--encoding)"
NA_VALUES = "na_values= (--na)"
SHEET = "sheet= (--sheet)"


@dataclass(frozen=True)
class Options:
    """What the user has settled; None leaves it to the file."""

    column: str | None = None
    date_column: str | None = None
    is_undated: bool = False
    by: tuple[str, ...] = ()
    outside: tuple[str, ...] = ()  # columns that hold outside series, and so not the values
    backward: bool | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    na_values: frozenset[str] = frozenset()
