"""Which column holds the values, which the time, and which tell stacked series apart."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from amle._errors import DataError
from amle._tables.cells import Row, folded, listed, quoted
from amle._tables.date_spellings import month_number
from amle._tables.numbers import NumberStyle, is_missing, is_number, number_style
from amle._tables.options import BY, COLUMN, DATE_COLUMN, DECIMAL, ENCODING, Options
from amle._tables.table import Kind, Layout, cell_kind
from amle._tables.time_columns import Parts, find_times, is_counter, is_ordered, with_parts
from amle._tables.time_names import names_a_series, time_role

_YEAR_AS_A_NAME = re.compile(r"(?i:[xfy]|yr|year[ _]?)?(1[5-9]\d\d|2[01]\d\d)(?: \[.*)?")
_LEAST_ACROSS, _MOST_SEPARATORS = 4, 4
_TRANSPOSE = "amle reads a series down a column: transpose the table, or reshape it with pandas and pass the Series."


@dataclass(frozen=True)
class Selection:
    """The positions of the columns to read, and how to read them."""

    value: int
    times: Parts
    by: tuple[int, ...]
    style: NumberStyle

    @property
    def positions(self) -> tuple[int, ...]:
        return (self.value, *self.times.values(), *self.by)


def select_columns(layout: Layout, options: Options, semicolons: bool = False) -> Selection:
    value = None if options.column is None else _find(layout, options.column, COLUMN)
    by = tuple(_find(layout, name, BY) for name in options.by)
    taken = {*by} | ({value} if value is not None and layout.kinds[value] is not Kind.DATE else set())
    if options.date_column is not None:
        times = with_parts(layout, _find(layout, options.date_column, DATE_COLUMN), taken)
    else:
        times = {} if options.is_undated else find_times(layout, taken, value is not None, options)
    if value is None:
        outside = (_find(layout, name, COLUMN) for name in options.outside)
        value = _only_value_column(layout, {*times.values(), *by, *outside}, bool(times), options)
    if value in times.values():
        raise DataError(f"column {quoted(layout.label(value))} holds the dates. Name the values with {COLUMN}.")
    if len({value, *times.values(), *by}) <= len(times) + len(by):
        raise DataError(f"{BY} must name other columns than those of the values and the time, and each once.")
    if not times and not by and not options.is_undated:
        _refuse_undated_stack(layout, value)
    style = number_style((cell for j in layout.of_kind(Kind.NUMBER) for cell in layout.sample(j)), semicolons)
    return Selection(value, times, by, style)


def separators(layout: Layout, times: Parts, taken: set[int]) -> list[int]:
    """The fewest columns that seem to tell stacked series apart, in which the time neither repeats nor restarts."""
    moments = list(zip(*map(layout.sample, times.values()), strict=True))
    samples = {j: layout.sample(j) for j in range(len(layout.names)) if j not in {*taken, *times.values()}}

    def labels_groups(j: int) -> bool:
        is_label = layout.kinds[j] is Kind.TEXT or names_a_series(layout.names[j]) or all(map(str.isdigit, samples[j]))
        return is_label and 1 < len(set(samples[j])) <= 0.75 * len(moments) and not time_role(layout.names[j])

    def repeats(columns: list[int]) -> int:
        return len(moments) - len(set(zip(moments, *(samples[j] for j in columns), strict=True)))

    def changes(j: int) -> int:
        return sum(before != after for before, after in pairwise(samples[j]))

    left = sorted(filter(labels_groups, samples), key=lambda j: (not names_a_series(layout.names[j]), changes(j)))
    chosen = [
        j for j in left[:1] if not repeats([]) and (names_a_series(layout.names[j]) or 3 * changes(j) < len(moments))
    ]
    while left and repeats(chosen) and len(chosen) < _MOST_SEPARATORS:
        chosen.append(
            min(
                left,
                key=lambda j: (
                    repeats([*chosen, j])
                    * (1 + (layout.kinds[j] is Kind.NUMBER and not names_a_series(layout.names[j])))
                ),
            )
        )
        left.remove(chosen[-1])
    return [] if repeats(chosen) > repeats([]) / 4 else sorted(chosen)


def by_advice(layout: Layout, columns: list[int]) -> str:
    names = [layout.label(j) for j in columns]
    argument, flags = repr(names[0] if len(names) == 1 else names), " ".join(f"--by {quoted(name)}" for name in names)
    return f"The rows hold several series, told apart by {listed(names)}: read them with by={argument} ({flags})."


def refuse_time_across(rows: list[Row], options: Options) -> None:
    """Stop at a row of years or dates, over rows that begin with a label and not with a time."""

    def is_time(cell: str) -> bool:
        return bool(_YEAR_AS_A_NAME.fullmatch(cell)) or cell_kind(cell, options) is Kind.DATE

    for row, below in pairwise(rows):
        cells = [cell for cell in row.cells[-40:] if cell]
        if len(cells) < _LEAST_ACROSS or not all(map(is_time, cells[-_LEAST_ACROSS:])) or is_time(row.cell(0)):
            continue
        labels = [j for j in range(len(row.cells) - _LEAST_ACROSS) if not is_time(row.cell(j))][:10]
        kinds = [cell_kind(below.cell(j), options) for j in labels]
        runs_down = Kind.DATE in kinds or any(
            time_role(row.cell(j)) and kind is Kind.NUMBER for j, kind in zip(labels, kinds, strict=True)
        )
        last = sorted(cells[-_LEAST_ACROSS:])
        is_even = not last[0].isdigit() or len(set(np.diff([float(cell) for cell in last if cell.isdigit()]))) == 1
        if (
            Kind.TEXT in kinds
            and is_even
            and len(set(last)) == len(last)
            and not runs_down
            and not all(map(is_time, below.cells[-_LEAST_ACROSS:]))
        ):
            first = next(filter(is_time, row.cells))
            raise DataError(f"time runs across this table, from {quoted(first)} to {quoted(cells[-1])}. {_TRANSPOSE}")


def _find(layout: Layout, wanted: str, option: str) -> int:
    """By name, or else by number. ``#2`` is the second column even if one is called 2."""
    labels = [layout.label(j) for j in range(len(layout.names))]
    if wanted in labels:
        return labels.index(wanted)
    for names in (layout.names, *(row.cells[: len(labels)] for row in reversed(layout.headings))):
        matches = [j for j, name in enumerate(names) if name and folded(name) == folded(wanted)]
        if len(matches) == 1 and (names is layout.names or not wanted.isdigit() or int(wanted) > len(labels)):
            return matches[0]
        if len(matches) > 1 and not wanted.isdigit():
            raise DataError(
                f"several columns are called {quoted(wanted)}. Give {option} one of"
                f" {listed(labels[j] for j in matches)}."
            )
    if re.fullmatch(r"#?[0-9]{1,9}", wanted) and 0 < int(wanted.lstrip("#")) <= len(labels):
        return int(wanted.lstrip("#")) - 1
    advice = "" if "".join(labels).isascii() else f" If the names look garbled, set {ENCODING}."
    raise DataError(
        f"there is no column {quoted(wanted)}. Give {option} one of {listed(labels)}, or a number from 1 to"
        f" {len(labels)}.{advice}"
    )


def _refuse_undated_stack(layout: Layout, value: int) -> None:
    for j, name in enumerate(layout.names):
        cells = layout.sample(j)
        if j != value and names_a_series(name) and 1 < len(set(cells)) <= len(cells) / 2:
            raise DataError(f"{by_advice(layout, [j])} For one undated series, give date_column=False (--undated).")


def _only_value_column(layout: Layout, taken: set[int], has_times: bool, options: Options) -> int:
    others = [j for j in range(len(layout.kinds)) if j not in taken]
    numeric = [j for j in others if layout.kinds[j] is Kind.NUMBER]
    if len(numeric) > 1 or has_times:
        numeric = [j for j in numeric if not is_counter(layout, j)] or numeric
    if layout.header_width:
        # Fields beyond the header are a fault that the reading of the rows reports.
        numeric = [j for j in numeric if j < layout.header_width] or numeric
    if has_times:  # a second time, such as the frame's number, is no value either
        numeric = [
            j for j in numeric if time_role(layout.names[j]) in (None, "period") and not names_a_series(layout.names[j])
        ] or numeric
    if len(numeric) == 1:
        name, is_alone = layout.names[numeric[0]], not has_times and not options.is_undated
        if is_alone and time_role(name) not in (None, "period") and is_ordered(layout, numeric[0]):
            raise DataError(
                f"column {quoted(name)} holds times, and there are no values beside them. Export those too."
            )
        return numeric[0]
    if numeric:
        raise _several_columns(layout, numeric, has_times)
    # With no column of numbers, the likeliest is read so that the error names a cell.
    text = [j for j in others if layout.kinds[j] is Kind.TEXT]
    likeliest = [j for j in text if any(map(is_number, layout.sample(j)))] or text
    if likeliest or others:
        return (likeliest or others)[0]
    raise DataError("there are dates but no column of numbers beside them. Export the values too.")


def _several_columns(layout: Layout, numeric: list[int], has_times: bool) -> DataError:
    if sum(month_number(layout.names[j]) is not None for j in numeric) >= 12:
        return DataError(
            f"time runs across this table: its columns are the months. {_TRANSPOSE} For one month of each year, choose"
            f" it with {COLUMN}."
        )
    message = f"several columns hold numbers: {listed(map(layout.label, numeric))}. Choose one with {COLUMN}."
    if not has_times:
        message += f" If one holds the time, name it with {DATE_COLUMN}."
    fractions = layout.sample(numeric[-1])
    if len(layout.kinds) == 2 and all(cell.isdigit() or is_missing(cell, Options()) for cell in fractions):
        message += f" If the file is one column with decimal commas, say so with {DECIMAL.split(' or ')[0]}."
    return DataError(message)
