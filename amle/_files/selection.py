"""Which column holds the values, and which the dates."""

from dataclasses import dataclass

import numpy as np

from amle._errors import DataError
from amle._files.cells import Column, folded, listed, quoted
from amle._files.dates import not_a_date, parse_dates
from amle._files.layout import Kind, Layout, resembles_date
from amle._files.numbers import NumberStyle, is_missing, is_number, number_style
from amle._files.numeric_times import spelled_dates, time_role
from amle._files.options import COLUMN, DATE_COLUMN, DECIMAL, ENCODING, Options

_COUNTER_NAMES = {"", "#", "index", "unnamed:0", "id", "i", "n", "no", "no.", "nr", "obs", "row", "step"}
_MAIN_DATE_NAMES = {"date", "datetime", "observation_date", "time_period", "timeperiod"}


@dataclass(frozen=True)
class Selection:
    """The positions of the columns to read, and how to read them."""

    value: int
    times: tuple[int, ...]
    """No column, one, a date and a time of day, or a year and its month, quarter or day."""
    numeric_times: bool
    style: NumberStyle


def select_columns(layout: Layout, options: Options, semicolons: bool = False) -> Selection:
    value = None if options.column is None else _find(layout, options.column, COLUMN)
    times = _time_columns(layout, value, options)
    if value is None:
        value = _only_value_column(layout, times)
    if value in times:
        raise DataError(f"column {quoted(label(layout, value))} holds the dates. Name the values with {COLUMN}.")
    numeric = [j for j, kind in enumerate(layout.kinds) if kind is Kind.NUMBER]
    style = number_style((cell for j in numeric for cell in layout.sample(j)), semicolons)
    return Selection(value, times, len(times) == 1 and times[0] in numeric, style)


def label(layout: Layout, position: int) -> str:
    """Give a column's name, or its number from 1 if it has no name of its own."""
    name = layout.names[position]
    return name if name and layout.names.count(name) == 1 else str(position + 1)


def sampled_column(layout: Layout, position: int) -> Column:
    return Column(label(layout, position), layout.sample(position), [row.line for row in layout.rows])


def _find(layout: Layout, wanted: str, option: str) -> int:
    labels = [label(layout, j) for j in range(len(layout.names))]
    if wanted in labels:
        return labels.index(wanted)
    for names in (layout.names, *(row.cells[: len(labels)] for row in reversed(layout.headings))):
        matches = [j for j, name in enumerate(names) if name and folded(name) == folded(wanted)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(
                f"several columns are called {quoted(wanted)}. Give {option} one of"
                f" {listed(labels[j] for j in matches)}."
            )
    advice = "" if "".join(labels).isascii() else f" If the names look garbled, set {ENCODING}."
    raise DataError(f"there is no column {quoted(wanted)}. Give {option} one of {listed(labels)}.{advice}")


def _time_columns(layout: Layout, value: int | None, options: Options) -> tuple[int, ...]:
    if options.date_column is not None:
        return _with_parts(layout, _find(layout, options.date_column, DATE_COLUMN), value)
    for kind in (Kind.DATE, Kind.CLOCK):
        found = [j for j, other in enumerate(layout.kinds) if other is kind]
        if found and (kind is Kind.DATE or _numeric_time_column(layout, value) is None):
            return _with_parts(layout, _main_date_column(layout, found, options), value)
    position = _numeric_time_column(layout, value)
    if position is not None:
        return _with_parts(layout, position, value)
    _refuse_unread_dates(layout, value, options)
    return ()


def _with_parts(layout: Layout, position: int, value: int | None) -> tuple[int, ...]:
    """Add the columns that complete a date: its time of day, or the month and day of a year."""
    names = [folded(name) if j != value else "" for j, name in enumerate(layout.names)]
    if time_role(layout.names[position]) == "year":
        for parts in (("month", "day"), ("month",), ("quarter",)):
            if all(part in names for part in parts):
                return (position, *map(names.index, parts))
    clocks = [j for j, kind in enumerate(layout.kinds) if kind is Kind.CLOCK and j != position]
    if clocks and not any(":" in cell for cell in layout.sample(position)):
        return position, clocks[0]
    return (position,)


def _main_date_column(layout: Layout, found: list[int], options: Options) -> int:
    # A column that repeats one date, such as that of the download, does not date the values.
    counts = {j: len(set(layout.sample(j))) for j in found}
    varying = [j for j in found if 2 * counts[j] > max(counts.values())]
    named = [j for j in varying if folded(layout.names[j]) in _MAIN_DATE_NAMES]
    if len(varying) == 1 or named:
        return (named or varying)[0]
    try:
        first, *others = (parse_dates(sampled_column(layout, j), options.dayfirst) for j in varying)
        if all(first.tolist() == other.tolist() for other in others):
            return varying[0]
    except DataError:
        pass  # columns that cannot be compared are offered as a choice
    raise DataError(
        f"several columns hold dates: {listed(label(layout, j) for j in varying)}. Choose one with {DATE_COLUMN}."
    )


def _numeric_time_column(layout: Layout, value: int | None) -> int | None:
    numeric = [j for j, kind in enumerate(layout.kinds) if kind is Kind.NUMBER]
    others = [j for j in numeric if j != value]
    named_values = any(name for j, name in enumerate(layout.names) if layout.kinds[j] is Kind.MISSING)
    if not others or (len(numeric) < 2 and value is None and not named_values):
        return None
    for role in ("date", "year", "time", "period"):
        for j in others:
            if time_role(layout.names[j]) != role or (role == "period" and _is_counter(layout, j)):
                continue
            # "T" may be a temperature and "data" the values, so these names count only over ordered numbers.
            if role in ("date", "year") or (role == "time" and layout.names[j] != "T") or _is_ordered(layout, j):
                return j
    first = numeric[0]
    cells = layout.sample(first)
    if first != value and all(cell.isascii() and cell.isdigit() for cell in cells):
        numbers = np.array(cells, float)
        could_be_values = numbers.max() < 10_000 and len(set(np.diff(numbers[:20]))) > 1
        if _is_ordered(layout, first) and not could_be_values and spelled_dates(numbers) is not None:
            return first
    return None


def _is_ordered(layout: Layout, position: int) -> bool:
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in layout.sample(position)])
    except ValueError:
        return False
    return bool((steps > 0).all() or (steps < 0).all())


def _is_counter(layout: Layout, position: int) -> bool:
    """Recognise row numbers, as pandas and R write them."""
    name = layout.names[position]
    if not layout.header_width or not (folded(name) in _COUNTER_NAMES or time_role(name) == "period"):
        return False
    cells = layout.sample(position)
    if cells[0] not in ("0", "1") or not all(cell.isascii() and cell.isdigit() for cell in cells):
        return False
    # The sample skips lines, so compare only neighbours in the file.
    neighbours = np.diff([row.line for row in layout.rows]) == 1
    return bool((np.diff(np.array(cells, float))[neighbours] == 1).all())


def _refuse_unread_dates(layout: Layout, value: int | None, options: Options) -> None:
    """Stop at dates in an unknown spelling, since without them even the order of the rows is unknown."""
    for j, kind in enumerate(layout.kinds):
        if kind is Kind.TEXT and j != value:
            cells = layout.sample(j)
            varied = 2 * len(set(cells)) > len(cells)
            if time_role(layout.names[j]) in ("date", "year") or (
                varied and (time_role(layout.names[j]) or 2 * sum(map(resembles_date, cells)) > len(cells))
            ):
                column = sampled_column(layout, j)
                parse_dates(column, options.dayfirst)
                raise not_a_date(column, 0)


def _only_value_column(layout: Layout, times: tuple[int, ...]) -> int:
    others = [j for j in range(len(layout.kinds)) if j not in times]
    numeric = [j for j in others if layout.kinds[j] is Kind.NUMBER]
    if len(numeric) > 1 or times:
        numeric = [j for j in numeric if not _is_counter(layout, j)] or numeric
    if layout.header_width:
        # Fields beyond the header are a fault that the reading of the rows reports.
        numeric = [j for j in numeric if j < layout.header_width] or numeric
    if len(numeric) == 1:
        return numeric[0]
    if numeric:
        raise _several_columns(layout, numeric, times)
    # With no column of numbers, the likeliest is read so that the error names a cell.
    text = [j for j in others if layout.kinds[j] is Kind.TEXT]
    likeliest = [j for j in text if any(map(is_number, layout.sample(j)))] or text
    if likeliest or others:
        return (likeliest or others)[0]
    raise DataError("there are dates but no column of numbers beside them. Export the values too.")


def _several_columns(layout: Layout, numeric: list[int], times: tuple[int, ...]) -> DataError:
    message = f"several columns hold numbers: {listed(label(layout, j) for j in numeric)}. Choose one with {COLUMN}."
    if not times:
        message += f" If one holds the time, name it with {DATE_COLUMN}."
    fractions = layout.sample(numeric[-1])
    if len(layout.kinds) == 2 and all(cell.isdigit() or is_missing(cell, Options()) for cell in fractions):
        message += f" If the file is one column with decimal commas, say so with {DECIMAL.split(' or ')[0]}."
    return DataError(message)
