"""The parametric bootstrap."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from amle._data.numbers import as_count, as_probability
from amle._data.observations import Observations
from amle._errors import ConvergenceWarning, ModelError, warn
from amle._inference.replications import Replications, plan
from amle._law.process import Process
from amle._modelling.roles import roles
from amle._search.problem import Options
from amle._search.tasks import run_batches

# More unreliable replications than this share can move the tails of the intervals.
_TOLERATED_UNRELIABLE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The outcome of ``FitResult.bootstrap``.

    Attributes
    ----------
    params : Series
        The estimates less their ``bias``.
    bias, bse : Series
        The mean error and the standard deviation of the replications that converged.
    replications : DataFrame
        Every replication, as ``fit_many`` gives them.
    failed, unreliable : int
        Replications that did not converge and are left out; and that converged with a warning and are kept.
    """

    params: pd.Series
    bias: pd.Series
    bse: pd.Series
    replications: pd.DataFrame
    failed: int
    unreliable: int

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Basic bootstrap intervals: the replications' quantiles reflected about the estimate."""
        tail = as_probability(alpha, "alpha") / 2
        draws = self.replications.loc[self.replications["converged"], self.params.index]
        twice = (2 * (self.params + self.bias)).where(self.bse.notna())
        return pd.DataFrame({"lower": twice - draws.quantile(1 - tail), "upper": twice - draws.quantile(tail)})

    def __repr__(self) -> str:
        columns = {
            "estimate": self.params + self.bias,
            "bias": self.bias,
            "corrected": self.params,
            "std err": self.bse,
        }
        table = pd.DataFrame(columns).join(self.conf_int().add_suffix(" 95%"))
        counts = f"{len(self.replications)} replications, {self.failed} failed, {self.unreliable} unreliable"
        return f"Parametric bootstrap: {counts}\n{table.to_string(float_format='{:.4g}'.format)}"


def bootstrap(
    process: Process, sample: Observations, options: Options, reps: int, seed: Any, executor: Any
) -> Bootstrap:
    batches = plan(process, as_count(reps, "reps", 2), sample.nobs, sample.steps, float(sample.values[0]), seed)
    frames = run_batches(_fit_replications, batches, replace(options, start={}), executor, "replications")
    table, names = pd.concat(frames, ignore_index=True), list(process.model.params)
    draws, estimate = table.loc[table["converged"], names], pd.Series(process.theta, names)
    failed, unreliable = len(table) - len(draws), int((table["converged"] & ~table["reliable"]).sum())
    if len(draws) < 2:
        raise ModelError(f"The bootstrap failed in {failed} of {reps} replications. {table['message'].max()}")
    if failed or unreliable > _TOLERATED_UNRELIABLE * reps:
        warn(
            f"Of {reps} replications, {failed} did not converge and are left out, and {unreliable} are "
            "unreliable and are kept. The reasons are in replications['message'].",
            ConvergenceWarning,
        )
    is_free = np.isin(np.arange(len(names)), options.free)
    bias = (draws.mean() - estimate).where(is_free, 0)
    corrected, rate = estimate - bias, roles(process.model._equation).rate
    impossible = (corrected < options.lower) | (corrected > options.upper)
    if rate is not None and corrected.iloc[rate] <= 0 < estimate.iloc[rate]:
        impossible.iloc[rate] = True
    if impossible.any():
        warn(
            f"The bias of {', '.join(corrected.index[impossible])} is so large that the corrected value is past a "
            "bound or shows no mean reversion. The series is too short to measure it.",
            ConvergenceWarning,
        )
    return Bootstrap(corrected, bias, draws.std().where(is_free), table, failed, unreliable)


def _fit_replications(replications: Replications, options: Options) -> pd.DataFrame:
    return replications.simulate(options.threads).fit(options)
