"""The parametric bootstrap."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Floats
from amle._data.numbers import as_count, as_probability
from amle._data.pooled import Pooled
from amle._errors import ConvergenceWarning, ModelError, warn
from amle._inference.fitted import Fitted
from amle._inference.replications import PooledReplications, Replications, batches, from_the_estimate, plan
from amle._inference.separate_bootstrap import separate_bootstrap
from amle._inference.separate_fitted import SeparateFitted
from amle._modelling.roles import roles
from amle._search.problem import Options
from amle._search.tasks import run_batches

# More unreliable replications than this share can move the tails of the intervals.
_TOLERATED_UNRELIABLE = 0.05
# Failures come from the tails, so with more than this share the quantiles of the rest mean nothing.
_TOLERATED_FAILED = 0.1
# A standard deviation this many times that of the middle half shows tails too heavy for a mean.
_WILD = 4


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The outcome of ``FitResult.bootstrap``.

    Attributes
    ----------
    params : Series
        The estimates less their ``bias``.
    bias, bse : Series
        The mean error and the standard deviation of the replications that did not fail. Where a few wild ones
        would decide those, the median error and the standard deviation that the quartiles imply, with a warning.
        With ``separate`` on short paths, ``bse`` and the intervals also allow for the noise of the correction.
    replications : DataFrame
        Every replication, as ``fit_many`` gives them.
    failed, unreliable : int
        Replications that found no single maximum and are left out; and that converged with a warning and are kept.
    """

    params: pd.Series
    bias: pd.Series
    bse: pd.Series
    replications: pd.DataFrame
    failed: int
    unreliable: int
    _shift: pd.Series  # the estimates less the values that were simulated
    _widening: Floats | float  # of the spread of the replications, to that of the corrected estimates

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Basic bootstrap intervals: the replications' quantiles reflected about the estimate.

        They are NaN, with a warning, if over a tenth of the replications failed.
        """
        if self._has_too_few:
            warn(
                f"{self.failed} of {len(self.replications)} replications failed, too many for an interval.",
                ConvergenceWarning,
            )
        return self._interval(alpha)

    @property
    def _has_too_few(self) -> bool:
        return self.failed > _TOLERATED_FAILED * len(self.replications)

    def _interval(self, alpha: float) -> pd.DataFrame:
        tail = as_probability(alpha, "alpha") / 2
        draws = self.replications.loc[_succeeded(self.replications, self.params.index), self.params.index]
        twice = (2 * (self.params + self.bias) - self._shift).where(self.bse.notna() & (not self._has_too_few))
        ends = {"lower": twice - draws.quantile(1 - tail), "upper": twice - draws.quantile(tail)}
        return pd.DataFrame({name: end + (end - self.params) * (self._widening - 1) for name, end in ends.items()})

    def __repr__(self) -> str:
        columns = {
            "estimate": self.params + self.bias,
            "bias": self.bias,
            "corrected": self.params,
            "std err": self.bse,
        }
        table = pd.DataFrame(columns)
        table = table if self._has_too_few else table.join(self._interval(0.05).add_suffix(" 95%"))
        counts = f"{len(self.replications)} replications, {self.failed} failed, {self.unreliable} unreliable"
        counts += "; too many failed for intervals" * self._has_too_few
        return f"Parametric bootstrap: {counts}\n{table.to_string(float_format='{:.4g}'.format)}"


def bootstrap(fitted: Fitted, reps: int, seed: Any, executor: Any) -> Bootstrap:
    sample, process, names, reps = fitted.sample.load(), fitted.process, list(fitted.params), as_count(reps, "reps", 2)
    options, truth = fitted.options, fitted.values
    widening: Floats | float = 1.0
    if isinstance(fitted, SeparateFitted):
        table, truth, widening = separate_bootstrap(fitted, reps, seed, executor)
    else:
        if isinstance(sample, Pooled):
            recipes: list[Any] = [
                PooledReplications(process, sample, *each) for each in batches(reps, sample.nobs, seed)
            ]
        else:
            recipes = plan(process, reps, sample.nobs, sample.steps, float(sample.values[0]), seed, sample.inputs)
        frames = run_batches(
            _fit_replications, recipes, from_the_estimate(options, process.theta), executor, "replications"
        )
        table = pd.concat(frames, ignore_index=True)
    succeeded = _succeeded(table, names)
    draws, estimate = table.loc[succeeded, names], pd.Series(fitted.values, names)
    failed, unreliable = len(table) - len(draws), int((succeeded & ~table["reliable"]).sum())
    if len(draws) < 2:
        raise ModelError(f"The bootstrap failed in {failed} of {reps} replications. {table['message'].max()}")
    if failed or unreliable > _TOLERATED_UNRELIABLE * reps:
        warn(
            f"Of {reps} replications, {failed} failed and are left out, and {unreliable} are unreliable and are kept. "
            + "That is too many for intervals, and the bias is in doubt. " * (failed > _TOLERATED_FAILED * reps)
            + "The reasons are in replications['message'].",
            ConvergenceWarning,
        )
    is_free = np.isin(np.arange(len(names)), fitted.free)
    middle_spread = (draws.quantile(0.75) - draws.quantile(0.25)) / 1.349
    if (is_wild := (draws.std() > _WILD * middle_spread) & is_free).any():
        warn(
            f"A few wild replications would decide the mean of {', '.join(draws.columns[is_wild][:8])}, so the bias is "
            "the median error, and the standard error comes from the quartiles.",
            ConvergenceWarning,
        )
    bias = (draws.mean().mask(is_wild, draws.median()) - truth).where(is_free, 0)
    corrected, rate = estimate - bias, roles(process.model._equation).rate
    plain = [process.model.params.index(name.partition("[")[0]) for name in names]
    impossible = (corrected < options.lower[plain]) | (corrected > options.upper[plain])
    impossible |= (np.array(plain) == rate) & (corrected <= 0) & (estimate > 0)
    if impossible.any():
        warn(
            f"The bias of {', '.join(corrected.index[impossible][:8])} is so large that the corrected value is past a "
            "bound or shows no mean reversion. The series is too short to measure it.",
            ConvergenceWarning,
        )
    return Bootstrap(
        corrected,
        bias,
        draws.std().mask(is_wild, middle_spread).where(is_free) * widening,
        table,
        failed,
        unreliable,
        estimate - truth,
        widening,
    )


def _succeeded(table: pd.DataFrame, names: Iterable[str]) -> pd.Series:
    """Converged, with every parameter identified."""
    return table["converged"] & ~np.isinf(table[table.columns.intersection([f"{name}_se" for name in names])]).any(
        axis=1
    )


def _fit_replications(replications: Replications | PooledReplications, options: Options) -> pd.DataFrame:
    return replications.simulate(options.threads).fit(options)
