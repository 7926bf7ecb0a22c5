"""Log densities and log-likelihoods at given parameters."""

import math
from typing import Any

import numpy as np

from amle._arrays import Floats
from amle._data.checks import check_states
from amle._data.intake import Sample, observe
from amle._data.numbers import as_floats, as_steps
from amle._data.observations import Observations
from amle._errors import ApproximationWarning, DataError, ModelError, warn
from amle._estimation.density import ONLY_SERIES, Density, Sums, choose_density
from amle._kernels.panel import Panel
from amle._kernels.threads import thread_count
from amle._modelling import parameters
from amle._modelling.catalogue import resolve
from amle._modelling.evaluation import evaluate
from amle._modelling.model import Model, ends, label
from amle._modelling.request import Output

_STATES_ALONG_A_MOVE = 65


def logpdf(
    model: Model | str, params: Any, x0: Any, x: Any, dt: Any, *, order: int = 2, method: str = "expansion"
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
    method : {"expansion", "log_expansion", "exact", "euler", "kessler", "shoji_ozaki"}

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
    model = resolve(model)
    density, theta = choose_density(model._equation, method, order), parameters.vector(model, params)
    states, steps = {"x0": as_floats(x0, "x0"), "x": as_floats(x, "x")}, as_steps(dt)
    for name, values in states.items():
        check_inside(model, values, name)
    shapes = [np.shape(array) for array in (*states.values(), steps)]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise DataError(f"x0, x and dt have the shapes {shapes}, which do not broadcast.") from None
    if 0 in shape:
        return np.empty(shape)
    starts, stops = (np.broadcast_to(values, shape).ravel() for values in states.values())
    panel = Panel.whole(starts, stops, steps if isinstance(steps, float) else np.broadcast_to(steps, shape).ravel())
    [values], unresolved = panel.rows(density.request("value"), theta, thread_count(None))
    if not values.max() < math.inf:
        first = int(np.argmin(values < math.inf))
        raise undefined_move(model, theta, starts[first], stops[first], f"at position {first}")
    _warn_if_unresolved(unresolved)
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
    method : {"expansion", "log_expansion", "exact", "euler", "kessler", "shoji_ozaki"}
    threads : int, optional
        By default one for each core. The results do not depend on it.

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
        method: str = "expansion",
        threads: int | None = None,
    ) -> None:
        self._model = resolve(model)
        self._density = choose_density(self._model._equation, method, order)
        self._threads = thread_count(threads)
        self._sample = observe(data, dt)
        check_states(self._sample, self._model)

    def loglike(self, params: Any) -> float:
        """The log-likelihood."""
        theta = parameters.vector(self._model, params)
        [[value, unresolved]] = self._sample.panel.sums(
            self._density.request("value"), theta[None], ONLY_SERIES, self._threads
        )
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
        theta = parameters.vector(self._model, params)
        rows, unresolved = self._sample.load().panel.rows(self._density.request("scores"), theta, self._threads)
        self._check(theta, rows[0].max(), unresolved)
        if (impossible := np.isneginf(rows[0])).any():
            self._warn_of_no_derivatives()
            rows[:, impossible] = np.nan
        return rows[1:].T

    def _derivatives(self, output: Output, params: Any) -> tuple[float, Floats, Floats]:
        theta = parameters.vector(self._model, params)
        sums: Sums = self._density.sums(output, self._sample.panel, theta[None], ONLY_SERIES, self._threads)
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
        _warn_if_unresolved(unresolved)

    def _warn_of_no_derivatives(self) -> None:
        warn(
            "The log-likelihood is -inf here, because the approximate density of some transition is not "
            'positive, so its derivatives are NaN. method="log_expansion" is always finite.',
            ApproximationWarning,
        )


def check_inside(model: Model, states: Floats, name: str) -> None:
    lower, upper = ends(model.domain)
    if states.size and not lower < states.min() <= states.max() < upper:
        first = int(np.argmin((lower < states) & (states < upper)))
        place = f" at position {first}" if states.ndim else ""
        raise DataError(
            f"{name} is {states.flat[first]:g}{place}, outside the domain ({lower:g}, {upper:g}) of {label(model)}."
        )


def undefined_likelihood(model: Model, density: Density, sample: Sample, theta: Floats) -> ModelError:
    moves = [move for move in sample.map(_first_undefined, density, theta) if move]
    if not moves:
        return ModelError(f"The log-likelihood overflows at {parameters.describe(model, theta)}.")
    return undefined_move(model, theta, *moves[0])


def _first_undefined(window: Observations, density: Density, theta: Floats) -> tuple[float, float, str] | None:
    if not window.nobs:
        return None
    [values], _ = window.panel.rows(density.request("value"), theta, 1)
    first = int(np.argmin(values < math.inf))
    if values[first] < math.inf:
        return None
    return window.values[first], window.values[first + 1], window.place(first + 1)


def undefined_move(model: Model, theta: Floats, x0: float, x1: float, place: str) -> ModelError:
    states = np.concatenate([[x0, x1], np.linspace(x0, x1, _STATES_ALONG_A_MOVE)])
    cause = undefined_coefficient(model, theta, states) or "The density overflows or is undefined"
    return ModelError(
        f"{cause}, in the move from {x0:g} to {x1:g} {place}, with {parameters.describe(model, theta)}. "
        "Check the parameters, the model's domain and the scale of the data."
    )


def undefined_coefficient(model: Model, theta: Floats, states: Floats) -> str | None:
    equation = model._equation
    if (bad := ~(evaluate(equation.diffusion, theta, states) > 0)).any():
        return f"The diffusion {model.diffusion!r} is not positive at x = {states[bad][0]:g}"
    if (bad := ~np.isfinite(evaluate(equation.drift, theta, states))).any():
        return f"The drift {model.drift!r} is not finite at x = {states[bad][0]:g}"
    return None


def unresolved_text(count: float) -> str:
    return (
        f"The quadrature did not converge for {count:.0f} transitions: the drift or the diffusion changes too "
        "sharply within those moves. Check the model's domain, and look for outliers."
    )


def _warn_if_unresolved(count: float) -> None:
    if count:
        warn(unresolved_text(count), ApproximationWarning)
