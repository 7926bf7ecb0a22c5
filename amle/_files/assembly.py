"""From the rows of a table to a series."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from amle._errors import DataError
from amle._files.cells import Column, Row, folded, quoted
from amle._files.date_spellings import month_number
from amle._files.dates import parse_dates
from amle._files.layout import Layout, is_blank, is_comment
from amle._files.numbers import is_missing, parse_numbers
from amle._files.numeric_times import numeric_index, time_role
from amle._files.options import DATE_COLUMN, Options
from amle._files.selection import Selection, label


def series_from_rows(
    rows: Iterable[Row], layout: Layout, selection: Selection, options: Options, line_word: str = "line"
) -> pd.Series:
    """Read every data row, keeping its place for messages."""
    positions = (selection.value, *selection.times)
    cells: list[list[str]] = [[] for _ in positions]
    lines = []
    undated_blanks = 0
    for row in rows:
        if row.line >= layout.footer_line:
            break
        if row.line < layout.first_line or is_blank(row) or is_comment(row):
            continue
        if layout.header_width and any(row.cells[layout.header_width :]) and line_word == "line":
            raise DataError(
                f"line {row.line} has {len(row.cells)} fields but the header has {layout.header_width}; the"
                f" last is {quoted(row.cells[-1])}. Put quotes around values that contain the separator,"
                " or name every column."
            )
        if not layout.header_width and any(row.cells[len(layout.names) :]):
            raise DataError(f"{line_word} {row.line} has more fields than the others. Correct or remove it.")
        if selection.times and all(is_missing(row.cell(j), options) for j in positions):
            undated_blanks += any(row.cells)
            continue
        lines.append(row.line)
        for position, collected in zip(positions, cells, strict=True):
            collected.append(row.cell(position))
    value_column, *parts = (
        Column(label(layout, j), collected, lines, line_word) for j, collected in zip(positions, cells, strict=True)
    )
    values = parse_numbers(value_column, selection.style, options)
    index = times = None
    if parts and lines:
        times = joined_times(parts)
        index = parse_times(times, selection, options)
    series = build_series(values, index, times, layout, selection)
    series.attrs["missing"] += undated_blanks
    return series


def joined_times(parts: list[Column]) -> Column:
    """Write a date that is spread over several columns as one."""
    first = parts[0]
    if len(parts) == 1:
        return first
    pieces = [part.cells for part in parts]
    separator = " "
    if time_role(first.label) == "year":
        separator = "-"
        if folded(parts[1].label) == "quarter":
            pieces[1] = ["Q" + cell.lstrip("Qq") for cell in pieces[1]]
        else:
            pieces[1] = [str(month_number(cell) or cell) for cell in pieces[1]]
    cells = [separator.join(piece) for piece in zip(*pieces, strict=True)]
    return Column(first.label, cells, first.lines, first.line_word)


def parse_times(column: Column, selection: Selection, options: Options) -> pd.Index:
    if not selection.numeric_times:
        return parse_dates(column, options.dayfirst)
    # A code for a missing value, such as 0, is still a good time.
    return numeric_index(parse_numbers(column, selection.style, Options(decimal=options.decimal)), column)


def build_series(
    values: NDArray[np.float64],
    index: pd.Index | None,
    times: Column | None,
    layout: Layout,
    selection: Selection,
) -> pd.Series:
    """Put the oldest value first, and after the newest all the missing ones that have a date or time."""
    missing = np.isnan(values)
    if missing.all():
        raise DataError(f"column {quoted(label(layout, selection.value))} has no values, only missing ones.")
    if index is not None and times is not None:
        kept = _rows_in_order(index, missing, times)
        values, index = values[kept], _in_microseconds(index[kept])
        index = index.rename(layout.names[selection.times[0]] or None)
    series = pd.Series(values, index=index, name=layout.names[selection.value] or None, copy=True)
    series.attrs["missing"] = int(missing.sum())
    return series


def _rows_in_order(index: pd.Index, missing: NDArray[np.bool_], times: Column) -> NDArray[np.intp] | slice:
    keys = index.asi8 if isinstance(index, pd.DatetimeIndex) else index.to_numpy()
    if not missing.any() and (keys[1:] > keys[:-1]).all():
        return slice(None)
    present = np.flatnonzero(~missing)
    kept = present[np.argsort(keys[present], kind="stable")]
    ordered = keys[kept]
    repeats = np.flatnonzero(ordered[1:] == ordered[:-1])
    if len(repeats):
        word = "date" if isinstance(index, pd.DatetimeIndex) else "time"
        first, second = kept[repeats[0] : repeats[0] + 2]
        raise DataError(
            f"duplicate {word}: {times.at(second)} repeats {times.at(first)}"
            f"{f', one of {len(repeats)} repeats' if len(repeats) > 1 else ''}. Keep one row for each {word}"
            f" of one series or, if another column has the {word}s, name it with {DATE_COLUMN}."
        )
    return np.concatenate([kept, np.flatnonzero(missing)])


def _in_microseconds(index: pd.Index) -> pd.Index:
    """Give dates one resolution, whatever the file and the version of pandas, unless that loses digits."""
    if not isinstance(index, pd.DatetimeIndex) or (index.unit == "ns" and (index.asi8 % 1000).any()):
        return index
    return index.as_unit("us")
