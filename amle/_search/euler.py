"""Euler's pseudo-likelihood and its local maxima. It is a proper density, so it cannot run away."""

from typing import NamedTuple

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._densities.request import Request
from amle._likelihood.density import symmetric
from amle._likelihood.transitions import Transitions
from amle._modelling.evaluation import evaluate
from amle._modelling.nodes import inputs
from amle._modelling.roles import roles
from amle._search import guesses, matrices
from amle._search.coordinates import Coordinates
from amle._search.newton import Newton, Status
from amle._search.problem import Batch, Options

CLOSE_ENOUGH = 0.1  # standard errors
_LEAST_SQUARES_STEPS, ITERATIONS = 5, 50


class _EulerSums(NamedTuple):
    value: Floats
    squares: Floats
    drift_score: Floats
    drift_information: Floats
    diffusion_score: Floats
    diffusion_information: Floats
    log_diffusion_slope: Floats


def euler_sums(data: Transitions, theta: Floats, series: Integers, options: Options) -> _EulerSums:
    size = theta.shape[1]
    request = Request(options.model._equation, "scoring", form=options.euler_form or None)
    sums = data.sums(request, theta, series, options.threads)
    both = size + size * (size + 1) // 2
    drift, diffusion, slope = (sums[:, 2 : 2 + both], sums[:, 2 + both : 2 + 2 * both], sums[:, 2 + 2 * both : -1])
    halves = [part for half in (drift, diffusion) for part in (half[:, :size], symmetric(half[:, size:], size))]
    return _EulerSums(sums[:, 0], sums[:, 1], halves[0], halves[1], halves[2], halves[3], slope)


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
    for _ in range(_LEAST_SQUARES_STEPS):
        sums = euler_sums(batch.data, theta, series, options)
        theta, _, change = _least_squares_step(theta, sums, batch.data.sizes[series], options)
        theta = guesses.admissible(theta, options)
        if not (change > CLOSE_ENOUGH).any():
            break
    if options.model.bounds or options.nonlinear:
        return score(batch, theta, series, options)
    value = np.where(matrices.finite(theta), sums.value, np.nan)
    return Candidates(theta, value, sums.drift_information + sums.diffusion_information, np.isfinite(value))


def solved(batch: Batch, theta: Floats, series: Integers, options: Options) -> tuple[Floats, Floats]:
    """With the best linear part and scale for the other parameters, and the log-likelihood there. One pass."""
    sums = euler_sums(batch.data, theta, series, options)
    theta, value, _ = _least_squares_step(theta, sums, batch.data.sizes[series], options)
    theta = guesses.admissible(theta, options)
    return theta, np.where(_is_valid(batch, theta, series, options), value, np.nan)


def score(
    batch: Batch,
    theta: Floats,
    series: Integers,
    options: Options,
    iterations: int = ITERATIONS,
    keeps_signs: bool = False,
) -> Candidates:
    """With ``keeps_signs``, all coefficients of the diffusion move by factors, which crosses orders of magnitude."""

    def objective(theta: Floats, rows: Integers) -> tuple[Floats, Floats, Floats]:
        at = euler_sums(batch.data, theta, series[rows], options)
        return (
            np.where(_is_valid(batch, theta, series[rows], options), at.value, np.nan),
            at.drift_score + at.diffusion_score,
            -at.drift_information - at.diffusion_information,
        )

    def to_the_valley(_: Floats, trial: Floats, rows: Integers) -> Floats:
        sums = euler_sums(batch.data, trial, series[rows], options)
        floor = _least_squares_step(trial, sums, batch.data.sizes[series[rows]], options)[0]
        return np.where(np.any((floor < options.lower) | (floor > options.upper), axis=1, keepdims=True), trial, floor)

    role = roles(options.model._equation)
    logarithmic = options.among_free(role.coefficients | role.factors if keeps_signs else role.amplitudes)
    bend = to_the_valley if options.has_curved_valleys else None
    newton = Newton(objective, Coordinates.of(options, logarithmic), iterations, scoring=True, bend=bend)
    theta, value, hessian, status = newton.maximise(
        theta, None, batch.data.sizes[series], np.full(len(theta), CLOSE_ENOUGH)
    )
    return Candidates(theta, np.where(matrices.finite(hessian), value, np.nan), -hessian, status == Status.CONVERGED)


def _is_valid(batch: Batch, theta: Floats, series: Integers, options: Options) -> Flags:
    """A sample may miss the extremes of its series, where the diffusion must be positive too."""
    if inputs(options.model._equation.diffusion):
        return np.ones(len(theta), dtype=bool)
    extremes = np.stack([batch.low[series], batch.high[series]])
    return evaluate(options.model._equation.diffusion, theta.T, extremes).min(axis=0) > 0


def _least_squares_step(
    theta: Floats, sums: _EulerSums, sizes: Integers, options: Options
) -> tuple[Floats, Floats, Floats]:
    """The new point, its log-likelihood, and about how many standard errors away it is."""
    role, linear = roles(options.model._equation), np.array(options.linear.positions, dtype=np.int64)
    score = sums.drift_score[:, linear]
    step = matrices.times(matrices.invert_regularised(matrices.restricted(sums.drift_information, linear)), score)
    theta, explained = options.linear.stepped(theta, step), np.nan_to_num(matrices.dot(step, score))
    # What the drift's step leaves unexplained, unless that is lost in rounding.
    variance = np.fmax(sums.squares - explained, 1e-9 * sums.squares) / sizes
    change, value = np.sqrt(explained / variance), sums.value + explained / 2
    if (scaled := options.among_free({role.scale} if role.scale in options.free else role.coefficients)).any():
        degree = matrices.dot(sums.log_diffusion_slope[:, scaled], theta[:, scaled]) / sizes
        factor = variance ** (0.5 / np.copysign(np.maximum(np.abs(degree), 0.25), degree))
        theta[:, scaled] *= np.where((factor > 0) & (factor < np.inf), factor, 1)[:, None]
        change += np.abs(np.log(variance)) * np.sqrt(sizes / 2)
        value = sums.value + (sums.squares - sizes * (1 + np.log(variance))) / 2
    return theta, value, change
