"""The bootstrap of a fit with values for each path.

On short paths the bias is large and itself depends on the shared parameters. So the replications are not simulated at
the estimate, but at the shared values whose paths have their maximum at the estimate on average.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Floats, Integers
from amle._data.numbers import generator
from amle._data.pooled import Pooled
from amle._inference.replications import PooledReplications, batches, from_the_estimate
from amle._inference.separate_fitted import SeparateFitted
from amle._likelihood.density import ONLY_SERIES
from amle._search import matrices
from amle._search.newton import Status
from amle._search.problem import Options
from amle._search.separate import Solution, fit_separately, separated
from amle._search.tasks import run_batches
from amle._search.verdict import Verdict

_ROUNDS, _MOST_IN_A_BATCH = 12, 16
_CLOSE_ENOUGH, _NUDGE = 0.2, 2.0  # standard errors
_ENOUGH_TO_TELL_A_SPREAD = 20  # paths
_PILOTS = (8, 32)  # the least and the most replications in a round


@dataclass(frozen=True)
class _Recipe:
    replications: PooledReplications
    sample: Pooled
    separate: Integers

    def __len__(self) -> int:
        return len(self.replications)


@np.errstate(all="ignore")
def separate_bootstrap(
    fitted: SeparateFitted, reps: int, seed: Any, executor: Any
) -> tuple[pd.DataFrame, Floats, Floats]:
    """The replications; and for each of ``fitted.params``, the value that they were simulated at, and the factor by
    which the corrected estimate is less certain than a replication."""
    random, options = generator(seed), from_the_estimate(fitted.data.options, fitted.process.theta)
    thetas, widening = _matching_values(fitted, int(np.clip(reps, *_PILOTS)), int(random.integers(2**63)))
    recipes = [_Recipe(each, fitted.pooled, fitted.data.separate) for each in _planned(fitted, thetas, reps, random)]
    rows = [row for part in run_batches(_fit, recipes, options, executor, "replications") for row in part]
    table = pd.DataFrame([fitted.listed(own) for own, _ in rows], columns=fitted.params)
    return table.join(pd.DataFrame([verdict for _, verdict in rows])), fitted.listed(thetas), fitted.listed(widening)


def _planned(fitted: SeparateFitted, thetas: Floats, count: int, seed: Any) -> list[PooledReplications]:
    process, driven = fitted.as_one_process(fitted.pooled, thetas)
    assert isinstance(driven, Pooled)
    return [PooledReplications(process, driven, *each) for each in batches(count, driven.nobs, seed, _MOST_IN_A_BATCH)]


def _matching_values(fitted: SeparateFitted, pilots: int, seed: int) -> tuple[Floats, Floats]:
    """A row of θ for each path, by Broyden's method, and the widening. Every round draws the same random numbers."""
    shared, options, estimate = fitted.options.free, fitted.data.options, fitted.process.theta
    errors, widening = fitted.errors("hessian")[shared], np.ones(fitted.fit.solution.theta.shape)
    if not len(shared) or not np.isfinite(errors).all():
        return fitted.fit.solution.theta, widening

    def tried(shift: Floats) -> tuple[Floats, Floats]:
        theta = estimate.copy()
        theta[shared] += shift * errors
        solution = fitted.data.solve(fitted.density, np.clip(theta, options.lower, options.upper))
        if not np.isfinite(solution.sums.value).all():
            return solution.theta, shift * np.nan
        thetas = _without_their_noise(fitted, solution)
        return thetas, _mean_step(fitted, thetas, pilots, seed) / errors

    shift, slopes = np.zeros(len(shared)), np.eye(len(shared))
    (thetas, miss), share = tried(shift), 1.0
    for _ in range(_ROUNDS):
        if not np.abs(miss).max() > _CLOSE_ENOUGH:
            break
        step = -share * np.linalg.lstsq(slopes, miss, rcond=None)[0]
        new_thetas, new_miss = tried(shift + step)
        if np.isfinite(new_miss).all():
            slopes += np.outer(new_miss - miss - slopes @ step, step) / (step @ step)
        if new_miss @ new_miss < miss @ miss:
            shift, thetas, miss, share = shift + step, new_thetas, new_miss, 1.0
        else:
            share /= 2
    if np.abs(shift).max() > 1:  # where the mean estimate follows the truth slowly, it tells less about it
        slopes = np.transpose([tried(shift + _NUDGE * unit)[1] - miss for unit in np.eye(len(shared))]) / _NUDGE
        if np.isfinite(slopes).all():
            inverse, correlation = np.linalg.pinv(slopes), fitted.covariance("hessian")[np.ix_(shared, shared)]
            widening[:, shared] = np.sqrt(np.diag(inverse @ (correlation / np.outer(errors, errors)) @ inverse.T))
    return thetas, np.maximum(widening, 1)


def _mean_step(fitted: SeparateFitted, thetas: Floats, count: int, seed: int) -> Floats:
    """Of Newton's from the estimate, on simulated paths. Unlike a whole fit, it is there for every replication."""
    data, estimate, scores = fitted.data, fitted.process.theta, []
    for replications in _planned(fitted, thetas, count, seed):
        values, lost = replications.draw(data.options.threads)
        for own in (each for row, each in enumerate(values) if row not in lost):
            again = separated(
                replace(fitted.pooled, values=own), data.separate, data.options, fitted.fit.solution.theta
            )
            scores.append(
                fitted.density.sums("curvature", again, estimate[None], ONLY_SERIES, data.options.threads).score[0]
            )
    usable = [score[fitted.options.free] for score in scores if np.isfinite(score).all()]
    mean = np.mean(usable, axis=0) if 2 * len(usable) > count else fitted.options.free * np.nan
    return matrices.invert(fitted.estimates.information)[0] @ mean


def _without_their_noise(fitted: SeparateFitted, solution: Solution) -> Floats:
    """Estimates for short paths are spread wider than the true values, and paths from them would show too little bias.
    So each is drawn towards what the first value of its path predicts, until the spread is right."""
    thetas, separate, options = solution.theta.copy(), fitted.data.separate, fitted.data.options
    if len(thetas) < _ENOUGH_TO_TELL_A_SPREAD:
        return thetas
    noise = matrices.diagonal(matrices.invert(-matrices.restricted(solution.sums.matrix, separate)))
    first = fitted.pooled.values[fitted.pooled.first]
    design = np.column_stack([np.ones(len(first)), first - first.mean()])
    for p, variance in zip(separate, noise.T, strict=True):
        if not np.isfinite(variance).all():
            continue
        own, weights = thetas[:, p], (variance + np.median(variance)) ** -0.5
        line = design @ np.linalg.lstsq(design * weights[:, None], own * weights, rcond=None)[0]
        spread = max(np.average((own - line) ** 2 - variance, weights=weights**2), 0)
        drawn = line + (own - line) * np.sqrt(spread / (spread + variance))
        thetas[:, p] = np.clip(drawn, max(own.min(), options.lower[p]), min(own.max(), options.upper[p]))
    return thetas


def _fit(recipe: _Recipe, options: Options) -> list[tuple[Floats, dict[str, Any]]]:
    (values, lost), rows = recipe.replications.draw(options.threads), []
    for row, own in enumerate(values):
        if row in lost:
            nothing = np.full((len(recipe.sample.paths), len(options.model.params)), np.nan)
            rows.append((nothing, {"llf": np.nan, "converged": False, "reliable": False, "message": lost[row]}))
            continue
        fit = fit_separately(replace(recipe.sample, values=own), recipe.separate, options)
        message = " ".join(reason.text for reason in Verdict(fit.estimates, fit.batch, fit.options).reasons(0))
        converged = fit.estimates.status[0] == Status.CONVERGED
        rows.append(
            (
                fit.solution.theta,
                {"llf": fit.estimates.llf[0], "converged": converged, "reliable": not message, "message": message},
            )
        )
    return rows
