"""From the columns of a table to a series, or to several stacked ones."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from amle._arrays import Flags, Floats, Integers
from amle._errors import DataError
from amle._tables.cells import Column, quoted
from amle._tables.numbers import parse_numbers, refuse_codes
from amle._tables.options import BY, DATE_COLUMN, Options
from amle._tables.selection import Selection, by_advice, separators
from amle._tables.table import Layout
from amle._tables.time_columns import counts_rows, parse_times, sampled_numbers
from amle._tables.time_names import BACKWARDS, FORWARDS, runs_backwards, time_role

Reader = Callable[[int], Column]  # by its position


def assemble(read: Reader, layout: Layout, selection: Selection, options: Options) -> pd.Series:
    """Oldest first within each series, and after them all the missing values that have a time."""
    column = read(selection.value)
    values = parse_numbers(column, selection.style, options)
    if (missing := np.isnan(values)).all():
        raise DataError(f"column {quoted(column.label)} has no values, only missing ones.")
    refuse_codes(values, column, options)
    keys = [_keys(read(j)) for j in selection.by]
    groups = group_numbers([codes for codes, _ in keys], sort=True) if keys else None
    attrs: dict[str, object] = {"missing": int(missing.sum())}
    kept: Integers | slice = slice(None)
    if selection.times:
        parts = {part: read(j) for part, j in selection.times.items()}
        index = _named(parse_times(parts, selection.style, options), layout, selection, options)
        kept = _rows_in_order(index, groups, missing, read, layout, selection)
        index = _in_microseconds(index[kept])
        if index.dtype.kind == "f" and not time_role(index.name):
            attrs["time"] = index.name
    elif options.backward:
        raise DataError(f"backward= (--backward) needs a column of times. Name it with {DATE_COLUMN}.")
    elif groups is None:
        index = pd.RangeIndex(len(values), name=_counter_of_time(layout))
    else:
        kept = np.argsort(groups, kind="stable")
        index = pd.Index(np.arange(len(kept)) - np.searchsorted(groups[kept], groups[kept]))
    if keys:
        time_codes, times = index.factorize(sort=True)
        levels, codes = [*(labels for _, labels in keys), times], [*(codes[kept] for codes, _ in keys), time_codes]
        index = pd.MultiIndex(
            levels, codes, names=[*map(layout.label, selection.by), index.name], verify_integrity=False
        )
    series = pd.Series(values[kept], index, name=layout.names[selection.value] or None, copy=True)
    series.attrs.update(attrs)
    return series


def group_numbers(codes: list[Integers], sort: bool = False) -> Integers:
    """One number for each combination of codes, in the order of first appearance unless ``sort``."""
    groups = np.zeros(len(codes[0]), dtype=np.int64)
    for each in codes:
        groups = pd.factorize(groups * (int(each.max(initial=0)) + 2) + each + 1, sort=sort)[0]
    return groups


def _keys(column: Column) -> tuple[Integers, pd.Index]:
    """Codes, and the labels that they stand for: whole numbers if all are, and else text."""
    codes, labels = pd.factorize(
        np.asarray(list(column.cells), dtype=object) if column.stored is None else column.stored
    )
    texts = [str(label).strip().removesuffix(".0" * (column.stored is not None)) for label in labels]
    if (codes < 0).any() or "" in texts:
        blank = int(np.argmax((codes < 0) | (codes == (texts.index("") if "" in texts else -1))))
        raise DataError(
            f"{column.at(blank)} in column {quoted(column.label)} names no series. Fill it in or remove the row."
        )
    are_numbers = all(text.isascii() and text.isdigit() and len(text) < 19 and text == str(int(text)) for text in texts)
    again, labels = pd.factorize(pd.Index(list(map(int, texts)) if are_numbers else texts))
    return again[codes], labels


def _named(index: pd.Index, layout: Layout, selection: Selection, options: Options) -> pd.Index:
    """So that the name of numeric times says which way they run."""
    name = layout.names[next(iter(selection.times.values()))]
    if isinstance(index, pd.DatetimeIndex):
        if options.backward:
            raise DataError("backward= (--backward) is for ages, and these are dates. Leave it out.")
        return index.rename(name or None)
    name = name or "time"
    if options.backward not in (None, runs_backwards(name)):
        name += BACKWARDS if options.backward else FORWARDS
    return index.rename(name)


def _counter_of_time(layout: Layout) -> str | None:
    """The name of a column such as ``day`` that counts the rows from 0, as the index does."""
    counters = (j for j, name in enumerate(layout.names) if time_role(name) and counts_rows(layout, j))
    return next((layout.names[j] for j in counters if sampled_numbers(layout, j)[0] == 0), None)


def _rows_in_order(
    index: pd.Index, groups: Integers | None, missing: Flags, read: Reader, layout: Layout, selection: Selection
) -> Integers | slice:
    is_dated = isinstance(index, pd.DatetimeIndex)
    times = index.asi8 if is_dated else index.to_numpy() * (-1 if runs_backwards(index.name) else 1)
    if not missing.any() and is_in_order(times, groups):
        return slice(None)
    present = np.flatnonzero(~missing)
    kept = present[np.argsort(times[present], kind="stable")]
    kept = kept if groups is None else kept[np.argsort(groups[kept], kind="stable")]
    is_same = np.diff(times[kept]) == 0
    repeats = np.flatnonzero(is_same if groups is None else is_same & (np.diff(groups[kept]) == 0))
    steps = np.diff(times[present])
    if len(repeats) or (groups is None and (steps > 0).any() and (steps < 0).any()):
        found = separators(layout, selection.times, {selection.value})
        advice = by_advice(layout, sorted({*found, *selection.by})) if set(found) - set(selection.by) else ""
        column, word = read(next(iter(selection.times.values()))), "date" if is_dated else "time"
        if len(repeats):
            first, second = kept[repeats[0] : repeats[0] + 2]
            advice = advice or (
                f"Keep one row for each {word} of a series. If another column has the {word}s, name it with"
                f" {DATE_COLUMN}; if one tells stacked series apart, with {BY}."
            )
            count = f", one of {len(repeats)} repeats" if len(repeats) > 1 else ""
            raise DataError(f"duplicate {word}: {column.at(second)} repeats {column.at(first)}{count}. {advice}")
        if advice and _overlap(group_numbers([_keys(read(j))[0] for j in found]), kept):
            restart = present[1 + np.argmax(steps * np.sign(np.median(steps)) < 0)]
            raise DataError(f"the {word}s start again at {column.at(restart)}. {advice}")
    return np.concatenate([kept, np.flatnonzero(missing)])


def is_in_order(times: Floats | Integers, groups: Integers | None) -> bool:
    rises = times[1:] > times[:-1]
    return bool((rises if groups is None else (rises & (groups[1:] == groups[:-1])) | (groups[1:] > groups[:-1])).all())


def _overlap(groups: Integers, by_time: Integers) -> bool:
    """Whether sorting by time would shuffle the groups into each other."""
    return bool(np.count_nonzero(np.diff(groups[by_time])) > groups.max())


def _in_microseconds(index: pd.Index) -> pd.Index:
    """Give dates one resolution, whatever the file and the version of pandas, unless that loses digits."""
    if not isinstance(index, pd.DatetimeIndex) or (index.unit == "ns" and (index.asi8 % 1000).any()):
        return index
    return index.as_unit("us")
