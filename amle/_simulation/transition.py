"""Integrals over the transition law of any model: its distribution function, and rules for expectations."""

import numpy as np
from scipy import special

from amle._arrays import Floats
from amle._kernels.panel import Panel
from amle._kernels.rules import gauss_legendre
from amle._law.process import Process
from amle._likelihood.density import Density
from amle._simulation import substeps

# An expansion is trusted for a transition if its density integrates to one this closely.
_MASS_TOLERANCE = 2e-3
_ORDERS_TO_TRY = (2, 4)
_LINE_NODES = 16
_TAIL_NODES, _TAIL_DEPTH = 12, 7.0  # the tail is followed for this many standard deviations
# For transitions on which no expansion is trusted. Paths near a boundary take thousands of sub-steps each.
_LEAST_DRAWS, _MOST_DRAWS, _SUBSTEP_BUDGET = 9, 999, 30_000_000
_AT_A_TIME = 1 << 13


@np.errstate(all="ignore")
def normal_scores(process: Process, x0: Floats, x1: Floats, dt: Floats | float, threads: int) -> Floats:
    """Φ⁻¹ of the conditional distribution function at ``x1``."""
    scores, steps = np.full(len(x0), np.nan), np.broadcast_to(dt, len(x0))
    for start in range(0, len(x0), _AT_A_TIME):
        rows = np.arange(start, min(start + _AT_A_TIME, len(x0)))
        if process.exact_law is not None:
            scores[rows] = process.exact_law.normal_scores(x0[rows], x1[rows], steps[rows])
        for order in _ORDERS_TO_TRY:
            if len(rows := rows[~np.isfinite(scores[rows])]):
                density = Density(process.model._equation, "log_expansion", order)
                scores[rows] = _integrated_scores(process, density, x0[rows], x1[rows], steps[rows], threads)
    if len(rows := np.flatnonzero(~np.isfinite(scores))):
        scores[rows] = _ranked_scores(process, x0[rows], x1[rows], steps[rows], threads)
    return scores


def _ranked_scores(process: Process, x0: Floats, x1: Floats, steps: Floats, threads: int) -> Floats:
    """From each value's rank among simulated ones. A random place within the rank makes the score exactly normal."""
    random, below = np.random.default_rng(0), np.zeros(len(x0))

    def draw(count: int) -> int:
        work = 0
        for step in np.unique(steps):
            rows = np.flatnonzero(steps == step)
            paths = np.repeat(x0[rows], 2 * count).reshape(-1, 2)
            work += substeps.extend(process, paths, step, random, threads)
            below[rows] += (paths[:, 1].reshape(-1, count) < x1[rows, None]).sum(axis=1)
        return work

    more = min(_LEAST_DRAWS * (_SUBSTEP_BUDGET // draw(_LEAST_DRAWS)), _MOST_DRAWS - _LEAST_DRAWS)
    if more:
        draw(more)
    return special.ndtri((below + random.random(len(x0))) / (_LEAST_DRAWS + more + 1))


@np.errstate(all="ignore")
def transition_rule(process: Process, x0: Floats, dt: float, threads: int) -> tuple[Floats, Floats]:
    """A row of states and of probabilities for each ``x0``. A row that no expansion can give is all zero."""
    equation, law = process.model._equation, process.exact_law
    if law is not None:
        x, widths = law.nodes(x0, dt)
        log_density = log_densities(process, Density(equation, "exact"), x0, x, np.full(len(x0), dt), threads)
        return x, np.nan_to_num(np.exp(log_density) * process.diffusion(x) * widths)
    steps = np.full(len(x0), dt)
    u, log_widths = _whole_line(process, x0, steps)
    probabilities = np.zeros(u.shape)
    for order in _ORDERS_TO_TRY:  # the last order that passes wins
        density = Density(equation, "log_expansion", order)
        found = np.exp(_log_densities_in_u(process, density, x0, u, steps, threads) + log_widths)
        trusted = np.abs(found.sum(axis=1) - 1) < _MASS_TOLERANCE
        probabilities[trusted] = found[trusted] / found[trusted].sum(axis=1, keepdims=True)
    return process.from_line(u)[0], probabilities


def log_densities(process: Process, density: Density, x0: Floats, x: Floats, steps: Floats, threads: int) -> Floats:
    """For a row of states after each ``x0``; ``-inf`` where the density is undefined."""
    width = x.shape[1]
    panel = Panel.whole(x0=np.repeat(x0, width), x1=x.ravel(), dt=np.repeat(steps, width))
    [values], _ = panel.rows(density.request("value"), process.theta, threads)
    return np.where(values < np.inf, values, -np.inf).reshape(x.shape)


def _log_densities_in_u(
    process: Process, density: Density, x0: Floats, u: Floats, steps: Floats, threads: int
) -> Floats:
    x, stretch = process.from_line(u)
    return log_densities(process, density, x0, x, steps, threads) + np.log(stretch)


def _local_scale(process: Process, x: Floats, steps: Floats) -> tuple[Floats, Floats, Floats]:
    """u, and roughly the mean and the standard deviation of its move."""
    u = process.to_line(x)
    stretch = process.from_line(u)[1]
    spread = process.diffusion(x) / stretch * np.sqrt(steps)
    return u, np.clip(process.drift(x) / stretch * steps, -8 * spread, 8 * spread), spread


def _whole_line(process: Process, x0: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Nodes in u, and the logarithms of their weights."""
    u0, shift, spread = _local_scale(process, x0, steps)
    scores, weights = np.polynomial.hermite_e.hermegauss(_LINE_NODES)
    log_widths = np.log(weights) + scores**2 / 2
    return (u0 + shift)[:, None] + np.outer(spread, scores), log_widths + np.log(spread)[:, None]


def _integrated_scores(
    process: Process, density: Density, x0: Floats, x1: Floats, steps: Floats, threads: int
) -> Floats:
    """The nearer tail is integrated in logarithms, so an outlier gets a finite score. NaN where not trusted."""
    (u0, shift, spread0), (u1, _, spread1) = (_local_scale(process, x, steps) for x in (x0, x1))
    rough = 2 * (u1 - u0 - shift) / (spread0 + spread1)
    side, reach = np.where(rough > 0, 1, -1), (np.hypot(rough, _TAIL_DEPTH) - np.abs(rough)) * spread1
    abscissas, weights = gauss_legendre(_TAIL_NODES)
    tail = (u1[:, None] + np.outer(side * reach, abscissas), np.log(np.outer(reach, weights)))
    log_tail, log_mass = (
        special.logsumexp(_log_densities_in_u(process, density, x0, u, steps, threads) + log_widths, axis=1)
        for u, log_widths in (tail, _whole_line(process, x0, steps))
    )
    return np.where(np.abs(log_mass) < _MASS_TOLERANCE, -side * special.ndtri_exp(log_tail - log_mass), np.nan)
