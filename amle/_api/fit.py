"""Fit one model to one series."""

from typing import Any, Literal

import numpy as np

from amle._api.result import FitResult
from amle._arrays import any_of
from amle._choices import ClockKind, CovType, Method
from amle._data.checks import check_for_fit
from amle._data.inputs import warn_if_undeclared
from amle._data.intake import Sample, observe
from amle._data.timing import Clock
from amle._errors import ModelError, warn
from amle._inference.fitted import Fitted
from amle._likelihood.density import ONLY_SERIES
from amle._likelihood.diagnosis import undeclared_side, undefined_coefficient
from amle._modelling import parameters
from amle._modelling.model import Model
from amle._search import guesses
from amle._search.estimator import estimate
from amle._search.problem import Batch, Options, check_options
from amle._search.verdict import NO_START, Verdict

_STATES_TO_CHECK = 10_000


def fit(
    model: Model | str,
    data: Any,
    dt: Any = None,
    *,
    order: int | Literal["auto"] = "auto",
    method: Method | Literal["auto"] = "auto",
    start: Any = None,
    fixed: Any = None,
    cov_type: CovType = "sandwich",
    threads: int | None = None,
    clock: ClockKind = "auto",
    t0: float | None = None,
    exog: Any = None,
) -> FitResult:
    """Fit a diffusion to a series by approximate maximum likelihood.

    Parameters
    ----------
    model : Model or str
    data : list, array, Series or one-column DataFrame
        A NaN is a missed observation. A ``numpy.memmap`` or a Dask array is read in pieces.
    dt : float or array, optional
        The length of one period, or of each transition. Dated data need none; their time is in years.
    order : int or "auto"
        The number of terms J. ``"auto"`` goes up from 2 until ``approximation_error`` is 0.02 or stops improving.
    method : {"auto", "expansion", "log_expansion", "exact", "numerical", "composed", "euler", "kessler", "shoji_ozaki"}
        ``"auto"`` takes the expansion if it settles by order 3, and otherwise the true density.
        With a whole number for ``order`` it is the expansion.
    start : mapping or sequence, optional
        Start values for any of the parameters. None are needed.
    fixed : mapping, optional
        Parameters to hold at given values.
    cov_type : {"sandwich", "hessian", "opg", "hac", "cluster"}
        The covariance behind ``bse``, intervals and tests. The last is for ``fit_pooled``.
    threads : int, optional
        By default one for each core. The results do not depend on it.
    clock : {"auto", "calendar", "trading", "rows"}
        How long a step between two dates lasts: as their pattern suggests, the time elapsed, the time that a market
        was open, or ``dt`` for each row.
    t0 : float, optional
        With ``dt``, the time ``t`` of the first row; by default 0. Without it, ``t`` is the data's own time, in
        decimal years for dates.
    exog : DataFrame or mapping, optional
        The model's outside series, matched by date where both sides have dates, and by position otherwise.

    Returns
    -------
    FitResult

    Raises
    ------
    DataError, ModelError
        With the cause and the place.

    Warns
    -----
    ConvergenceWarning, ApproximationWarning
        For each reason why the result is not ``reliable``.
    """
    options = check_options(
        model, order=order, method=method, start=start, fixed=fixed, cov_type=cov_type, threads=threads
    )
    warn_if_undeclared(options.model, exog)
    return with_its_warnings(fit_sample(observe(data, Clock(dt, clock, t0), options.model, exog), options))


def with_its_warnings(result: FitResult) -> FitResult:
    for reason in result._reasons:
        warn(*reason)
    return result


def fit_sample(sample: Sample, options: Options) -> FitResult:
    check_for_fit(sample, options.model, len(options.free))
    batch = Batch.of_one(sample)
    if options.start and len(options.start) == len(options.free):
        _check_guess(sample, batch, options, "Change start=.")
    estimates = estimate(batch, options)
    if any_of(np.isnan(estimates.theta)) or (not len(options.free) and np.isnan(estimates.llf[0])):
        _check_guess(sample, batch, options, NO_START)
        if cause := undeclared_side(options.model, batch.high):
            raise ModelError(f"{cause}.")
        raise ModelError(f"{NO_START} Data of an extreme size can also cause this: rescale them.")
    return FitResult(Fitted(sample, options, estimates), Verdict(estimates, batch, options).reasons(0, sample))


def _check_guess(sample: Sample, batch: Batch, options: Options, remedy: str) -> None:
    with np.errstate(all="ignore"):
        [theta] = guesses.plain(batch, ONLY_SERIES, options)
    columns = sample.head(_STATES_TO_CHECK).columns
    states = columns["x0"] if sample.inputs else np.concatenate([columns["x0"], sample.extremes])
    if cause := undefined_coefficient(options.model, theta, states, columns):
        raise ModelError(f"{cause}, with {parameters.describe(options.model, theta)}. {remedy}")
