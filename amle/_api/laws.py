"""What a model implies at given parameters: its long-run law, and its exits from an interval."""

import math
from typing import Any

import numpy as np

from amle._data.numbers import as_floats
from amle._errors import DataError, ModelError
from amle._law import exits
from amle._law.distribution import StationaryDistribution
from amle._law.exits import ExitTime
from amle._law.process import Process
from amle._law.stationary import stationary_law
from amle._likelihood.diagnosis import check_inside, undefined_coefficient
from amle._modelling import parameters
from amle._modelling.catalogue import resolve
from amle._modelling.model import Model, refuse_inputs


def stationary(model: Model | str, params: Any) -> StationaryDistribution:
    """The law that the state settles to in the long run.

    Parameters
    ----------
    model : Model or str
    params : mapping, Series or sequence

    Returns
    -------
    StationaryDistribution
        With ``pdf``, ``cdf``, ``ppf``, ``mean``, ``std``, ``rvs`` and more, like a frozen SciPy distribution.

    Raises
    ------
    ModelError
        If there is no such law.
    """
    model = resolve(model, params)
    return StationaryDistribution(stationary_law(Process(model, parameters.vector(model, params)), within_domain=False))


def exit_time(
    model: Model | str, params: Any, x0: float, *, lower: float | None = None, upper: float | None = None
) -> ExitTime:
    """How long a path from ``x0`` takes to reach a barrier, and which it reaches first.

    Parameters
    ----------
    model : Model or str
    params : mapping, Series or sequence
    x0 : float
    lower, upper : float, optional
        None is no barrier. A barrier may lie on a boundary of the model.

    Returns
    -------
    ExitTime
        With ``mean`` and ``prob_upper``. The mean is infinite if some paths never leave.
    """
    model = resolve(model, params)
    refuse_inputs(model, "exit time that holds at all times")
    process, start = Process(model, parameters.vector(model, params)), _state(x0, "x0")
    low, high = (
        -math.inf if lower is None else _state(lower, "lower"),
        math.inf if upper is None else _state(upper, "upper"),
    )
    if math.isinf(low) and math.isinf(high):
        raise DataError("Give a barrier: lower=, upper= or both.")
    if not (low <= start <= high and low < high and math.isfinite(start)):
        raise DataError(f"x0 = {start:g} must lie between the barriers lower = {low:g} and upper = {high:g}.")
    if start not in (low, high):
        check_inside(model, np.array(start), "x0")
        if cause := undefined_coefficient(model, process.theta, np.array([start])):
            raise ModelError(f"{cause}, for {process}. Check the parameters and x0.")
    return exits.exit_time(process, start, (low, high))


def _state(value: Any, name: str) -> float:
    number = as_floats(value, name)
    if number.ndim or np.isnan(number):
        raise DataError(f"{name} must be one number, not {value!r}.")
    return float(number)
