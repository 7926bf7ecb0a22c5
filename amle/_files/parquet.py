"""Parquet files."""

import decimal
import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from amle._errors import DataError
from amle._files.assembly import build_series, joined_times, parse_times
from amle._files.cells import Column, Row, StoredNumber
from amle._files.layout import SAMPLE_ROWS, Layout, cell_kind, column_kind
from amle._files.numbers import checked_values, parse_numbers
from amle._files.numeric_times import numeric_index
from amle._files.options import Options
from amle._files.selection import label, select_columns


def read_parquet(content: bytes, options: Options) -> pd.Series:
    names, columns = _load(content)
    layout = _layout(names, columns, options)
    selection = select_columns(layout, options)

    def cells(position: int) -> Column:
        data = columns[position]
        return Column(label(layout, position), _Texts(data), range(1, len(data) + 1), "row")

    stored = columns[selection.value]
    if stored.dtype.kind in "iuf":
        values = checked_values(stored.to_numpy(float, na_value=np.nan), cells(selection.value), options)
    else:
        values = parse_numbers(cells(selection.value), selection.style, options)
    if not selection.times:
        return build_series(values, None, None, layout, selection)
    times = joined_times([cells(position) for position in selection.times])
    stored = columns[selection.times[0]]
    if len(selection.times) == 1 and stored.dtype.kind == "M" and not stored.hasnans:
        index = pd.DatetimeIndex(stored)
    elif selection.numeric_times and stored.dtype.kind in "iuf":
        index = numeric_index(stored.to_numpy(float, na_value=np.nan), times)
    else:
        index = parse_times(Column(times.label, list(times.cells), times.lines, "row"), selection, options)
    return build_series(values, index, times, layout, selection)


def _load(content: bytes) -> tuple[list[str], list[pd.Series]]:
    try:
        import pyarrow  # noqa: F401
    except ImportError:
        raise DataError("reading Parquet needs pyarrow: pip install 'amle[parquet]'.") from None
    try:
        frame = pd.read_parquet(io.BytesIO(content), engine="pyarrow")
    except Exception as error:  # pyarrow's errors share no base with those of the pandas metadata
        raise DataError(f"this is not a readable Parquet file ({error}). Write it again.") from error
    if frame.empty:
        raise DataError("the Parquet file has no rows of data. Write it again.")
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    columns = [level.to_series() for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    columns += [column for _, column in frame.items()]
    names = ["" if column.name is None else str(column.name).strip() for column in columns]
    return names, [c.dt.start_time if isinstance(c.dtype, pd.PeriodDtype) else c for c in columns]


def _layout(names: list[str], columns: list[pd.Series], options: Options) -> Layout:
    count = len(columns[0])
    positions = sorted({*range(min(count, 20)), *range(0, count, count // SAMPLE_ROWS + 1)})
    samples = [list(_Texts(column.iloc[positions])) for column in columns]
    rows = [Row(i + 1, list(cells)) for i, cells in zip(positions, zip(*samples, strict=True), strict=True)]
    kinds = [column_kind([cell_kind(cell, options) for cell in sample]) for sample in samples]
    return Layout(names, kinds, rows, headings=[], header_width=len(names))


class _Texts(Sequence[str]):
    """A stored column as text, made on demand because most is needed only for messages."""

    def __init__(self, column: pd.Series) -> None:
        self._values = column.array

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[str]:
        return map(_text, self._values)

    def __getitem__(self, position: Any) -> Any:
        return _text(self._values[position])


def _text(value: object) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, int | float | np.number | decimal.Decimal) and not isinstance(value, bool):
        return StoredNumber(str(value).removesuffix(".0"))
    return str(value).strip().removesuffix(" 00:00:00")
