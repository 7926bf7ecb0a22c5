"""Columns that have types already, from Parquet, a frame or an index, as a table like any other."""

import decimal
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from amle._tables.cells import Column, Row, StoredNumber
from amle._tables.options import Options
from amle._tables.table import SAMPLE_ROWS, Kind, Layout, cell_kind, column_kind


class TypedTable:
    def __init__(self, columns: Sequence[pd.Series | pd.Index], options: Options, first_row: int = 1) -> None:
        names = ["" if column.name is None else str(column.name).strip() for column in columns]
        self.columns, self.lines = list(map(plain, columns)), range(first_row, len(columns[0]) + first_row)
        count = len(self.lines)
        positions = sorted({*range(min(count, SAMPLE_ROWS // 2)), *range(0, count, 2 * count // SAMPLE_ROWS + 1)})
        samples = [list(_Texts(column[positions])) for column in self.columns]
        rows = [Row(i + 1, list(cells)) for i, cells in zip(positions, zip(*samples, strict=True), strict=True)]
        kinds = [_kind(column, sample, options) for column, sample in zip(self.columns, samples, strict=True)]
        self.layout = Layout(names, kinds, rows, headings=[], header_width=len(names))

    def read(self, position: int) -> Column:
        column = self.columns[position]
        stored = column if column.dtype.kind == "M" else column.to_numpy() if column.dtype.kind in "iuf" else None
        cells = _Texts(column) if stored is not None else list(_Texts(column))
        return Column(self.layout.label(position), cells, self.lines, "row" if self.lines.start else "position", stored)


def plain(column: pd.Series | pd.Index) -> pd.Index:
    """With a NumPy type or as dates, in place of categories, Arrow's types and nullable numbers."""
    index = pd.Index(column)
    if isinstance(index, pd.CategoricalIndex):
        return plain(
            index.categories.insert(len(index.categories), None)[index.codes]
            if index.hasnans
            else index.categories[index.codes]
        ).rename(index.name)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index.dtype, np.dtype | pd.DatetimeTZDtype):
        return index
    if index.dtype.kind in "iuf":
        return pd.Index(index.to_numpy(float, na_value=np.nan) if index.hasnans else index.to_numpy(), name=index.name)
    if index.dtype.kind in "mM":
        return pd.Index(index.array.__arrow_array__().to_pandas(date_as_object=False), name=index.name)
    return index


def _kind(column: pd.Index, sample: list[str], options: Options) -> Kind:
    if column.dtype.kind in "iufM" and any(sample):
        return Kind.DATE if column.dtype.kind == "M" else Kind.NUMBER
    return column_kind([cell_kind(cell, options) for cell in sample[:: len(sample) // 50 + 1]])


class _Texts(Sequence[str]):
    """A stored column as text, made on demand because most is needed only for messages."""

    def __init__(self, column: pd.Index) -> None:
        self._values = column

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
