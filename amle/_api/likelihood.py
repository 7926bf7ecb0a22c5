"""Log densities and log-likelihoods at given parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from amle._arrays import Floats
from amle._choices import ClockKind, Method
from amle._data.checks import check_states
from amle._data.inputs import inputs_of_moves
from amle._data.intake import observe
from amle._data.numbers import as_floats, as_steps
from amle._data.timing import Clock
from amle._densities.request import Output
from amle._errors import ApproximationWarning, DataError, ModelError, warn
from amle._kernels.threads import thread_count
from amle._likelihood.density import ONLY_SERIES, Sums, choose_density
from amle._likelihood.diagnosis import check_inside, one_move, undefined_likelihood, undefined_move, warn_if_unresolved
from amle._likelihood.transitions import Moves, panel_of, transitions_of
from amle._modelling import parameters
from amle._modelling.catalogue import resolve
from amle._modelling.model import Model


@overload
def logpdf(
    model: Model | str,
    params: Any,
    x0: float,
    x: float,
    dt: float,
    *,
    order: int = ...,
    method: Method = ...,
    t0: float = ...,
    exog: Mapping[str, float] | None = ...,
) -> float: ...
@overload
def logpdf(
    model: Model | str,
    params: Any,
    x0: ArrayLike,
    x: ArrayLike,
    dt: ArrayLike,
    *,
    order: int = ...,
    method: Method = ...,
    t0: ArrayLike = ...,
    exog: Any = ...,
) -> Floats: ...
def logpdf(
    model: Model | str,
    params: Any,
    x0: Any,
    x: Any,
    dt: Any,
    *,
    order: int = 2,
    method: Method = "expansion",
    t0: Any = 0.0,
    exog: Any = None,
) -> Floats | float:
    """The log density of a move from ``x0`` to ``x`` in the time ``dt``.

    Parameters
    ----------
    model : Model or str
    params : mapping, Series or sequence
        By name, or in the order of ``model.params``.
    x0, x, dt : array_like
        They broadcast against each other.
    order : int
        The number of terms J of an expansion.
    method : {"expansion", "log_expansion", "exact", "numerical", "composed", "euler", "kessler", "shoji_ozaki"}
    t0 : array_like
        The time at the start of the move, for a model with ``t``. It broadcasts too.
    exog : DataFrame or mapping, optional
        The same for the model's outside series.

    Returns
    -------
    float or ndarray
        ``-inf`` where the truncated sum of ``"expansion"``, or Kessler's variance, is not positive.

    Raises
    ------
    DataError
        For a state outside the domain, or a ``dt`` that is not positive.
    ModelError
        For parameters at which the model is undefined.
    """
    model = resolve(model, params)
    density, theta = choose_density(model._equation, method, order), parameters.vector(model, params)
    states, steps = {"x0": as_floats(x0, "x0"), "x": as_floats(x, "x")}, as_steps(dt)
    for name, values in states.items():
        check_inside(model, values, name)
    inputs = inputs_of_moves(model, t0, exog)
    shapes = [np.shape(array) for array in (*states.values(), steps, *inputs.values())]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise DataError(f"x0, x, dt and any t0 or exog have the shapes {shapes}, which do not broadcast.") from None
    if 0 in shape:
        return np.empty(shape)
    starts, stops = (np.broadcast_to(values, shape).ravel() for values in states.values())
    lengths = steps if isinstance(steps, float) else np.broadcast_to(steps, shape).ravel()
    known = {name: np.broadcast_to(values, shape).ravel() for name, values in inputs.items()}
    panel = Moves.whole(x0=starts, x1=stops, dt=lengths, **known)
    [values], unresolved = panel.rows(density.request("value"), theta, thread_count(None))
    if not values.max() < math.inf:
        first = int(np.argmin(values < math.inf))
        raise undefined_move(model, theta, one_move(panel.columns, first), f"at position {first}")
    warn_if_unresolved(density, unresolved)
    return values.reshape(shape) if shape else float(values[0])


class Likelihood:
    """The log-likelihood of a series, conditional on its first observation, with exact derivatives.

    Parameters
    ----------
    model : Model or str
    data : list, array, Series or one-column DataFrame
        A NaN is a missed observation. A ``numpy.memmap`` or a Dask array is read in pieces.
    dt : float or array, optional
        The length of one period, or of each transition. Dated data need none.
    order : int
        The number of terms J of an expansion.
    method : {"expansion", "log_expansion", "exact", "numerical", "composed", "euler", "kessler", "shoji_ozaki"}
    threads : int, optional
        By default one for each core. The results do not depend on it.
    clock, t0, exog
        As for ``fit``.

    Notes
    -----
    Where the log-likelihood is ``-inf`` it has no derivatives: they are NaN, with an ApproximationWarning.
    """

    def __init__(
        self,
        model: Model | str,
        data: Any,
        dt: Any = None,
        *,
        order: int = 2,
        method: Method = "expansion",
        threads: int | None = None,
        clock: ClockKind = "auto",
        t0: float | None = None,
        exog: Any = None,
    ) -> None:
        self._declared = self._model = resolve(model)
        self._density = choose_density(self._model._equation, method, order)
        self._threads = thread_count(threads)
        self._sample = observe(data, Clock(dt, clock, t0), self._model, exog)
        check_states(self._sample, self._model)
        self._data = transitions_of(self._sample)

    def loglike(self, params: Any) -> float:
        """The log-likelihood."""
        theta = self._theta(params)
        [[value, unresolved]] = self._data.sums(self._density.request("value"), theta[None], ONLY_SERIES, self._threads)
        self._check(theta, value, unresolved)
        return float(value)

    def score(self, params: Any) -> Floats:
        """The gradient of the log-likelihood, in the order of ``model.params``."""
        return self._derivatives("gradient", params)[1]

    def hessian(self, params: Any) -> Floats:
        """The matrix of second derivatives of the log-likelihood."""
        return self._derivatives("curvature", params)[2]

    def evaluate(self, params: Any) -> tuple[float, Floats, Floats]:
        """The log-likelihood, the score and the Hessian, from one pass over the data."""
        return self._derivatives("curvature", params)

    def score_obs(self, params: Any) -> Floats:
        """The score of each transition, one row each."""
        theta = self._theta(params)
        rows, unresolved = panel_of(self._sample.load()).rows(self._density.request("scores"), theta, self._threads)
        self._check(theta, rows[0].max(), unresolved)
        if (impossible := np.isneginf(rows[0])).any():
            self._warn_of_no_derivatives()
            rows[:, impossible] = np.nan
        return rows[1:].T

    def _theta(self, params: Any) -> Floats:
        if (model := resolve(self._declared, params)) is not self._model:
            self._model, self._density = model, replace(self._density, equation=model._equation)
        return parameters.vector(model, params)

    def _derivatives(self, output: Output, params: Any) -> tuple[float, Floats, Floats]:
        theta = self._theta(params)
        sums: Sums = self._density.sums(output, self._data, theta[None], ONLY_SERIES, self._threads)
        value, score, matrix, unresolved = (column[0] for column in sums)
        self._check(theta, value, unresolved)
        if value == -math.inf:
            self._warn_of_no_derivatives()
            return -math.inf, score * np.nan, matrix * np.nan
        if not (np.isfinite(score).all() and np.isfinite(matrix).all()):
            raise ModelError(
                f"The derivatives overflow or do not exist at {parameters.describe(self._model, theta)}. "
                "Check the parameters, or rescale the data."
            )
        return float(value), score, matrix

    def _check(self, theta: Floats, value: float, unresolved: float) -> None:
        if not value < math.inf:
            raise undefined_likelihood(self._model, self._density, self._sample, theta)
        warn_if_unresolved(self._density, unresolved)

    def _warn_of_no_derivatives(self) -> None:
        warn(
            "The log-likelihood is -inf here, because the approximate density of some transition is not "
            'positive, so its derivatives are NaN. method="log_expansion" is always finite.',
            ApproximationWarning,
        )
