"""From other libraries' containers to pandas, with any time that they carry in the index."""

from typing import Any

import numpy as np
import pandas as pd

from amle._data.dated import cause, may_tell_time
from amle._errors import DataError
from amle._tables.cells import Row
from amle._tables.frames import TypedTable, plain
from amle._tables.options import Options
from amle._tables.selection import refuse_time_across, separators
from amle._tables.time_columns import find_times
from amle._tables.time_names import time_role

_COLUMNS_TO_SHOW_A_ROW = 40


def as_pandas(data: Any) -> Any:
    """Anything that carries no labels comes back as it is."""
    data = converted(data)
    return _with_time_in_the_index(data) if isinstance(data, pd.DataFrame) else data


def converted(data: Any) -> Any:
    library = type(data).__module__.partition(".")[0]
    if library == "xarray":
        data = _from_xarray(data)
    elif library in ("polars", "pyarrow") and (hasattr(data, "schema") or hasattr(data, "collect")):
        data = _from_columns(data.collect() if hasattr(data, "collect") else data)
    elif hasattr(data, "to_dask_array") and (
        (data.ndim == 2 and data.shape[1] > 1) or may_tell_time(data._meta_nonempty.index)
    ):
        data = data.compute()
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = pd.DataFrame(data)
    return data


def _from_xarray(data: Any) -> Any:
    if not hasattr(data, "ndim"):  # a Dataset
        return data.to_dataframe()[list(data.data_vars)]
    data = data.squeeze(drop=True) if data.ndim > 1 and data.size > 1 else data
    timed = [
        name
        for name, each in data.coords.items()
        if each.ndim == 1 and (each.dtype.kind in "mM" or time_role(str(name)))
    ]
    timed = sorted(timed, key=lambda name: (data[name].dtype.kind != "M", name not in data.dims))
    dimension = data[timed[0]].dims[0] if timed else next((each for each in data.dims if time_role(str(each))), None)
    if dimension is None or data.ndim > 2:
        return np.asarray(data if dimension is None else data.transpose(..., dimension))
    table = data.transpose(dimension, ...).to_pandas()
    return (
        table.set_axis(
            pd.Index(data[timed[0]].to_index() if timed[0] in data.dims else data[timed[0]].values, name=timed[0])
        )
        if timed
        else table.reset_index(drop=True)
    )


def _from_columns(data: Any) -> pd.DataFrame:
    try:
        return data.to_pandas()
    except ImportError:  # Polars needs PyArrow for that
        return pd.DataFrame(
            {column.name: column.to_list() if column.dtype.is_temporal() else column.to_numpy() for column in data}
        )


def _with_time_in_the_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Columns that tell stacked series apart go there too."""
    if (
        (may_tell_time(frame.index) and not isinstance(frame.index, pd.MultiIndex) and frame.index.dtype.kind != "O")
        or frame.shape[1] < 2
        or len(frame) < 2
    ):
        return frame
    kinds = [dtype.kind for dtype in frame.dtypes]
    doubtful = [
        j
        for j, name in enumerate(frame.columns)
        if kinds[j] not in "fiu" or (isinstance(name, str) and time_role(name))
    ]
    if "O" in kinds or frame.index.dtype.kind == "O":
        shown = frame.iloc[:1, np.unique([*range(min(5, len(kinds))), *range(len(kinds))[-_COLUMNS_TO_SHOW_A_ROW:]])]
        cells = [
            [str(frame.index.name or ""), *map(str, plain(shown.columns.to_flat_index()))],
            [str(frame.index[0]), *map(str, shown.iloc[0])],
        ]
        refuse_time_across(
            [Row(line, [cell.removesuffix(" 00:00:00") for cell in row]) for line, row in enumerate(cells)], Options()
        )
    if not doubtful or may_tell_time(frame.index):
        return frame
    durations = [j for j in doubtful if kinds[j] == "m"]
    positions = sorted({*doubtful, *np.flatnonzero(np.isin(kinds, ["i", "u"]))[:20].tolist()})
    table = TypedTable([frame.iloc[:, j] for j in positions], Options(), first_row=0)
    try:
        times = (
            {"duration": positions.index(durations[0])}
            if durations
            else find_times(table.layout, set(), len(positions) < len(kinds), Options(), True)
        )
    except DataError as error:
        raise DataError(f"In the frame, {cause(error)}. Make the time its index, as dates or numbers.") from None
    if not times:
        return frame
    is_repeated = frame.iloc[:, [positions[j] for j in times.values()]].duplicated().any()
    by = separators(table.layout, times, set()) if is_repeated else []
    moved = [positions[j] for j in (*by, *times.values())]
    index = pd.MultiIndex.from_frame(frame.iloc[:, moved]) if len(moved) > 1 else pd.Index(frame.iloc[:, moved[0]])
    return frame.iloc[:, [j for j in range(len(kinds)) if j not in moved]].set_axis(index)
