"""The bootstrap of a fit with values for each path.

On short paths the bias is large and itself depends on the shared parameters. So the replications are not simulated at
the estimate, but at the shared values whose fits give the estimate on average.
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
from amle._search.newton import Status
from amle._search.problem import Options
from amle._search.separate import fit_separately
from amle._search.tasks import run_batches
from amle._search.verdict import Verdict

_ROUNDS, _MOST_IN_A_BATCH = 4, 16
_PILOT_PATHS = 4000  # in each round


@dataclass(frozen=True)
class _Recipe:
    replications: PooledReplications
    sample: Pooled
    separate: Integers

    def __len__(self) -> int:
        return len(self.replications)


@np.errstate(all="ignore")
def separate_bootstrap(fitted: SeparateFitted, reps: int, seed: Any, executor: Any) -> tuple[pd.DataFrame, Floats]:
    """The replications, and the values of ``fitted.params`` that they were simulated at."""
    random, shared, theta = generator(seed), fitted.options.free, fitted.process.theta.copy()
    options, thetas = from_the_estimate(fitted.data.options, theta), fitted.fit.solution.theta

    def replicate(thetas: Floats, count: int) -> pd.DataFrame:
        process, driven = fitted.as_one_process(fitted.pooled, thetas)
        assert isinstance(driven, Pooled)
        planned = batches(count, driven.nobs, random, _MOST_IN_A_BATCH)
        recipes = [
            _Recipe(PooledReplications(process, driven, *each), fitted.pooled, fitted.data.separate) for each in planned
        ]
        rows = [row for part in run_batches(_fit, recipes, options, executor, "replications") for row in part]
        table = pd.DataFrame([fitted.listed(own) for own, _ in rows], columns=fitted.params)
        return table.join(pd.DataFrame([verdict for _, verdict in rows]))

    names = [fitted.options.model.params[p] for p in shared]
    pilot = int(np.clip(_PILOT_PATHS // len(thetas), 2, max(reps // _ROUNDS, 2)))
    for _ in range(_ROUNDS if names else 0):
        table = replicate(thetas, pilot)
        theta[shared] += fitted.process.theta[shared] - table.loc[table["converged"], names].mean().to_numpy()
        solution = fitted.data.solve(fitted.density, np.clip(theta, options.lower, options.upper))
        if not np.isfinite(solution.sums.value).all():
            break
        thetas = solution.theta
    return replicate(thetas, reps), fitted.listed(thetas)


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
