"""Parquet files."""

import io

import pandas as pd

from amle._errors import DataError
from amle._tables.assembly import assemble
from amle._tables.frames import TypedTable
from amle._tables.options import Options
from amle._tables.selection import select_columns


def read_parquet(content: bytes, options: Options) -> pd.Series:
    table = TypedTable(_load(content), options)
    return assemble(table.read, table.layout, select_columns(table.layout, options), options)


def _load(content: bytes) -> list[pd.Series]:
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
    columns = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    return columns + [column for _, column in frame.items()]
