"""How far an estimate is from the full maximum-likelihood estimate, by the Newton step that higher orders take.

The judges are log-expansions: they are finite everywhere, and they converge faster than the truncated sum,
which also has the exponential's series to cut short.
"""

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._estimation import matrices
from amle._estimation.density import Density, Transitions
from amle._estimation.problem import FIRST_AUTOMATIC_ORDER, Options
from amle._modelling.request import ORDERS_TO_JUDGE

# If the highest judge moves the estimate less than this, the one below it cannot change the verdict.
_PLAINLY_SETTLED = 0.005


def judge_of(density: Density, ahead: int = ORDERS_TO_JUDGE) -> Density:
    return Density(density.equation, "log_expansion", (density.order or FIRST_AUTOMATIC_ORDER) + ahead)


def approximation_error(
    data: Transitions,
    series: Integers,
    density: Density,
    theta: Floats,
    score: Floats,
    covariance: Floats,
    ignored: Flags,
    options: Options,
) -> Floats:
    """In standard errors; ``covariance`` and ``ignored`` are for the free parameters."""
    if density.method == "exact":
        return np.zeros(len(series))
    error_bars = np.sqrt(matrices.diagonal(covariance))

    def step(ahead: int, rows: Integers) -> Floats:
        judged = judge_of(density, ahead).sums("gradient", data, theta[rows], series[rows], options.threads)
        shift = matrices.times(covariance[rows], (judged.score - score[rows])[:, options.free])
        shift[~np.isfinite(judged.value)] = np.nan
        return np.where(ignored[rows], 0, shift / error_bars[rows])

    last = step(ORDERS_TO_JUDGE, np.arange(len(series)))
    error = matrices.largest(last)
    if len(doubtful := np.flatnonzero(error > _PLAINLY_SETTLED)):
        # Judges that disagree show a series that has not settled, even if each alone moves little.
        before = step(ORDERS_TO_JUDGE - 1, doubtful)
        error[doubtful] = np.maximum(error[doubtful], matrices.largest(before - last[doubtful]))
    return np.where(np.isnan(error), np.inf, error)
