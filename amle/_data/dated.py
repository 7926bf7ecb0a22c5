"""What an index in memory says: when each value was observed, and to which series it belongs."""

import re
from typing import NamedTuple

import pandas as pd

from amle._arrays import Integers
from amle._errors import DataError
from amle._tables.assembly import group_numbers
from amle._tables.frames import TypedTable, plain
from amle._tables.numbers import NumberStyle
from amle._tables.options import Options
from amle._tables.table import Kind
from amle._tables.time_columns import Parts, find_times, is_a_cycle, parse_times, with_parts
from amle._tables.time_names import date_part, runs_backwards, time_role

_NUMBERED = re.compile(r"([^\W\d_]*)[ _]?(-?\d+(?:\.\d+)?)")
_TIME_TYPES = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex


class Axis(NamedTuple):
    labels: pd.Index  # for each value, as messages and residuals show it
    times: pd.Index | None = None  # dates, periods, time differences, or floats that run forwards
    keys: pd.Index | None = None  # for each value, if there are several series
    notes: tuple[str, ...] = ()

    def groups(self) -> Integers:
        """The series, numbered in their order of appearance."""
        assert self.keys is not None
        return group_numbers(
            list(self.keys.codes) if isinstance(self.keys, pd.MultiIndex) else [self.keys.factorize()[0]]
        )


def may_tell_time(index: pd.Index) -> bool:
    if isinstance(index, pd.MultiIndex):
        return any(may_tell_time(level.rename(name)) for level, name in zip(index.levels, index.names, strict=True))
    index = _decoded(index)
    if isinstance(index, _TIME_TYPES) or (index.name is not None and time_role(str(index.name))):
        return True
    if isinstance(index, pd.RangeIndex) or not len(index) or index.dtype.kind in "fb":
        return False
    head = plain(index[:: len(index) // 20 + 1])
    return (
        head.dtype.kind in "mM"
        or _spells_dates(head)
        or TypedTable([head], Options()).layout.kinds[0] in (Kind.DATE, Kind.CLOCK)
    )


def axis_of(data: pd.Series | pd.DataFrame, has_dt: bool, clock: str) -> Axis:
    """With a ``dt``, an index that cannot be times may still be a label."""
    index = data.index
    if isinstance(index, _TIME_TYPES):
        return Axis(index, index)
    levels = [index.get_level_values(j) for j in range(index.nlevels)]
    levels[-1] = _decoded(levels[-1])
    declared = levels[-1].dtype.kind == "f" and "time" in data.attrs and data.attrs["time"] == levels[-1].name
    if not len(index) or not (declared or may_tell_time(index)):
        return _untimed(index, levels)
    for j, level in enumerate(levels):
        typed = level if isinstance(level, _TIME_TYPES) else plain(level) if level.dtype.kind not in "fiu" else None
        if isinstance(typed, _TIME_TYPES) and (len(levels) == 1 or _is_whole_time(levels, j)):
            return Axis(typed, typed, _keys(index, {j}))
    table = TypedTable(levels, Options(), first_row=0)
    try:
        parts = _time_levels(table, declared)
        return _timed(index, table, parts, has_dt) if parts else _untimed(index, levels)
    except DataError as error:
        if clock == "rows" or (has_dt and table.layout.kinds == [Kind.CLOCK]):
            return _untimed(index, levels)
        if has_dt and len(levels) == 1 and _rises_either_way(table):
            return Axis(
                index, notes=("The index could have the day or the month first, so each row counts as one step.",)
            )
        raise DataError(
            f"The index seems to tell the time, but {cause(error)}. Convert it with pandas.to_datetime, or give "
            'dt and clock="rows" to take the rows as they come.'
        ) from None


def cause(error: DataError) -> str:
    """Without the advice, which names the options for files."""
    return re.split(r"\. (?=[A-Z])", str(error))[0].rstrip(".")


def _decoded(level: pd.Index) -> pd.Index:
    """Intervals by their starts, and text such as 12, YR1990 or Week 3 as numbers, where a name says that it is
    time."""
    if isinstance(level, pd.IntervalIndex):
        return level.left.rename(level.name)
    if (
        level.dtype.kind != "O"
        or not len(level)
        or not isinstance(level[0], str)
        or not (first := _NUMBERED.fullmatch(level[0]))
    ):
        return level
    if not time_role(name := first[1] or str(level.name)):
        return level
    numbers = pd.to_numeric(level.astype(str).str.removeprefix(level[0][: first.start(2)]), errors="coerce")
    return level if numbers.hasnans else pd.Index(numbers.to_numpy(), name=name)


def _is_whole_time(levels: list[pd.Index], position: int) -> bool:
    """And no date that a time of day completes."""
    return not any(date_part(str(level.name)) in ("time", "hour") for level in levels[position + 1 :])


def _time_levels(table: TypedTable, is_declared: bool) -> Parts:
    layout, last = table.layout, len(table.columns) - 1
    found = {} if is_declared else find_times(layout, set(), True, Options(), True)
    if found or layout.kinds[last] is not Kind.NUMBER:
        return found
    is_named = time_role(layout.names[last]) and (
        last or layout.names[last].strip() != "T" or table.columns[0].is_unique
    )
    is_time = is_declared or (is_named and (last or not is_a_cycle(layout, last))) or _spells_dates(table.columns[last])
    return with_parts(layout, last, set()) if is_time else {}


def _timed(index: pd.Index, table: TypedTable, parts: Parts, has_dt: bool) -> Axis:
    main = table.columns[next(iter(parts.values()))]
    times = parse_times({part: table.read(j) for part, j in parts.items()}, NumberStyle(), Options())
    keys = _keys(index, set(parts.values()))
    if (
        list(parts) == ["number"]
        and main.dtype.kind in "fiu"
        and (times.dtype.kind == "f" or (main.max() < 10_000 and times.year.min() == main.min()))
    ):  # years are plain numbers here
        times = pd.Index(main.to_numpy() * (-1 if runs_backwards(str(main.name)) else 1))
    if has_dt and keys is None and not times.is_unique and times.is_monotonic_increasing:
        return Axis(index)
    is_number = main.dtype.kind in "fiu" and len(parts) == 1
    return Axis(main if is_number else times.rename(main.name), times, keys)


def _untimed(index: pd.Index, levels: list[pd.Index]) -> Axis:
    """Of several levels, the last is a position if it starts again from 0 or the others are names."""
    if (
        len(levels) > 1
        and len(index)
        and (levels[0].dtype.kind not in "fiu" or not (levels[-1] != 0).all() or index.names[0] is not None)
    ):
        return Axis(levels[-1], None, _keys(index, {len(levels) - 1}))
    return Axis(index)


def _keys(index: pd.Index, times: set[int]) -> pd.Index | None:
    return index.droplevel(sorted(times)) if index.nlevels > len(times) else None


def _spells_dates(numbers: pd.Index) -> bool:
    """For an index without a telling name: 20240131, or years that run backwards."""
    if numbers.dtype.kind not in "iu" or len(numbers) < 2 or isinstance(numbers, pd.RangeIndex):
        return False
    low, high = numbers.min(), numbers.max()
    if low >= 1500 and high <= 2100:
        return numbers.is_monotonic_decreasing and numbers.is_unique
    scale = 10_000 if high > 1e7 else 100
    months = numbers.to_numpy() // (scale // 100) % 100
    return bool(
        low >= 1500 * scale
        and high < 2200 * scale
        and months.min() >= 1
        and months.max() <= 12
        and (numbers % 100).max() <= 31
    )


def _rises_either_way(table: TypedTable) -> bool:
    try:
        readings = [
            parse_times({"date": table.read(0)}, NumberStyle(), Options(dayfirst=order)) for order in (True, False)
        ]
    except DataError:
        return False
    return any(times.is_monotonic_increasing for times in readings) and not any(
        times.is_monotonic_decreasing for times in readings
    )
