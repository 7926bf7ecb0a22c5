"""From whatever a user passes as one series to Observations or a Stream."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Floats
from amle._data.containers import as_pandas
from amle._data.dated import axis_of
from amle._data.inputs import with_inputs
from amle._data.numbers import as_floats
from amle._data.observations import WINDOW, Observations, Origin, Timing, kept_apart, label_text, without_missing
from amle._data.stream import Stream
from amle._data.timing import Clock, timed_observations
from amle._errors import DataError
from amle._modelling.model import Model

Sample = Observations | Stream

SEVERAL = "Use fit_many for a fit of each, or fit_pooled for one fit of all."


def observe(data: Any, clock: Clock, model: Model | None = None, exog: Any = None) -> Sample:
    """With the inputs of ``model``, for which a stream is read into memory."""
    data = as_pandas(data)
    if model is not None and model._equation.inputs:
        return without_missing(with_inputs(with_missing(data, clock), model, clock, exog))
    if not hasattr(data, "to_delayed") and not (isinstance(data, np.memmap) and data.size > WINDOW):
        return without_missing(with_missing(data, clock))
    array = _one_column(data.to_dask_array() if hasattr(data, "to_dask_array") else data)
    if isinstance(array, np.ndarray) and array.dtype == np.float64 and array.flags.c_contiguous:
        raw = with_missing(array, clock)
        if not np.isnan(raw.extremes[0]):
            return raw
    return Stream(array, clock.undated_steps)


def with_missing(data: Any, clock: Clock) -> Observations:
    """Of data that have been through ``as_pandas``. Undated data keep each NaN in its place; dated data need none."""
    if isinstance(data, pd.DataFrame):
        if data.shape[1] != 1:
            raise DataError(
                f"data has the wrong shape {data.shape}: choose one of its columns "
                f"({', '.join(map(str, data.columns[:8]))}). {SEVERAL}"
            )
        data = data.iloc[:, 0]
    values = kept_apart(_one_column(as_floats(data, "data")))
    if not isinstance(data, pd.Series):
        return _undated(values, clock, None, None, ())
    axis, name = axis_of(data, clock.dt is not None, clock.kind), None if data.name is None else label_text(data.name)
    if axis.keys is not None and (count := axis.groups().max() + 1) > 1:
        named = " and ".join(repr(each) for each in axis.keys.names if each is not None) or "the index"
        raise DataError(f"data holds {count} series, told apart by {named}. {SEVERAL}")
    axis = axis._replace(notes=(*axis.notes, *data.attrs.get("notes", ())))
    if axis.times is None:
        undated = _undated(values, clock, axis.labels, name, axis.notes)
        return replace(undated, origin=Origin(len(values), None, None, axis.labels))
    observations, dropped = (
        timed_observations(values, axis, clock, name),
        data.attrs.get("missing", 0),
    )  # by read_series
    if isinstance(dropped, int) and dropped and data.attrs.get("length") == len(data):
        return replace(observations, timing=replace(observations.timing, missing=observations.timing.missing + dropped))
    return observations


def _undated(
    values: Floats, clock: Clock, labels: pd.Index | None, name: str | None, notes: tuple[str, ...]
) -> Observations:
    steps = clock.undated_steps(max(len(values) - 1, 0), labels)
    if isinstance(steps, np.ndarray) and len(steps) <= WINDOW:
        steps = steps.copy()
    timing = Timing(steps, "given", 0, notes)
    if labels is None or labels.equals(pd.RangeIndex(len(values))):
        return Observations(values, steps, 0, timing, True, name)
    rivals = {}
    if labels.dtype.kind in "fiu" and clock.kind == "auto" and isinstance(steps, float) and len(labels) > 2:
        gaps = np.diff(labels.to_numpy(dtype=float))  # numbers without a name may be times all the same
        if gaps.min() > 0 and gaps.max() > 1.5 * gaps.min():
            rivals['the index as the time, which data.rename_axis("time") asks for'] = steps * gaps / np.median(gaps)
    return Observations(values, steps, labels, timing, False, name, rivals)


def _one_column(array: Any) -> Any:
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        hint = f" {SEVERAL}" if array.ndim == 2 else ""
        raise DataError(f"data has the wrong shape {array.shape}: it must be one series.{hint}")
    return array
