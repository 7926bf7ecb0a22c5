"""The maximum of the exact or the numerical likelihood.

It cannot run away, but Euler's estimate can be an absurd start: after a value next to a boundary, where the diffusion
nearly vanishes, an ordinary move counts as thousands of standard deviations. So there are several starts.
"""

from dataclasses import replace

import numpy as np

from amle._arrays import Floats, Integers
from amle._densities.request import MIDWAY
from amle._likelihood.density import Density
from amle._modelling.roles import roles
from amle._search import matrices
from amle._search.estimates import Estimates, fit_with
from amle._search.local_fit import local_fit
from amle._search.problem import Batch, Options
from amle._search.starts import Start, find_starts, given_start, thinned

# At the power ½ of x in the diffusion, the boundary changes its kind, and the likelihood can have a mode on each side.
_TURNING_POWER, _NEAR_THE_TURN = 0.5, 0.6


def true_fit(
    density: Density, batch: Batch, series: Integers, points: list[Floats], start: Start, options: Options
) -> Estimates:
    """Climb from the likeliest start, and from the next for as long as that fails. ``points`` are further starts."""
    # Taking the diffusion midway is biased, but no move can then weigh without bound.
    midway = replace(options, euler_form=MIDWAY)
    points = [start.theta[series], find_starts(batch, midway, series).theta, *points]
    powers = dict.fromkeys(sorted(roles(density.equation).exponents - set(options.fixed)), _TURNING_POWER)
    powers = {p: power for p, power in powers.items() if options.lower[p] <= power <= options.upper[p]}
    held = replace(midway, fixed=options.fixed | powers)
    if powers:  # on a short series, a free one can silence the noise at a few values that the drift then fits
        points.append(at_the_turn := find_starts(batch, held, series).theta)
    if options.start and len(options.start) == len(options.free):
        points.append(given_start(start, options)[series])
    values = np.array([density.rough().values(thinned(batch).data, point, series, options.threads) for point in points])
    ranks, rows = np.argsort(-values, axis=0, kind="stable"), np.arange(len(series))  # NaN comes last
    ordered, is_possible = np.array(points)[ranks, rows], np.isfinite(values[ranks, rows])
    best = fit_with(density, batch, series, ordered[0], start, options)

    def try_from(theta: Floats, again: Integers) -> None:
        goal = np.full(len(start.theta), -np.inf)
        goal[series] = best.merit
        other = fit_with(density, batch, series[again], theta, start._replace(goal=goal), options)
        better = (other.merit > best.merit[again]) | np.isnan(best.llf[again])
        best.put(again[better], other.take(better))

    tried = len(points) if start.others is None else 2  # a search has better starts to offer
    for theta, possible in zip(ordered[1:tried], is_possible[1:tried], strict=True):
        if len(again := np.flatnonzero((~best.is_settled | best.entangled.any(axis=1)) & possible)):
            try_from(theta[again], again)
    if powers:
        is_near = (best.theta[:, list(powers)] < _NEAR_THE_TURN).any(axis=1)
        if len(again := np.flatnonzero(is_near & matrices.finite(at_the_turn))):
            try_from(local_fit(batch, series[again], density, at_the_turn[again], start, held).theta, again)
    return best
