"""Integrals over the transition law of any model: its distribution function, and rules for expectations."""

import numpy as np

from amle._arrays import Floats
from amle._errors import ApproximationWarning, ModelError, warn
from amle._kernels.rules import gauss_legendre
from amle._law.line import Line
from amle._law.process import Process
from amle._likelihood import composed, numerical
from amle._likelihood.density import Density
from amle._likelihood.transitions import Moves

_AT_A_TIME = 1 << 16
# A rule has Gauss nodes between the quantiles of these normal scores. The quantiles need not be accurate.
_SCORES, _NODES, _MOST_ROUNDS = np.linspace(-6.5, 6.5, 11), 8, 24


@np.errstate(all="ignore")
def normal_scores(process: Process, moves: Moves, threads: int) -> Floats:
    """Φ⁻¹ of the conditional distribution function at the end of each move."""
    equation, scores, unresolved = process.model._equation, np.full(moves.length, np.nan), 0
    x0, x1, steps = (np.broadcast_to(moves.columns[name], moves.length) for name in ("x0", "x1", "dt"))
    for start in range(0, len(x0), _AT_A_TIME):
        rows = np.arange(start, min(start + _AT_A_TIME, len(x0)))
        law, times = process.exact_law, steps[rows]
        if equation.inputs:
            law, times = process.exact_steps(times, moves.chosen(rows).columns) or (None, times)
        if law is not None:
            scores[rows] = law.normal_scores(x0[rows], x1[rows], times)
        if len(rows := rows[~np.isfinite(scores[rows])]):
            method = composed if equation.has_time else numerical
            scores[rows], count = method.normal_scores(moves.chosen(rows), equation, process.theta, threads)
            unresolved += count
    if not np.isfinite(scores).all():
        first = int(np.argmin(np.isfinite(scores)))
        raise ModelError(f"The law of {process} is undefined for the move from {x0[first]:g} to {x1[first]:g}.")
    if unresolved:
        warn(f"{unresolved} residuals are too extreme to compute, and are larger than shown.", ApproximationWarning)
    return scores


@np.errstate(all="ignore")
def transition_rule(process: Process, line: Line, x0: Floats, dt: float, threads: int) -> tuple[Floats, Floats]:
    """A row of states and of probabilities for each ``x0``. All lie on the line."""
    equation, law = process.model._equation, process.exact_law
    if law is not None:
        x, widths = law.nodes(x0, dt)
        log_density = log_densities(process, Density(equation, "exact"), x0, x, dt, threads)
        return x, np.nan_to_num(np.exp(log_density) * process.diffusion(x) * widths)
    edges, (abscissas, weights) = _quantiles(process, line, x0, dt, threads), gauss_legendre(_NODES)
    lengths = np.diff(edges)[:, :, None]
    at = line.at((edges[:, :-1, None] + lengths * abscissas).reshape(len(x0), -1))
    log_density = log_densities(process, Density(equation, "numerical").rough(), x0, at.x, dt, threads)
    return at.x, np.nan_to_num(np.exp(log_density) * at.stretch * (lengths * weights).reshape(len(x0), -1))


def log_densities(process: Process, density: Density, x0: Floats, x: Floats, dt: float, threads: int) -> Floats:
    """For a row of states after each ``x0``; ``-inf`` where the density is undefined."""
    [values], _ = _moves(x0, x, dt).rows(density.request("value"), process.theta, threads)
    return np.where(values < np.inf, values, -np.inf).reshape(x.shape)


def _moves(x0: Floats, x: Floats, dt: float) -> Moves:
    return Moves.whole(x0=np.repeat(x0, x.shape[1]), x1=x.ravel(), dt=dt)


def _quantiles(process: Process, line: Line, x0: Floats, dt: float, threads: int) -> Floats:
    """In u. The normal score is nearly linear in it, so each round interpolates the scores of the round before."""
    start = line.locate(x0)
    spread = np.minimum(np.sqrt(dt / line.at(start).slowness), 1)
    u = start[:, None] + np.outer(spread / 2, _SCORES)
    usable = np.clip(line.locate(np.array(line.ends) + np.array([1e-12, -1e-12]) * np.abs(line.ends)), *line.limits)
    lowest, highest = np.where(np.isnan(usable), line.limits, usable)
    waiting = np.arange(len(x0))
    for _ in range(_MOST_ROUNDS):
        u = np.clip(u, lowest, highest)
        moves = _moves(x0[waiting], line.at(u[waiting]).x, dt)
        found, _ = numerical.normal_scores(moves, process.model._equation, process.theta, threads, mends=False)
        found = found.reshape(len(waiting), -1)
        found = np.where(np.isnan(found), np.copysign(np.inf, u[waiting] - start[waiting, None]), found)
        scores = np.maximum.accumulate(np.clip(found, -40, 40), axis=1)
        is_placed = (np.abs(scores - _SCORES) < 0.5) | (u[waiting] <= lowest) | (u[waiting] >= highest)
        unsettled = ~is_placed.all(axis=1)
        for row, own in zip(waiting[unsettled], scores[unsettled], strict=True):
            u[row] = _interpolated(u[row], own)
        if not len(waiting := waiting[unsettled]):
            break
    return np.clip(u, lowest, highest)


def _interpolated(u: Floats, scores: Floats) -> Floats:
    """Beyond the known points it follows their last slope, but for no more than twice their span."""
    reach, slopes = 2 * (u[-1] - u[0]), np.diff(scores) / np.maximum(np.diff(u), 1e-300)
    lowest, highest = min(scores[0] - reach * slopes[0], _SCORES[0]), max(scores[-1] + reach * slopes[-1], _SCORES[-1])
    wider = np.array([lowest, *scores, highest]) + 1e-9 * np.arange(len(u) + 2)
    return np.interp(_SCORES, wider, [u[0] - reach, *u, u[-1] + reach])
