"""Start values: the maximum of Euler's pseudo-likelihood, which is a proper density and so cannot run away."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._densities.request import Request
from amle._likelihood.density import symmetric
from amle._likelihood.transitions import Transitions
from amle._modelling.evaluation import evaluate
from amle._modelling.nodes import parameters
from amle._modelling.roles import roles
from amle._search import guesses, matrices
from amle._search.coordinates import Coordinates
from amle._search.newton import Newton, Status
from amle._search.problem import Batch, Options

# A long series starts from a 16th of its transitions, which puts the start 4 standard errors from its goal.
_THINNING, _LEAST_THINNED = 16, 16384
_GUESSES, _FINALISTS, _SEARCH_SIZE = 96, 6, 8192
_LEAST_SQUARES_STEPS, _ITERATIONS = 5, 50
_CLOSE_ENOUGH = 0.1  # standard errors
_CREDIBLE_SHORTFALL = 10  # in log-likelihood


class Start(NamedTuple):
    theta: Floats  # NaN where no guess made the model valid on the data
    information: Floats  # Euler's, for the whole series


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
    request = Request(options.model._equation, "scoring", form=1 if options.scores_midway else None)
    sums = data.sums(request, theta, series, options.threads)
    both = size + size * (size + 1) // 2
    drift, diffusion, slope = (sums[:, 2 : 2 + both], sums[:, 2 + both : 2 + 2 * both], sums[:, 2 + 2 * both : -1])
    halves = [part for half in (drift, diffusion) for part in (half[:, :size], symmetric(half[:, size:], size))]
    return _EulerSums(sums[:, 0], sums[:, 1], halves[0], halves[1], halves[2], halves[3], slope)


class _Candidates(NamedTuple):
    theta: Floats
    value: Floats  # NaN where the model is not valid on the data
    information: Floats
    settled: Flags


def given_start(start: Start, options: Options) -> Floats:
    """Euler's, with the user's values put in."""
    given = start.theta.copy()
    for position, value in options.start.items():
        given[:, position] = value
    return given


def thinned(batch: Batch) -> Batch:
    sizes = batch.data.sizes
    if sizes.max() <= _LEAST_THINNED:
        return batch
    return replace(batch, data=batch.data.thinned(np.maximum(sizes // _THINNING, _LEAST_THINNED)))


def find_starts(batch: Batch, options: Options, series: Integers | None = None) -> Start:
    """A row for each of ``series``; by default for all."""
    series = np.arange(len(batch.low)) if series is None else series
    sizes, part = batch.data.sizes[series], thinned(batch)
    searched = guesses.needs_a_search(options)
    if searched:
        theta, value, information, _ = _best_of_many(part, series, options)
    else:
        theta, value, information, _ = _refine(part, guesses.plain(batch, series, options), series, options)
        if len(failed := np.flatnonzero(~np.isfinite(value))):
            theta[failed], value[failed], information[failed], _ = _best_of_many(part, series[failed], options)
    if part is not batch:
        information = information * (sizes / part.data.sizes[series])[:, None, None]
        # A sample of a short time span says little of a nonlinear drift, however many transitions it has.
        if searched and len(redone := np.flatnonzero((part.data.sizes[series] < sizes) & np.isfinite(value))):
            theta[redone], value[redone], information[redone], _ = _refine(
                batch, theta[redone], series[redone], options
            )
    theta[~np.isfinite(value)] = np.nan
    return Start(theta, information)


def _best_of_many(batch: Batch, series: Integers, options: Options) -> _Candidates:
    """Refine many guesses on a sample, and the best few on all of ``batch``."""
    sample = replace(batch, data=batch.data.thinned(np.minimum(batch.data.sizes, _SEARCH_SIZE)))
    owners = np.repeat(series, _GUESSES)
    theta = _balanced(sample.data, guesses.scattered(batch, series, options, _GUESSES), owners, options)
    finalists = _best(_refine(sample, theta, owners, options, keeps_signs=True), _GUESSES, _FINALISTS)
    return _best(_refine(batch, finalists.theta, np.repeat(series, _FINALISTS), options), _FINALISTS, 1)


def _best(candidates: _Candidates, count: int, kept: int) -> _Candidates:
    """Of each ``count`` in a row. A maximum beats a higher point that is still climbing: the likelihood is
    unbounded where a zero of the diffusion meets an observation."""
    values = np.where(np.isfinite(candidates.value), candidates.value, -np.inf).reshape(-1, count)
    # Mirror images, such as a·sin(b·x) and -a·sin(-b·x), tie but for rounding.
    shortfall = np.floor(np.nan_to_num(values.max(axis=1, keepdims=True) - values) / _CLOSE_ENOUGH)
    doubtful = ~(candidates.settled.reshape(-1, count) & (shortfall * _CLOSE_ENOUGH < _CREDIBLE_SHORTFALL))
    best = np.lexsort((shortfall, doubtful))[:, :kept] + count * np.arange(len(values))[:, None]
    return _Candidates._make(column[best.ravel()] for column in candidates)


def _balanced(data: Transitions, theta: Floats, series: Integers, options: Options) -> Floats:
    """Give the terms of a diffusion such as √(a + b·x + c·x²) like shares in it, whatever the unit of x."""
    role = roles(options.model._equation)
    terms = options.among_free(role.coefficients - set(options.start))
    for _ in range(_LEAST_SQUARES_STEPS if terms.sum() > 1 else 0):
        information = matrices.diagonal(euler_sums(data, theta, series, options).diffusion_information)
        shares = np.sqrt(information[:, terms]) * np.abs(theta[:, terms])
        factors = shares.max(axis=1, keepdims=True) / shares
        factors[theta[:, terms] < 0] /= 2  # lest a negative term cancel the others
        theta[:, terms] *= np.where(np.isfinite(factors), factors, 1)
    return guesses.admissible(theta, options)


def _refine(batch: Batch, theta: Floats, series: Integers, options: Options, keeps_signs: bool = False) -> _Candidates:
    """Least squares for the drift and the level of the diffusion; then Fisher scoring if anything else is free."""
    equation, data = options.model._equation, batch.data
    role = roles(equation)
    for _ in range(_LEAST_SQUARES_STEPS):
        sums = euler_sums(data, theta, series, options)
        stepped, change = _least_squares_step(theta, sums, data.sizes[series], options)
        theta = guesses.admissible(stepped, options)
        if not (change > _CLOSE_ENOUGH).any():
            break
    solved = options.among_free((role.linear - set(parameters(equation.diffusion))) | {role.scale})
    if options.model.bounds or not solved[options.free].all():
        return _score(batch, theta, series, options, keeps_signs)
    value = np.where(matrices.finite(theta), sums.value, np.nan)
    return _Candidates(theta, value, sums.drift_information + sums.diffusion_information, np.isfinite(value))


def _score(batch: Batch, theta: Floats, series: Integers, options: Options, keeps_signs: bool = False) -> _Candidates:
    """With ``keeps_signs``, all coefficients of the diffusion move by factors, which crosses orders of magnitude."""

    def objective(theta: Floats, rows: Integers) -> tuple[Floats, Floats, Floats]:
        at = euler_sums(batch.data, theta, series[rows], options)
        # A sample may miss the extremes of its series, where the diffusion must be positive too.
        extremes = np.stack([batch.low[series[rows]], batch.high[series[rows]]])
        is_valid = (evaluate(options.model._equation.diffusion, theta.T, extremes) > 0).all(axis=0)
        return (
            np.where(is_valid, at.value, np.nan),
            at.drift_score + at.diffusion_score,
            -at.drift_information - at.diffusion_information,
        )

    role = roles(options.model._equation)
    logarithmic = options.among_free(role.coefficients | role.factors if keeps_signs else role.amplitudes)
    newton = Newton(objective, Coordinates.of(options, logarithmic), _ITERATIONS, scoring=True)
    theta, value, hessian, status = newton.maximise(
        theta, None, batch.data.sizes[series], np.full(len(theta), _CLOSE_ENOUGH)
    )
    return _Candidates(theta, np.where(matrices.finite(hessian), value, np.nan), -hessian, status == Status.CONVERGED)


def _least_squares_step(theta: Floats, sums: _EulerSums, sizes: Integers, options: Options) -> tuple[Floats, Floats]:
    """The new point, and about how many standard errors away it is."""
    equation = options.model._equation
    role, stepped = roles(equation), theta.copy()
    linear = np.flatnonzero(options.among_free(role.linear))
    score = sums.drift_score[:, linear]
    step = matrices.times(matrices.invert_regularised(matrices.restricted(sums.drift_information, linear)), score)
    stepped[:, linear] += np.where(np.isfinite(step), step, 0)
    if role.pair and set(role.pair) <= set(linear):  # κ(α - x) is linear in κ and κα, so this step solves it
        rate, level = role.pair
        shift = (stepped[:, level] - theta[:, level]) * theta[:, rate] / stepped[:, rate]
        stepped[:, level] = theta[:, level] + np.where(np.isfinite(shift), shift, 0)
    for p in role.linear & set(parameters(equation.diffusion)):  # a change of sign could spoil the diffusion
        stepped[:, p] = np.where(stepped[:, p] * theta[:, p] > 0, stepped[:, p], theta[:, p] / 4)

    explained = matrices.dot(step, score)
    # What the drift's step leaves unexplained, unless that is lost in rounding.
    variance = np.fmax(sums.squares - explained, 1e-9 * sums.squares) / sizes
    change = np.sqrt(explained / variance)
    if (scaled := options.among_free({role.scale} if role.scale in options.free else role.coefficients)).any():
        degree = matrices.dot(sums.log_diffusion_slope[:, scaled], theta[:, scaled]) / sizes
        factor = variance ** (0.5 / np.copysign(np.maximum(np.abs(degree), 0.25), degree))
        stepped[:, scaled] *= np.where((factor > 0) & (factor < np.inf), factor, 1)[:, None]
        change += np.abs(np.log(variance)) * np.sqrt(sizes / 2)
    return stepped, change
