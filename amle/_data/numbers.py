"""Convert array-likes to floats, and check time steps."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Floats
from amle._errors import DataError


def as_floats(data: Any, what: str) -> Floats:
    """Any shape; masked and missing entries become NaN. Float64 arrays are not copied."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        hint = " To use a file, pass amle.read_series(path)." if what == "data" else ""
        raise DataError(f"{what} must be numbers, not the text {str(data)[:40]!r}.{hint}")
    try:
        array = np.asarray(data)
    except ValueError:
        raise DataError(f"{what} has the wrong shape: its rows differ in length.") from None
    if array.dtype.kind in "OUS":
        array = _from_objects(np.asarray(data, dtype=object), what)
    elif array.dtype.kind not in "fiu":
        raise DataError(f"{what} must be real numbers, not {array.dtype}.")
    array = array.astype(np.float64, copy=False)
    return np.where(np.ma.getmaskarray(data), np.nan, array) if np.ma.isMaskedArray(data) else array


def _from_objects(array: Any, what: str) -> Floats:
    numbers = np.empty(array.size)
    for position, item in enumerate(array.flat):
        try:
            if isinstance(item, str | bytes | complex):
                raise TypeError
            numbers[position] = np.nan if item is None or item is pd.NA else float(item)
        except (TypeError, ValueError, OverflowError):
            place = f" at position {position}" if array.ndim else ""
            raise DataError(f"{what} must be real numbers, but has {repr(item)[:60]}{place}.") from None
    return numbers.reshape(array.shape)


def as_steps(dt: Any) -> Floats | float:
    """``dt`` as one positive length or an array of them."""
    if type(dt) is float and 0 < dt < np.inf:
        return dt
    if dt is None:
        raise DataError(
            "dt is missing. Give the time between observations, such as dt=1/12 for monthly data in years, "
            "or pass a Series indexed by dates."
        )
    steps = (
        np.float64(dt) if isinstance(dt, Real) and not isinstance(dt, bool | np.timedelta64) else as_floats(dt, "dt")
    )
    if steps.size and not 0 < steps.min() <= steps.max() < np.inf:
        position = int(np.argmin((steps > 0) & (steps < np.inf)))
        place = f" at position {position}" if steps.ndim else ""
        raise DataError(f"dt must be positive and finite, but is {np.ravel(steps)[position]:g}{place}.")
    return np.ascontiguousarray(steps) if steps.ndim else float(steps)


def as_step(dt: Any) -> float:
    step = as_steps(dt)
    if isinstance(step, np.ndarray):
        raise DataError(f"dt must be one number here, not an array of shape {step.shape}.")
    return step


def steps_for(dt: Any, count: int) -> Floats | float:
    steps = as_steps(dt)
    if isinstance(steps, np.ndarray) and steps.shape != (count,):
        raise DataError(
            f"dt has the wrong shape {steps.shape}: give one number, or one length for each of the {count} transitions."
        )
    return steps


def as_count(value: Any, what: str, least: int) -> int:
    is_whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    if not is_whole or value < least:
        raise DataError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_probability(value: Any, what: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(f"{what} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be None, a non-negative integer or a NumPy Generator, not {seed!r}.") from None
