"""A start that is all but the estimate, for long series of a model with a closed-form expansion."""

from dataclasses import replace

import numpy as np

from amle._arrays import Floats, any_of, rows_where
from amle._likelihood.summarised import Summarised
from amle._search.judge import judge_of
from amle._search.local_fit import climb, ends_with_everything
from amle._search.newton import Status
from amle._search.problem import Batch, Options
from amle._search.starts import Start

_LONG = 1 << 15  # transitions; passes over fewer cost less than one more climb
_FARTHEST = 100  # from zero, in ranges of the data. Beyond it, sums of powers of the data lose too many digits.


def with_a_near_start(batch: Batch, theta: Floats, start: Start, options: Options) -> tuple[Batch, Floats]:
    """It is the maximum of the judge. The batch that comes back spares passes from there on."""
    density, chosen = options.density, batch.data.sizes >= _LONG
    if not any_of(chosen) or not ends_with_everything(density, batch):
        return batch, theta
    if not any_of(chosen := chosen & (np.maximum(batch.high, -batch.low) < _FARTHEST * (batch.high - batch.low))):
        return batch, theta
    batch = replace(batch, data=Summarised(batch.data, chosen, judge_of(density), density, options.threads))
    series, theta = rows_where(chosen), theta.copy()
    top = climb(batch, series, judge_of(density), theta[series], start, options)
    theta[series] = np.where((top.status == Status.CONVERGED)[:, None], top.theta, theta[series])
    return batch, theta
