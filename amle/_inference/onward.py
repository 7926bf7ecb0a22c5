"""Where and how a forecast or a simulated path goes on from the data."""

from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Inputs
from amle._data.inputs import inputs_ahead
from amle._data.intake import Sample
from amle._data.observations import is_date
from amle._data.pooled import Pooled
from amle._errors import DataError
from amle._modelling.model import Model

_RECENT = 30  # times that show how far apart the data lie


def present(sample: Sample, x0: Any, t0: float | None) -> tuple[Any, float]:
    """The state and the time to go on from; by default the last."""
    if isinstance(sample, Pooled) and (x0 is None or (t0 is None and "t" in sample.inputs)):
        needed = "x0= and t0=" if "t" in sample.inputs else "x0="
        raise DataError(f"Pooled paths have no one last value. Give {needed}, or go on from one with path(label).")
    last_time = float(sample.inputs.get("t", [0])[-1])
    return sample.last_value if x0 is None else x0, last_time if t0 is None else t0


def period(sample: Sample) -> float:
    if np.ptp(dt := sample.timing.dt) > 1e-9 * np.max(dt):
        raise DataError("The data have unequal time steps, so give the length of a step with dt=.")
    return float(np.ravel(dt)[0])


def inputs(
    sample: Sample, model: Model, count: int, step: float, exog: Any, x0: Any, t0: float | None, is_period: bool
) -> Inputs:
    """For ``count`` steps ahead. If they go on from the end of the data, the dates of ``exog`` must do so too."""
    past = _recent_times(sample) if x0 is None and t0 is None and model.exog else None
    past = past if is_period or past is None else past[-1:]
    return inputs_ahead(model, count, step, present(sample, x0, t0)[1], exog, past, pace(sample))


def _recent_times(sample: Sample) -> pd.Index | None:
    own = sample.load()
    if own.origin is not None:
        return None if own.origin.times is None else own.origin.times[-_RECENT:]
    return own.index[-_RECENT:] if is_date(own.span[1]) else None


def pace(sample: Sample) -> float:
    """How far ``t`` moves on for each unit of a step. It keeps to the calendar, and 261 weekdays of 1/252 do not."""
    if "t" not in sample.inputs:
        return 1.0
    path = sample.path(int(sample.count.argmax())) if isinstance(sample, Pooled) else sample.load()
    elapsed = float(path.inputs["t"][-1] - path.inputs["t"][0])
    return elapsed / path.duration if abs(elapsed - path.duration) > path.duration / path.nobs else 1.0
