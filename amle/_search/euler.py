"""Euler's pseudo-likelihood and its local maxima. It is a proper density, so it cannot run away."""

from typing import NamedTuple

import numpy as np

from amle import _core
from amle._arrays import Flags, Floats, Integers, any_of
from amle._densities.request import Request
from amle._likelihood.density import symmetric
from amle._likelihood.transitions import Transitions
from amle._modelling.evaluation import by_parameter, evaluate
from amle._modelling.nodes import inputs
from amle._modelling.roles import roles
from amle._search import guesses, matrices
from amle._search.coordinates import coordinates_of
from amle._search.newton import Newton, Status
from amle._search.problem import Batch, Options, once_for_the_options

CLOSE_ENOUGH = 0.1  # standard errors
_LEAST_SQUARES_STEPS, ITERATIONS = 5, 50


class _EulerSums:
    """The columns of ``pseudo.scoring``, which ``_native/least_squares.pxi`` reads too."""

    def __init__(self, table: Floats, size: int) -> None:
        self.table, self.size, self.value = table, size, table[:, 0]

    def parts(self) -> tuple[Floats, Floats]:
        """The drift's and the diffusion's: the score, and then the upper triangle of the information."""
        width = self.size * (self.size + 3) // 2
        return self.table[:, 2 : 2 + width], self.table[:, 2 + width : 2 + 2 * width]

    def derivatives(self, part: Floats | None = None) -> tuple[Floats, Floats]:
        """The score and the information of one part; by default of both."""
        part = np.add(*self.parts()) if part is None else part
        return part[:, : self.size], symmetric(part[:, self.size :], self.size)


def euler_sums(data: Transitions, theta: Floats, series: Integers, options: Options) -> _EulerSums:
    request = Request(options.model._equation, "scoring", form=options.euler_form or None)
    return _EulerSums(data.sums(request, theta, series, options.threads), theta.shape[1])


class Candidates(NamedTuple):
    theta: Floats
    value: Floats  # NaN where the model is not valid on the data
    information: Floats
    settled: Flags

    def take(self, rows: Integers) -> "Candidates":
        return Candidates._make(column[rows] for column in self)

    def put(self, rows: Integers, other: "Candidates") -> None:
        for column, new in zip(self, other, strict=True):
            column[rows] = new


def refine(batch: Batch, theta: Floats, series: Integers, options: Options) -> Candidates:
    """Least squares for the drift and the level of the diffusion; then Fisher scoring if anything else is free."""
    sizes = batch.data.sizes[series]
    for _ in range(_LEAST_SQUARES_STEPS):
        sums = euler_sums(batch.data, theta, series, options)
        theta, _, change = _least_squares_step(theta, sums, sizes, options)
        theta = guesses.admissible(theta, options)
        if not any_of(change > CLOSE_ENOUGH):
            break
    if options.model.bounds or options.nonlinear:
        return score(batch, theta, series, options)
    value = np.where(matrices.finite(theta), sums.value, np.nan)
    return Candidates(theta, value, sums.derivatives()[1], np.isfinite(value))


def solved(batch: Batch, theta: Floats, series: Integers, options: Options) -> tuple[Floats, Floats]:
    """With the best linear part and scale for the other parameters, and the log-likelihood there. One pass."""
    sums = euler_sums(batch.data, theta, series, options)
    theta, value, _ = _least_squares_step(theta, sums, batch.data.sizes[series], options)
    theta = guesses.admissible(theta, options)
    return theta, np.where(is_valid(batch, theta, series, options), value, np.nan)


def score(
    batch: Batch,
    theta: Floats,
    series: Integers,
    options: Options,
    iterations: int = ITERATIONS,
    keeps_signs: bool = False,
) -> Candidates:
    def objective(theta: Floats, rows: Integers) -> tuple[Floats, Floats, Floats]:
        at = euler_sums(batch.data, theta, series[rows], options)
        slope, information = at.derivatives()
        return np.where(is_valid(batch, theta, series[rows], options), at.value, np.nan), slope, -information

    def to_the_valley(_: Floats, trial: Floats, rows: Integers) -> Floats:
        sums = euler_sums(batch.data, trial, series[rows], options)
        floor = _least_squares_step(trial, sums, batch.data.sizes[series[rows]], options)[0]
        return np.where(np.any((floor < options.lower) | (floor > options.upper), axis=1, keepdims=True), trial, floor)

    bend = to_the_valley if options.has_curved_valleys else None
    newton = Newton(objective, coordinates_of(options, keeps_signs), iterations, scoring=True, bend=bend)
    theta, value, hessian, status = newton.maximise(
        theta, None, batch.data.sizes[series], np.full(len(theta), CLOSE_ENOUGH)
    )
    return Candidates(theta, np.where(matrices.finite(hessian), value, np.nan), -hessian, status == Status.CONVERGED)


def is_valid(batch: Batch, theta: Floats, series: Integers, options: Options) -> Flags:
    """A sample may miss the extremes of its series, where the diffusion must be positive too."""
    if options.model._equation.inputs and inputs(options.model._equation.diffusion):
        return np.ones(len(theta), dtype=bool)
    extremes = np.array([batch.low[series], batch.high[series]])
    return evaluate(options.model._equation.diffusion, by_parameter(theta), extremes).min(axis=0) > 0


def _least_squares_step(
    theta: Floats, sums: _EulerSums, sizes: Integers, options: Options
) -> tuple[Floats, Floats, Floats]:
    """The new point, its log-likelihood, and about how many standard errors away it is."""
    steps, scaled = _solver(options)
    return steps.solved(theta, sums.table, sizes, scaled)


@once_for_the_options
def _solver(options: Options) -> tuple[_core.LinearSteps, Flags]:
    """And the parameters that set the level of the diffusion."""
    role = roles(options.model._equation)
    scaled = options.among_free({role.scale} if role.scale in options.free else role.coefficients)
    return _core.LinearSteps(options.linear), scaled
