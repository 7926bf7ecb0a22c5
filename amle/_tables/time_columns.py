"""Which columns of a table tell the time, and the index that they make."""

import re

import numpy as np
import pandas as pd

from amle._arrays import Floats
from amle._errors import DataError
from amle._tables.cells import Column, folded, listed, quoted
from amle._tables.date_spellings import month_number
from amle._tables.dates import calendar_days, not_a_date, parse_dates, stopwatch_times
from amle._tables.numbers import NumberStyle, parse_numbers
from amle._tables.numeric_times import numeric_index
from amle._tables.options import DATE_COLUMN, Options
from amle._tables.table import Kind, Layout, resembles_date
from amle._tables.time_names import date_part, names_a_series, time_role, words

Parts = dict[str, int]  # the first is "date", "number" or "year"; the others are as in time_names.PARTS, or "clock"

_MAIN_DATE_NAMES = {"date", "datetime", "observation_date", "time_period", "timeperiod"}
_COUNTER_NAMES = {"", "#", "index", "unnamed:0", "id", "i", "n", "no", "no.", "nr", "obs", "row", "step"}
_CYCLES = {"month": (12,), "quarter": (4,), "week": (52, 53), "day": (6, 7, 30, 31, 365, 366), "hour": (23, 24)}
_CYCLES["day of year"] = (365, 366)
_RANGES = {"quarter": 4, "month": 12, "week": 53, "day": 31, "day of year": 366, "hour": 24, "minute": 59, "second": 60}
_SECONDS = {"week": 604_800, "day of year": 86_400, "hour": 3600, "minute": 60, "second": 1}
_LEAST_TO_SHOW_ORDER = 8


def find_times(layout: Layout, taken: set[int], has_value: bool, options: Options, counts: bool = False) -> Parts:
    """``taken`` are the columns that the user gave another job; ``has_value`` if the values are among them.
    With ``counts``, a column such as ``day`` is time even if it only counts the rows."""
    numeric = _numeric_column(layout, taken, has_value, counts)
    for kind in (Kind.DATE, Kind.CLOCK):
        if (found := [j for j in layout.of_kind(kind) if j not in taken]) and (kind is Kind.DATE or numeric is None):
            return with_parts(layout, _main_date_column(layout, found, options), taken)
    if numeric is not None:
        return with_parts(layout, numeric, taken)
    # Stop at dates in an unknown spelling, since without them even the order of the rows is unknown.
    for j in set(layout.of_kind(Kind.TEXT)) - taken:
        cells, role = layout.sample(j), time_role(layout.names[j])
        is_varied, looks_so = 2 * len(set(cells)) > len(cells), 2 * sum(map(resembles_date, cells)) > len(cells)
        if role in ("date", "year") or (is_varied and (role or looks_so)):
            parse_dates(layout.column(j), options.dayfirst)
            raise not_a_date(layout.column(j), 0)
    return {}


def with_parts(layout: Layout, position: int, taken: set[int]) -> Parts:
    """Add the columns that complete a date: the month and the day of a year, and the time of day."""
    cells, others = layout.sample(position), [j for j in range(len(layout.names)) if j not in {*taken, position}]
    named = {date_part(layout.names[j]): j for j in reversed(others) if layout.kinds[j] is not Kind.MISSING}
    if "MM" in layout.names and "mm" in layout.names:  # as for NOAA's buoys
        named |= {"month": layout.names.index("MM"), "minute": layout.names.index("mm")}
    for j in layout.of_kind(Kind.TEXT):  # as the Bureau of Labor Statistics writes them
        for part, letter in (("month", "M"), ("quarter", "Q")):
            if all(re.fullmatch(rf"{letter}\d\d?", cell) for cell in layout.sample(j)):
                named[part] = j
    parts, is_number = {"date": position}, layout.kinds[position] is Kind.NUMBER
    if is_number and _within(layout, position, 1000, 9999) and _repeats(cells):
        for part, j in zip(("month", "day", "hour", "minute"), range(position + 1, len(layout.names)), strict=False):
            if (
                layout.names[j] != layout.names[position]
                or j in taken
                or not _within(layout, j, part in ("month", "day"), _RANGES[part])
            ):
                break
            if not _repeats(list(zip(*map(layout.sample, range(position, j)), strict=True))):
                break
            named[part] = j
    if (
        is_number
        and (time_role(layout.names[position]) == "year" or layout.label(position).isdigit())
        and _within(layout, position, 1, 9999)
    ):
        choices = [("month", "day"), ("month",), ("quarter",)] + [("day of year",), ("week",)] * _repeats(cells)
        if choice := next((choice for choice in choices if all(part in named for part in choice)), ()):
            parts = {"year": position} | {part: named[part] for part in choice}
    if is_number and len(parts) == 1:
        parts = {"number": position}
    clocks = [j for j in others if layout.kinds[j] is Kind.CLOCK]
    if any(":" in cell for cell in cells):
        return parts
    if clocks:
        return parts | {"clock": clocks[0]}
    is_daily = (
        "date" in parts or "day" in parts or "day of year" in parts or time_role(layout.names[position]) == "date"
    )
    for part in ("time", "hour", "minute", "second") if is_daily else ():
        so_far = list(zip(*map(layout.sample, parts.values()), strict=True))
        if part in named and _repeats(so_far) and _within(layout, named[part], 0, _RANGES.get(part, 240_000)):
            parts[part] = named[part]
    return parts


def parse_times(columns: dict[str, Column], style: NumberStyle, options: Options) -> pd.Index:
    """Dates, or else floats."""
    (kind, main), *_ = columns.items()
    plain = Options(decimal=options.decimal)  # a code for a missing value, such as 0, is still a good time

    def numbers(part: str) -> Floats:
        column = columns[part]
        if part in ("month", "quarter") and column.stored is None:
            cells = [str(month_number(cell) or cell.lstrip("QqM")) for cell in column.cells]
            column = Column(column.label, cells, column.lines, column.line_word)
        values = parse_numbers(column, style, plain)
        least, most = int(part in ("quarter", "month", "week", "day", "day of year")), _RANGES.get(part, np.inf)
        if part != "number" and (wrong := ~((least <= values) & (values <= most))).any():
            raise not_a_date(column, int(wrong.argmax()))
        return values

    if kind == "date" and len(columns) == 1 and (elapsed := stopwatch_times(main)) is not None:
        return elapsed
    if kind == "date" and "clock" in columns:
        cells = [" ".join(pair) for pair in zip(main.cells, columns["clock"].cells, strict=True)]
        return parse_dates(Column(main.label, cells, main.lines, main.line_word), options.dayfirst)
    if kind == "year":
        month = numbers("month") if "month" in columns else 3 * numbers("quarter") - 2 if "quarter" in columns else 1.0
        fields = np.broadcast_arrays(numbers("year"), month, numbers("day") if "day" in columns else 1.0)
        days = calendar_days(*(field.astype(np.int64) for field in fields))
        if np.isnat(days).any():
            raise not_a_date(columns.get("day", main), int(np.isnat(days).argmax()))
        if "week" in columns:  # the first is the one with 4 January, and it starts on a Monday
            days = np.busday_offset(days + np.timedelta64(3, "D"), 0, "backward", "Mon")
        index = pd.DatetimeIndex(days.astype("M8[us]"))
    else:
        index = parse_dates(main, options.dayfirst) if kind == "date" else numeric_index(numbers("number"), main)
    if len(columns) == 1 or not isinstance(index, pd.DatetimeIndex):
        return index
    seconds = sum(
        (numbers(part) - (unit > 3600)) * unit for part, unit in _SECONDS.items() if part in columns
    ) + np.zeros(len(index))
    if "time" in columns:
        digits = numbers("time") * (
            1 if numbers("time").max() > 2400 else 100 if numbers("time").max() > 24 else 10_000
        )
        if (wrong := (digits % 100 >= 60) | (digits % 10_000 >= 6000)).any():
            raise not_a_date(columns["time"], int(wrong.argmax()))
        seconds += digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100
    if "clock" in columns:
        seconds += parse_dates(columns["clock"], None, may_turn_back=True).tz_localize(None).as_unit("us").asi8 / 1e6
    return index + np.rint(seconds * 1e6).astype("m8[us]")


def is_counter(layout: Layout, position: int) -> bool:
    """Recognise row numbers, as pandas and R write them."""
    name = layout.names[position]
    return (
        bool(layout.header_width)
        and (folded(name) in _COUNTER_NAMES or time_role(name) == "period")
        and counts_rows(layout, position)
    )


def counts_rows(layout: Layout, position: int) -> bool:
    numbers = sampled_numbers(layout, position)
    # The sample skips lines, so compare only neighbours in the file.
    neighbours = np.diff([row.line for row in layout.rows]) == 1
    return numbers[0] in (0, 1) and bool((np.diff(numbers)[neighbours] == 1).all() and (np.diff(numbers) > 0).all())


def is_ordered(layout: Layout, position: int, share: float = 1) -> bool:
    """Whether this share of its steps go one way. The others may start another series."""
    steps = np.diff(sampled_numbers(layout, position))
    return bool(max((steps > 0).sum(), (steps < 0).sum()) >= share * len(steps))


def sampled_numbers(layout: Layout, position: int) -> Floats:
    """All NaN unless all are plain numbers."""
    try:
        return np.array([cell.replace(",", ".") for cell in layout.sample(position)], dtype=float)
    except ValueError:
        return np.full(len(layout.rows), np.nan)


def _numeric_column(layout: Layout, taken: set[int], has_value: bool, counts: bool) -> int | None:
    numeric = layout.of_kind(Kind.NUMBER)
    others = [
        j
        for j in numeric
        if j not in taken
        and (len(set(layout.sample(j))) > 1 or time_role(layout.names[j]) in ("date", "year") or len(layout.rows) == 1)
    ]
    has_empty_values = any(layout.names[j] for j in layout.of_kind(Kind.MISSING))
    if not others or (len(numeric) < 2 and not has_value and not has_empty_values):
        return None
    if _starts_a_date(layout, taken):
        return 0
    for role in ("date", "year"):
        if found := [j for j in others if time_role(layout.names[j]) == role]:
            return found[0]
    # Several names may say time, as in "day, t". One whose column is out of order names values, unless all are.
    named = sorted(
        (j for j in others if time_role(layout.names[j]) and not is_a_cycle(layout, j)),
        key=lambda j: _doubt(layout.names[j]),
    )
    is_stacked = len(taken) > has_value
    if ordered := [j for j in named if _runs_like_time(layout, j, is_stacked)]:
        return None if is_counter(layout, ordered[0]) and not counts else ordered[0]
    if sure := [j for j in named if time_role(layout.names[j]) == "time" or is_stacked]:
        _refuse_shuffled(layout, sure[0])
        return sure[0]
    return numeric[0] if numeric[0] in others and _is_unnamed_time(layout, numeric[0], has_value) else None


def _doubt(name: str) -> int:
    """Frames only number the times, an age may be a subject's, and T a temperature."""
    if name.strip()[:1] == "T" and words(name.partition("(")[0]) == "t":
        return 3
    return 2 if folded(name).startswith(("frame", "age")) else int(time_role(name) == "period")


def _runs_like_time(layout: Layout, position: int, is_stacked: bool) -> bool:
    numbers = sampled_numbers(layout, position)
    if is_ordered(layout, position) or (
        (is_stacked or len(numbers) >= _LEAST_TO_SHOW_ORDER) and _has_restarts(numbers, 0.5 if is_stacked else 0.75)
    ):
        return True
    return (is_stacked or time_role(layout.names[position]) == "time") and bool((np.diff(numbers) >= 0).all())


def _refuse_shuffled(layout: Layout, position: int) -> None:
    """Beside numbered rows, scattered numbers are more likely values than times that need sorting."""
    gaps = np.diff(np.unique(sampled_numbers(layout, position)))
    is_numbered = any(layout.names[j] and counts_rows(layout, j) for j in layout.of_kind(Kind.NUMBER))
    if is_numbered and len(gaps) >= _LEAST_TO_SHOW_ORDER and np.mean(np.isclose(gaps, np.median(gaps), 0.01, 0)) < 0.5:
        raise DataError(
            f"column {quoted(layout.label(position))} is not in order, so it may hold values and not times. To sort the"
            f" rows by it, name it with {DATE_COLUMN}; to keep their order, give date_column=False (--undated)."
        )


def _is_unnamed_time(layout: Layout, position: int, has_value: bool) -> bool:
    """A first column whose name says nothing may spell dates, or rise for long in a file without a header."""
    numbers = sampled_numbers(layout, position)
    if not is_ordered(layout, position):
        return False
    is_even = np.ptp(steps := np.diff(numbers[:20]) if len(numbers) > 1 else np.ones(1)) <= 1e-6 * abs(steps[0])
    try:
        is_date = isinstance(numeric_index(numbers, layout.column(position)), pd.DatetimeIndex)
    except DataError:
        is_date = False
    if is_date and (numbers == np.floor(numbers)).all():
        is_unix = numbers.min() > 1e8
        return (
            (is_even and numbers.min() > 1e9) if is_unix and layout.header_width else is_even or numbers.max() >= 10_000
        )
    is_long = len(numbers) >= _LEAST_TO_SHOW_ORDER
    return not layout.header_width and is_long and not (has_value and is_even) and not counts_rows(layout, position)


def _starts_a_date(layout: Layout, taken: set[int]) -> bool:
    """Whether the first two columns have no names of their own, and hold a year and its months."""
    if len(layout.names) < 2 or layout.names[0] != layout.names[1] or taken & {0, 1}:
        return False
    years, months = (sampled_numbers(layout, j) for j in (0, 1))
    steps = np.diff(12 * years + months)
    return (
        _within(layout, 0, 1200, 2300)
        and _within(layout, 1, 1, 12)
        and _repeats(list(years))
        and bool((steps >= 0).all() or (steps <= 0).all())
    )


def is_a_cycle(layout: Layout, position: int) -> bool:
    """As the month is without its year."""
    numbers, part = sampled_numbers(layout, position), date_part(layout.names[position])
    has_id = any(map(names_a_series, layout.names))
    return not has_id and _repeats(list(numbers)) and numbers.max() in _CYCLES.get(part or "", ())


def _has_restarts(numbers: Floats, share: float) -> bool:
    """Whether they mostly rise, and fall back to near their least."""
    steps = np.diff(numbers)
    restarts = numbers[1:][steps < 0]
    return bool(
        (steps > 0).mean() >= share and (not len(restarts) or np.median(restarts) <= np.quantile(numbers, 0.25))
    )


def _within(layout: Layout, position: int, least: float, most: float) -> bool:
    numbers = sampled_numbers(layout, position)
    return bool(((least <= numbers) & (numbers <= most) & (numbers == np.floor(numbers))).all())


def _repeats(cells: list) -> bool:
    return len(set(cells)) < len(cells)


def _main_date_column(layout: Layout, found: list[int], options: Options) -> int:
    # A column that repeats one date, such as that of the download, does not date the values.
    counts = {j: len(set(layout.sample(j))) for j in found}
    varying = [j for j in found if 2 * counts[j] > max(counts.values())]
    named = [j for j in varying if folded(layout.names[j]) in _MAIN_DATE_NAMES]
    if len(varying) == 1 or named:
        return (named or varying)[0]
    try:
        first, *others = (parse_dates(layout.column(j), options.dayfirst) for j in varying)
        if all(first.tolist() == other.tolist() for other in others):
            return varying[0]
    except DataError:
        pass  # columns that cannot be compared are offered as a choice
    raise DataError(
        f"several columns hold dates: {listed(layout.label(j) for j in varying)}. Choose one with {DATE_COLUMN}."
    )
