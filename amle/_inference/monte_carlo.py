"""Monte Carlo studies of the exact and the approximate estimators, as in section 7 of the paper."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from amle._arrays import Floats
from amle._choices import CovType
from amle._data.numbers import as_count, as_step
from amle._errors import ModelError
from amle._inference.information import by_quadrature
from amle._inference.replications import Replications, plan
from amle._law.process import Process
from amle._law.stationary import stationary_law
from amle._modelling import parameters
from amle._modelling.catalogue import resolve
from amle._modelling.model import Model, refuse_inputs
from amle._search import matrices
from amle._search.judge import judge_of
from amle._search.problem import Options, check_options
from amle._search.tasks import run_batches

_Z95 = float(special.ndtri(0.975))
_POLE = 2  # times the information


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """The outcome of ``monte_carlo``. Estimators are called ``"exact"`` (or ``"auto"``), ``"J=1"``, and so on.

    Attributes
    ----------
    table : DataFrame
        By estimator and parameter: ``bias``, ``sd``, ``rmsd`` from the first estimator, each with its Monte
        Carlo standard error as ``NAME_se``; ``asymptotic_bias`` and ``asymptotic_sd`` by equations (5.6) and
        (5.7); and the ``coverage`` of 95% intervals.
    estimators : DataFrame
        By estimator: the replications ``used``, ``failed`` (left out) and ``unreliable`` (kept); those whose
        likelihood is ``undefined`` at the true parameters, or nearly, which the asymptotic figures leave out; and
        ``ks_statistic`` and ``ks_pvalue`` for the Wald statistic against χ².
    replications : DataFrame
        By estimator and replication, as ``fit_many`` gives them.
    """

    table: pd.DataFrame
    estimators: pd.DataFrame
    replications: pd.DataFrame

    def __repr__(self) -> str:
        main = self.table.drop(columns=["bias_se", "sd_se", "rmsd_se"])
        return "\n\n".join(part.to_string(float_format="{:.3g}".format, na_rep="") for part in (main, self.estimators))


class _Outcome(NamedTuple):
    """One estimator's fits; and its score and Hessian per transition at the true parameters."""

    fits: pd.DataFrame
    score: Floats
    hessian: Floats


def monte_carlo(
    model: Model | str,
    params: Any,
    n: int,
    dt: float,
    *,
    reps: int = 1000,
    orders: Iterable[int] = (1, 2),
    seed: Any = None,
    executor: Any = None,
    x0: float | None = None,
    cov_type: CovType = "sandwich",
) -> MonteCarlo:
    """Simulate many series, and measure the estimators of each order against the exact one.

    A model with no exact density is measured against ``order="auto"`` instead. The asymptotic figures take
    an exact density and a stationary law.

    Parameters
    ----------
    model : Model or str
    params : mapping, Series or sequence
        The true parameters.
    n : int
        Transitions in each series.
    dt : float
    reps : int
    orders : sequence of int
    seed : int, SeedSequence or Generator, optional
        The results for a seed do not depend on ``executor``.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
    x0 : float, optional
        The first value. By default it is drawn from the stationary law.
    cov_type : {"sandwich", "hessian", "opg"}
        For the intervals whose coverage is counted.

    Returns
    -------
    MonteCarlo
        With the frames ``table``, ``estimators`` and ``replications``. Print it for the main figures.
    """
    options = check_options(resolve(model, params), method="expansion", cov_type=cov_type)
    model = options.model
    refuse_inputs(model, "stationary law for such a study")
    if not model.params:
        raise ModelError("The model has no parameters to estimate.")
    process, dt = Process(model, parameters.vector(model, params)), as_step(dt)
    n, law = as_count(n, "n", len(model.params) + 1), process.exact_law
    estimators = (
        {"auto": options} if law is None else {"exact": check_options(model, method="exact", cov_type=cov_type)}
    )
    for order in orders if isinstance(orders, Iterable) else [orders]:
        estimators[f"J={order}"] = check_options(model, order=order, cov_type=cov_type)
    batches = plan(process, as_count(reps, "reps", 2), n, dt, x0, seed)
    parts = run_batches(partial(_replicate, estimators), batches, options, executor, "replications")
    outcomes = {name: _joined([part[name] for part in parts]) for name in estimators}

    reference = next(iter(outcomes.values()))
    stationary = stationary_law(process) if law is not None and law.slope < 0 else None
    if stationary is not None:
        information, _ = by_quadrature(process, stationary, dt, estimators["exact"].density)
    else:
        information = -reference.hessian[matrices.finite(reference.hessian)].mean(axis=0)
    tables, counts = {}, {}
    for name, outcome in outcomes.items():
        # Where a truncated sum is nearly zero the Hessian has a pole, and one such series would decide a mean.
        gaps = matrices.diagonal(outcome.hessian - reference.hessian) / np.diag(information)
        outcome.hessian[matrices.largest(gaps) > _POLE] = np.nan
        tables[name], counts[name] = (
            _statistics(process, outcome, reference),
            _counts(process, outcome, n * information),
        )
        if stationary is not None and outcome is not reference:
            expected, _ = by_quadrature(process, stationary, dt, estimators[name].density)
            figures = _asymptotics(process, outcome, reference, information, expected)
            tables[name][["asymptotic_bias", "asymptotic_sd"]] = figures
    return MonteCarlo(
        pd.concat(tables, names=["estimator", "parameter"]),
        pd.DataFrame.from_dict(counts, orient="index").rename_axis("estimator"),
        pd.concat({name: outcome.fits for name, outcome in outcomes.items()}, names=["estimator", "replication"]),
    )


def _replicate(estimators: dict[str, Options], replications: Replications, shared: Options) -> dict[str, _Outcome]:
    simulated, series = replications.simulate(shared.threads), np.arange(len(replications))
    truth, outcomes = np.tile(replications.process.theta, (len(series), 1)), {}
    for name, options in estimators.items():
        density = judge_of(options.density) if options.chooses_order else options.density
        sums = density.sums("curvature", simulated.batch.data, truth, series, shared.threads)
        per_transition = np.where(np.isfinite(sums.value), 1 / replications.n, np.nan)
        fits = simulated.fit(replace(options, threads=shared.threads))
        outcomes[name] = _Outcome(
            fits, sums.score * per_transition[:, None], sums.matrix * per_transition[:, None, None]
        )
    return outcomes


def _joined(parts: list[_Outcome]) -> _Outcome:
    fits, scores, hessians = zip(*parts, strict=True)
    return _Outcome(pd.concat(fits, ignore_index=True), np.concatenate(scores), np.concatenate(hessians))


def _errors(process: Process, outcome: _Outcome) -> pd.DataFrame:
    """Estimate less truth; NaN for a fit that failed."""
    return (outcome.fits[list(process.model.params)] - process.theta).where(outcome.fits["converged"], axis=0)


def _statistics(process: Process, outcome: _Outcome, reference: _Outcome) -> pd.DataFrame:
    errors = _errors(process, outcome)
    squares = {"sd": (errors - errors.mean()) ** 2, "rmsd": (errors - _errors(process, reference)) ** 2}
    table = pd.DataFrame({"bias": errors.mean(), "bias_se": errors.sem()})
    for name, square in squares.items():
        table[name] = np.sqrt(square.mean())
        table[f"{name}_se"] = square.sem() / (2 * table[name])
    table[["asymptotic_bias", "asymptotic_sd"]] = np.nan
    half_widths = _Z95 * outcome.fits[[f"{name}_se" for name in errors.columns]].to_numpy()
    table["coverage"] = (errors.abs() <= half_widths).sum() / errors.count()
    return table


def _counts(process: Process, outcome: _Outcome, information: Floats) -> dict[str, float]:
    from scipy import stats  # slow to import, and needed nowhere else

    fits, errors = outcome.fits, _errors(process, outcome).dropna().to_numpy()
    wald = np.einsum("ri,ij,rj->r", errors, information, errors)
    statistic, pvalue = stats.kstest(wald, "chi2", (len(process.theta),)) if len(wald) else (np.nan, np.nan)
    return {
        "used": len(errors),
        "failed": len(fits) - len(errors),
        "unreliable": int((fits["converged"] & ~fits["reliable"]).sum()),
        "undefined": int((~matrices.finite(outcome.hessian)).sum()),
        "ks_statistic": statistic,
        "ks_pvalue": pvalue,
    }


def _asymptotics(process: Process, outcome: _Outcome, exact: _Outcome, information: Floats, expected: Floats) -> Floats:
    """Equations (5.6) and (5.7), given I and -N. The other expectations are taken over the replications."""
    errors = _errors(process, exact).to_numpy()
    usable = matrices.finite(errors) & matrices.finite(outcome.hessian)
    if usable.sum() < 2 or not np.isfinite(expected).all():
        return np.full((len(process.theta), 2), np.nan)
    errors, hessians = errors[usable], outcome.hessian[usable]
    inverse = -np.linalg.inv(expected)  # N⁻¹
    correction = 2 * np.eye(len(inverse)) - inverse @ hessians  # E - N⁻¹(N_n - N)
    bias = inverse @ (exact.score - outcome.score)[usable].mean(axis=0)
    bias += matrices.times(correction @ inverse @ exact.hessian[usable], errors).mean(axis=0)
    return np.column_stack([bias, (errors @ (inverse @ information).T).std(axis=0, ddof=1)])
