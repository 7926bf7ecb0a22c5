"""The covariance of the estimates, of each ``cov_type``."""

import numpy as np

from amle._arrays import Floats
from amle._likelihood.density import Density
from amle._likelihood.transitions import Moves
from amle._search import matrices
from amle._search.estimates import Estimates
from amle._search.problem import Batch, Options


@np.errstate(all="ignore")
def covariance(estimates: Estimates, batch: Batch, options: Options, cov_type: str) -> Floats:
    """Of the free parameters, for each series."""
    entangled = estimates.entangled
    result = matrices.covariance(estimates.outer if cov_type == "opg" else estimates.information, entangled)
    if cov_type in ("sandwich", "hac"):
        result = result @ (estimates.outer if cov_type == "sandwich" else _long_run(estimates, batch, options)) @ result
    result = (result + result.transpose(0, 2, 1)) / 2
    if entangled.any():
        result[entangled[:, :, None] | entangled[:, None, :]] = np.nan
        matrices.writable_diagonal(result)[entangled] = np.inf
    return result


def _long_run(estimates: Estimates, batch: Batch, options: Options) -> Floats:
    result = np.full(estimates.outer.shape, np.nan)
    for row in np.flatnonzero(np.isfinite(estimates.llf)).tolist():
        density = estimates.density(options.model._equation, row)
        result[row] = sum(batch.data.each(row, _newey_west, density, estimates.theta[row], options))
    return result


def _newey_west(moves: Moves, density: Density, theta: Floats, options: Options) -> Floats:
    """Bartlett's weights, as the outer product of moving sums of the scores."""
    scores = moves.rows(density.request("scores"), theta, options.threads)[0][1 + options.free]
    width = 1 + max(map(bandwidth, scores), default=0)
    running = np.cumsum(np.pad(scores, ((0, 0), (width, width - 1))), axis=1)
    moving = running[:, width:] - running[:, :-width]
    return moving @ moving.T / width


def bandwidth(score: Floats) -> int:
    """The number of lags, by the rule of Newey and West (1994), and at most a tenth of the series."""
    n = len(score)
    lags = np.arange(1, min(int(4 * (n / 100) ** (2 / 9)), n - 1) + 1)
    products = np.array([score[lag:] @ score[:-lag] for lag in lags])
    ratio = 2 * (lags @ products) / (score @ score + 2 * products.sum())
    return int(np.fmin(1.1447 * (np.nan_to_num(ratio) ** 2 * n) ** (1 / 3), n / 10))
