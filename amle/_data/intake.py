"""From whatever a user passes as ``data`` and ``dt`` to Observations or a Stream."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from amle._data.dated import dated_observations, time_index
from amle._data.numbers import as_floats, steps_for
from amle._data.observations import WINDOW, Observations, Timing, label_text, without_missing
from amle._data.stream import Stream
from amle._errors import DataError

Sample = Observations | Stream


def observe(data: Any, dt: Any) -> Sample:
    if not hasattr(data, "to_delayed") and not (isinstance(data, np.memmap) and data.size > WINDOW):
        return without_missing(with_missing(data, dt))
    array = _one_column(data.to_dask_array() if hasattr(data, "to_dask_array") else data)
    if isinstance(array, np.ndarray) and array.dtype == np.float64 and array.flags.c_contiguous:
        raw = with_missing(array, dt)
        if not np.isnan(raw.extremes[0]):
            return raw
    return Stream(array, partial(steps_for, dt))


def with_missing(data: Any, dt: Any) -> Observations:
    """Undated data keep each NaN in its place; dated data need none."""
    if isinstance(data, pd.DataFrame):
        if data.shape[1] != 1:
            raise DataError(
                f"data has the wrong shape {data.shape}: choose one of its columns "
                f"({', '.join(map(str, data.columns[:8]))}), or use fit_many."
            )
        data = data.iloc[:, 0]
    values = _one_column(as_floats(data, "data"))
    # A copy keeps results apart from later changes to the user's array. Long series are worth the memory.
    values = np.ascontiguousarray(values) if len(values) > WINDOW else values.copy()
    labelled = isinstance(data, pd.Series)
    name = label_text(data.name) if labelled and data.name is not None else None
    if labelled and (index := time_index(data.index)) is not None:
        observations = dated_observations(values, index, dt, name)
        dropped = data.attrs.get("missing", 0)  # by read_series
        if isinstance(dropped, int) and dropped and data.attrs.get("length") == len(data):
            timing = replace(observations.timing, missing=observations.timing.missing + dropped)
            return replace(observations, timing=timing)
        return observations
    steps = steps_for(dt, max(len(values) - 1, 0))
    if isinstance(steps, np.ndarray) and len(steps) <= WINDOW:
        steps = steps.copy()
    if labelled and not data.index.equals(pd.RangeIndex(len(values))):
        return Observations(values, steps, data.index, Timing(steps, "given", 0), False, name)
    return Observations(values, steps, 0, Timing(steps, "given", 0), True, name)


def _one_column(array: Any) -> Any:
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        hint = " For several series, use fit_many." if array.ndim == 2 else ""
        raise DataError(f"data has the wrong shape {array.shape}: it must be one series.{hint}")
    return array
