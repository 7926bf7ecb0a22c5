"""From a column of written dates to a DatetimeIndex."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from amle._arrays import Integers
from amle._errors import DataError
from amle._tables.cells import Column, quoted
from amle._tables.date_spellings import Day, read_moment
from amle._tables.options import DATE_COLUMN, DAY_ORDER

ISO_DATE = re.compile(r"[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?P<zone>Z|[-+]\d\d:\d\d)?)?")
DURATION = re.compile(r"\d+(:[0-5]\d){1,2}([.,]\d+)?")
_DAY_AND_MONTH = re.compile(r"\d\d?([-/.])\d\d?\1\d{4}( \d\d?:\d\d(:\d\d)?)?")
# A two-digit year may lie this far ahead, for the sake of projections.
_YEARS_AHEAD = 10
_EVEN, _BURSTS = 2.5, 5  # the mean gap over the median gap


def parse_dates(column: Column, dayfirst: bool | None, may_turn_back: bool = False) -> pd.DatetimeIndex:
    """Convert every cell, or raise an error that names the first that is not one certain date."""
    if isinstance(column.stored, pd.DatetimeIndex):
        if column.stored.hasnans:
            raise not_a_date(column, int(column.stored.isna().argmax()))
        return column.stored
    index = _parse_iso(column)
    if index is None:
        index = _parse_day_and_month(column.cells, dayfirst)
    return _parse_each(column, dayfirst, may_turn_back) if index is None else index


def stopwatch_times(column: Column) -> pd.DatetimeIndex | None:
    """Times such as 05:30 where they are minutes and seconds, or where hours pass 24; else None."""
    if column.stored is not None or not DURATION.fullmatch(column.cells[0]):
        return None
    fields = [DURATION.fullmatch(cell) for cell in column.cells]
    if None in fields or len({cell.count(":") for cell in column.cells}) > 1:
        return None
    numbers = np.array([cell.replace(",", ".").split(":") for cell in column.cells], dtype=float)
    is_named_so = numbers.shape[1] == 2 and re.search(r"(?<!h:)m+:s|min", column.label, re.IGNORECASE)
    if not (is_named_so or numbers[:, 0].max() > 24 or (numbers.shape[1] == 2 and (numbers % 1).any())):
        return None
    unit = 60 if numbers.shape[1] == 2 and re.search(r"h+:m", column.label, re.IGNORECASE) else 1
    return pd.DatetimeIndex(np.rint(numbers @ [3600, 60, 1][-numbers.shape[1] :] * unit * 1e6).astype("M8[us]"))


def calendar_days(year: Integers, month: Integers, day: Integers) -> NDArray[np.datetime64]:
    """Assemble dates, with NaT for those that are not in the calendar."""
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    dates = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    exists = (month >= 1) & (month <= 12) & (dates.astype("M8[M]") == months) & (year >= 1) & (year <= 9999)
    return np.where(exists, dates, np.datetime64("NaT", "D"))


def _parse_with_format(cells: Sequence[str], layout: str) -> pd.DatetimeIndex | None:
    try:
        index = pd.to_datetime(np.asarray(cells, dtype=object), format=layout, cache=False)
    except (ValueError, OverflowError):
        return None
    return None if index.hasnans else index


def _parse_iso(column: Column) -> pd.DatetimeIndex | None:
    """Let pandas read ISO dates, without their UTC offsets: its versions differ over mixed ones."""
    cells = column.cells
    match = ISO_DATE.fullmatch(cells[0])
    if not match:
        return None
    # Cells that differ only in their digits and signs need one look between them.
    shapes = "\n".join(cells).encode().translate(bytes.maketrans(b"023456789+", b"111111111-"))
    matches = [ISO_DATE.fullmatch(shape.decode()) for shape in set(shapes.split(b"\n"))]
    zone_length = len(match["zone"] or "")
    if not all(other and len(other["zone"] or "") == zone_length for other in matches):
        return None
    if not zone_length:
        return _parse_with_format(cells, "ISO8601")
    local = _parse_with_format([cell[:-zone_length] for cell in cells], "ISO8601")
    codes, zones = pd.factorize(np.array([cell[-zone_length:] for cell in cells], dtype=object))
    moments = [read_moment("00:00" + zone) for zone in zones]
    if local is None or None in moments:
        return None
    return _with_offsets(local, np.array([moment.utc_offset_minutes for moment in moments if moment])[codes])


def _parse_day_and_month(cells: Sequence[str], dayfirst: bool | None) -> pd.DatetimeIndex | None:
    """Let pandas read dates like 31/01/2024 where their order is beyond doubt."""
    match = _DAY_AND_MONTH.fullmatch(cells[0])
    if not match or min(map(len, cells)) < 8:  # pandas would take "now" for a date
        return None
    clock = " %H:%M:%S" if match[3] else " %H:%M" if match[2] else ""
    for order in (False, True) if dayfirst is None else (dayfirst,):
        fields = ("%d", "%m", "%Y") if order else ("%m", "%d", "%Y")
        index = _parse_with_format(cells, match[1].join(fields) + clock)
        if index is not None:
            return index if dayfirst is not None or (index.day > 12).any() else None
    return None


def _parse_each(column: Column, dayfirst: bool | None, may_turn_back: bool) -> pd.DatetimeIndex:
    count = len(column.cells)
    fields = np.empty((count, len(Day._fields)), np.int64)
    clock, offsets = np.empty(count, np.int64), np.empty(count)
    first = read_moment(column.cells[0])
    times_only = first is not None and first.day is None
    for position, cell in enumerate(column.cells):
        moment = read_moment(cell)
        if moment is None or (moment.day is None) != times_only:
            raise not_a_date(column, position)
        fields[position] = moment.day or Day(1970, 1, 1)
        clock[position] = moment.microseconds
        offsets[position] = np.nan if moment.utc_offset_minutes is None else moment.utc_offset_minutes
    if times_only and not may_turn_back and not _is_monotonic(clock):
        raise DataError(
            f"the times in column {quoted(column.label)} have no dates and turn back at"
            f" {column.at(int((np.diff(clock) < 0).argmax()) + 1)}. Add a column of dates."
        )
    local = pd.DatetimeIndex(_resolve_days(column, fields, dayfirst).astype("M8[us]") + clock.astype("m8[us]"))
    unzoned = np.isnan(offsets)
    if unzoned.all():
        return local
    if unzoned.any():
        raise DataError(
            f"{column.at(int(unzoned.argmin()))} has a UTC offset but {column.at(int(unzoned.argmax()))}"
            " has none. Give an offset for all the times or for none."
        )
    return _with_offsets(local, offsets.astype(np.int64))


def not_a_date(column: Column, position: int) -> DataError:
    return DataError(
        f"{column.at(position)} in column {quoted(column.label)} is not a date. Write it like 2024-01-31,"
        f" remove the row, or name the column of dates with {DATE_COLUMN}."
    )


def _resolve_days(column: Column, fields: Integers, dayfirst: bool | None) -> NDArray[np.datetime64]:
    written_year, month, day = fields.T[:3]
    may_swap, short_year, month_only = fields.T[3:].astype(bool)
    year = written_year.copy()
    if short_year.any():
        year[short_year] = _full_years(year[short_year])
    if (short_year & month_only).all() and len(year) > 2 and np.mean(np.diff(month) == 0) > 0.5:
        raise DataError(f"{column.at(0)} could be a month and a year or a month and a day. Write four-digit years.")
    day_first = calendar_days(year, month, day)
    month_first = calendar_days(year, np.where(may_swap, day, month), np.where(may_swap, month, day))
    impossible = np.isnat(day_first) & np.isnat(month_first)
    if impossible.any():
        raise not_a_date(column, int(impossible.argmax()))
    if dayfirst is not None:
        dates = day_first if dayfirst else month_first
        if np.isnat(dates).any():
            raise DataError(
                f"{column.at(int(np.isnat(dates).argmax()))} is not a date with the"
                f" {'day' if dayfirst else 'month'} first. Correct it or choose {DAY_ORDER}."
            )
        return dates
    dates = _only_possible_order(column, day_first, month_first)
    if (may_swap & short_year).all():
        _refuse_year_first(column, dates, calendar_days(day + 2000, month, written_year))
    return dates


def _only_possible_order(
    column: Column, day_first: NDArray[np.datetime64], month_first: NDArray[np.datetime64]
) -> NDArray[np.datetime64]:
    needs_day_first, needs_month_first = np.isnat(month_first), np.isnat(day_first)
    if needs_day_first.any() and needs_month_first.any():
        raise DataError(
            f"{column.at(int(needs_day_first.argmax()))} has the day first but"
            f" {column.at(int(needs_month_first.argmax()))} has the month first. Write the dates one way;"
            f" {DAY_ORDER} applies to the whole column."
        )
    if needs_month_first.any():
        return month_first
    differs = day_first != month_first
    if differs.any() and not needs_day_first.any():
        # The first of each month, read the other way, comes in bursts of twelve days.
        gaps = [np.diff(np.unique(dates)).astype(float) for dates in (day_first, month_first)]
        by_day, by_month = (each.mean() / np.median(each) if len(each) else 1 for each in gaps)
        if _BURSTS * min(by_day, by_month) < max(by_day, by_month) and min(by_day, by_month) < _EVEN:
            return day_first if by_day < by_month else month_first
        position = int(differs.argmax())
        raise DataError(
            f"day and month cannot be told apart: {column.at(position)} could be {day_first[position]}"
            f" (day first) or {month_first[position]} (month first). Choose {DAY_ORDER}."
        )
    return day_first


def _refuse_year_first(column: Column, dates: NDArray[np.datetime64], year_first: NDArray[np.datetime64]) -> None:
    """Stop at dates like 24/01/31 that lie much closer together if the year comes first."""
    if not np.isnat(year_first).any() and 2 * np.ptp(year_first.view(np.int64)) < np.ptp(dates.view(np.int64)):
        raise DataError(
            f"{column.at(0)} could begin or end with its year. If it begins with it, write four-digit"
            f" years; if not, choose {DAY_ORDER}."
        )


def _full_years(short: Integers) -> Integers:
    """Choose the latest centuries that keep the dates in order and out of the far future."""
    latest = datetime.date.today().year + _YEARS_AHEAD
    running = short[0] + np.concatenate([[0], np.cumsum((np.diff(short) + 50) % 100 - 50)])
    if _is_monotonic(running):
        return running + (latest - running.max()) // 100 * 100
    return short + (latest - short) // 100 * 100


def _is_monotonic(values: Integers) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _with_offsets(local: pd.DatetimeIndex, minutes: Integers) -> pd.DatetimeIndex:
    if (minutes == minutes[0]).all():
        return local.tz_localize(datetime.timezone(datetime.timedelta(minutes=int(minutes[0]))))
    # Offsets change with daylight saving but name no zone, and UTC would move daily data to another date.
    if local.normalize().is_unique:
        return local
    return (local - (60 * minutes).astype("m8[s]")).tz_localize("UTC")
