"""The covariance of the estimates, of each ``cov_type``."""

import numpy as np

from amle._arrays import Flags, Floats, any_of
from amle._errors import ModelError
from amle._likelihood.density import Density
from amle._likelihood.transitions import Moves
from amle._search import matrices
from amle._search.estimates import Estimates
from amle._search.problem import Batch, Options

FROM_THE_DATA = ("hac", "cluster")  # the kinds that take another pass


def covariance(estimates: Estimates, batch: Batch, options: Options, cov_type: str) -> Floats:
    """Of the free parameters, for each series."""
    middle = variance_of_the_score(estimates, batch, options, cov_type)
    return from_matrices(estimates.information, middle, estimates.entangled, cov_type)


@np.errstate(all="ignore")
def from_matrices(information: Floats, middle: Floats, entangled: Flags, cov_type: str) -> Floats:
    result = matrices.covariance(middle if cov_type == "opg" else information, entangled)
    if cov_type not in ("opg", "hessian"):
        result = result @ middle @ result
    result = (result + result.transpose(0, 2, 1)) / 2
    if any_of(entangled):
        result[entangled[:, :, None] | entangled[:, None, :]] = np.nan
        matrices.writable_diagonal(result)[entangled] = np.inf
    return result


@np.errstate(all="ignore")
def variance_of_the_score(estimates: Estimates, batch: Batch, options: Options, cov_type: str) -> Floats:
    if cov_type not in FROM_THE_DATA:
        return estimates.outer
    if cov_type == "cluster" and (batch.paths is None or len(batch.paths) < 2):
        raise ModelError('cov_type="cluster" compares several paths, as fit_pooled has them. For one, use "hac".')
    result = np.full(estimates.outer.shape, np.nan)
    for row in np.flatnonzero(np.isfinite(estimates.llf)).tolist():
        arguments = estimates.density(options.model._equation, row), estimates.theta[row], options
        if batch.paths is None or cov_type == "hac":
            result[row] = sum(batch.data.each(row, _newey_west, *arguments))
        else:
            scores = np.hstack(batch.data.each(row, _scores, *arguments))
            totals = np.add.reduceat(scores, np.cumsum(batch.paths) - batch.paths, axis=1)
            result[row] = totals @ totals.T * len(batch.paths) / (len(batch.paths) - 1)
    return result


def _scores(moves: Moves, density: Density, theta: Floats, options: Options) -> Floats:
    return moves.rows(density.request("scores"), theta, options.threads)[0][1 + options.free]


def _newey_west(moves: Moves, density: Density, theta: Floats, options: Options) -> Floats:
    """Bartlett's weights, as the outer product of moving sums of the scores."""
    scores = _scores(moves, density, theta, options)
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
