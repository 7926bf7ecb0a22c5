"""Whether the moves contradict the steps that were inferred from the dates.

A robust look at the sizes of the moves clears nearly every series. One that it does not clear is fitted again on the
other clock. If its own clock is right, another gains more than c in log-likelihood with a chance below exp(-c).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from amle._arrays import Floats
from amle._likelihood.transitions import Moves
from amle._modelling.evaluation import evaluate
from amle._search.estimates import Estimates
from amle._search.estimator import estimate
from amle._search.problem import Batch, Options

_MOST_MOVES = 1 << 16
_DIFFERENT = 1.5  # the factor on the length of a step, from one clock to the other
_FAR = 2.0  # the factor by which the moves of those steps must be calmer or wilder, in variance
_SUSPICIOUS, _PLAINLY_BETTER = 1.5, 3.5  # in log-likelihood: of the robust look, and of the second fit
# News comes when markets are shut too: Treasury bill rates have three times the variance over a weekend.
_PLAINLY_BETTER_IF_WILDER = 10.0


class _Suspicion(NamedTuple):
    gain: Floats
    variance: Floats  # of the moves on which the clocks differ, over what their own clock implies
    steps: np.ndarray  # how many those are
    inflation: Floats  # of a likelihood ratio, by tails that are heavy on the other clock too


@np.errstate(all="ignore")
def wrong_clocks(estimates: Estimates, batch: Batch, options: Options) -> dict[int, str]:
    """The reason for each series whose moves plainly favour another clock."""
    texts: dict[int, str] = {}
    if not isinstance(batch.data, Moves):
        return texts
    best = np.zeros(len(estimates.llf))
    for advice, found in _suspicions(estimates.theta, batch.data, batch, options).items():
        is_far = np.abs(np.log(found.variance)) > np.log(_FAR)
        if not len(rows := np.flatnonzero((found.gain > _SUSPICIOUS) & is_far)):
            continue
        moves = replace(batch.data, columns={**batch.data.columns, "dt": batch.rivals[advice]})
        gains = estimate(replace(batch, data=moves).take(rows), options).merit - estimates.merit[rows]
        for row, gain in zip(rows.tolist(), gains.tolist(), strict=True):
            needed = (_PLAINLY_BETTER if found.variance[row] < 1 else _PLAINLY_BETTER_IF_WILDER) * found.inflation[row]
            if max(best[row], needed) < gain < np.inf:
                best[row], size = gain + 1, "calmer" if found.variance[row] < 1 else "wilder"
                texts[row] = (
                    f"The moves contradict the clock that was inferred. Those of {found.steps[row]:.0f} steps are far "
                    f"{size} than their length implies, with {found.variance[row]:.2g} times the variance, and the "
                    f"log-likelihood is {gain:.3g} higher with {advice}. Choose a clock."
                )
    return texts


def _suspicions(thetas: Floats, moves: Moves, batch: Batch, options: Options) -> dict[str, _Suspicion]:
    equation, sample = options.model._equation, moves.thinned(np.minimum(moves.sizes, _MOST_MOVES))
    owners, places = sample.places()
    x0, x1, dt = (np.broadcast_to(moves.columns[name], moves.length)[places] for name in ("x0", "x1", "dt"))
    theta = thetas.T[:, owners] if len(thetas) > 1 else thetas[0]
    scaled = np.abs(x1 - x0) / evaluate(
        equation.diffusion, theta, x0, {name: np.asarray(moves.columns[name])[places] for name in equation.inputs}
    )

    def mean(values: Floats, weights: Floats | float = 1.0) -> Floats:
        return np.bincount(owners, values * weights) / np.bincount(owners, weights + 0 * values)

    def laplace_llf(steps: Floats) -> Floats:
        return -sample.sizes * (np.log(mean(scaled / np.sqrt(steps))) + mean(np.log(steps)) / 2)

    # The drift is left out: fitted on a wrong clock, a fast reversion can explain calm nights away.
    sizes, own_llf, result = scaled / np.sqrt(dt), laplace_llf(dt), {}
    for advice, column in batch.rivals.items():
        steps = column[places]
        if not ((gain := laplace_llf(steps) - own_llf) > _SUSPICIOUS).any():
            continue
        longer, shorter = 1.0 * (steps > _DIFFERENT * dt), 1.0 * (dt > _DIFFERENT * steps)
        wild, calm = ((mean(sizes, group) / mean(sizes, 1 - group)) ** 2 for group in (longer, shorter))
        is_wild = np.nan_to_num(wild) > np.nan_to_num(1 / calm)
        counts = np.where(is_wild, np.bincount(owners, longer), np.bincount(owners, shorter))
        kurtosis = mean(scaled**4 / steps**2) / mean(scaled**2 / steps) ** 2
        result[advice] = _Suspicion(gain, np.where(is_wild, wild, calm), counts, np.maximum((kurtosis - 1) / 2, 1))
    return result
