"""The estimator: start, maximise, judge, and take a better density while that helps. ``fit`` is a batch of one."""

from dataclasses import replace

import numpy as np

from amle._arrays import Floats, Integers, any_of, rows_where
from amle._densities.request import MAX_CLOSED_FORM_ORDER, TRUE_METHODS
from amle._kernels.structure import structure
from amle._likelihood.density import Density, true_method
from amle._search import euler, matrices, mirrors
from amle._search.estimates import Estimates, fit_with
from amle._search.judge import TARGET_ERROR
from amle._search.local_fit import has_strayed
from amle._search.long_series import with_a_near_start
from amle._search.newton import Status
from amle._search.problem import Batch, Options
from amle._search.rivals import challenge
from amle._search.starts import Start, find_starts, given_start
from amle._search.true_fit import true_fit

_HIGHEST_AUTOMATIC_GENERAL_ORDER = 6
# Deriving and judging higher orders costs more than the true density does, and they often fail too.
HIGHEST_BEFORE_THE_TRUE_DENSITY, _ORDER_BEFORE_COMPOSING = 3, 4
# Odd and even orders fail in different ways, so it takes two in a row to show that the series has turned.
_PATIENCE = 2
_PATIENCE_WITHOUT_A_MAXIMUM = 3


@np.errstate(all="ignore")  # a trial point may overflow; every result is tested for being finite
def estimate(batch: Batch, options: Options) -> Estimates:
    start = find_starts(batch, options)
    best = _from_start(batch, start, options)
    if start.others is not None:
        challenge(best, start.others, batch, options, _from_start)
    if len(changed := mirrors.make_natural(batch, np.arange(len(best.llf)), theta := best.theta.copy(), options)):
        _refit(best, changed[best.status[changed] == Status.CONVERGED], theta, batch, options)
    if start.others is not None:
        mirrors.make_natural(batch, np.arange(len(best.llf)), best.rival, options)
    return best


def _refit(best: Estimates, series: Integers, theta: Floats, batch: Batch, options: Options) -> None:
    """At mirror images, which have matrices of their own."""
    start = Start(theta, euler.score(batch, theta, np.arange(len(theta)), options, iterations=0).information)
    for density, rows in best.by_density(options.model._equation, series):
        again = fit_with(density, batch, rows, theta[rows], start, options)
        again.rival, again.rival_llf = best.rival[rows], best.rival_llf[rows]
        is_same = again.status == Status.CONVERGED
        best.put(rows[is_same], again.take(is_same))


def _from_start(batch: Batch, start: Start, options: Options) -> Estimates:
    density, series = options.density, np.arange(len(start.theta))
    if density.method in TRUE_METHODS:
        return true_fit(density, batch, series, [], start, options)
    summarised, theta = with_a_near_start(batch, _first_point(batch, start, options), start, options)
    best = fit_with(density, summarised, series, theta, start, options)
    if not options.chooses_order or not any_of(~best.is_settled):
        return best
    has_closed_form = structure(density.equation).family is not None
    if options.chooses_method:
        _raise_order(best, HIGHEST_BEFORE_THE_TRUE_DENSITY, batch, start, options)
        if (method := true_method(density.equation)) == "composed":
            _try_log_expansion(best, batch, start, options)
        _take_true_density(best, method, batch, start, options)
        return best
    highest = (
        MAX_CLOSED_FORM_ORDER if has_closed_form and not density.equation.has_time else _HIGHEST_AUTOMATIC_GENERAL_ORDER
    )
    _raise_order(best, highest, batch, start, options)
    if has_closed_form and len(lost := rows_where((best.status >= Status.RAN_AWAY) & matrices.finite(start.theta))):
        # Where every order fails, Euler's estimate is poor too.
        exact = fit_with(Density(density.equation, "exact"), batch, lost, start.theta[lost], start, options)
        failed = best.take(lost)
        best.put(
            lost, replace(exact, method=failed.method, order=failed.order, status=failed.status, error=failed.error)
        )
    return best


def _raise_order(best: Estimates, highest: int, batch: Batch, start: Start, options: Options) -> None:
    misses = np.where(best.status == Status.CONVERGED, 0, 1)
    for order in range(options.density.order + 1, highest + 1):
        has_maximum = best.status == Status.CONVERGED
        patient = misses < np.where(has_maximum, _PATIENCE, _PATIENCE_WITHOUT_A_MAXIMUM)
        unsettled = ~has_maximum | (best.error > TARGET_ERROR)
        if options.chooses_method:  # no order ends a ridge
            unsettled &= best.status != Status.STALLED
        if not len(series := rows_where(unsettled & patient & matrices.finite(start.theta))):
            break
        theta = np.where(has_maximum[series, None], best.theta[series], start.theta[series])
        new = fit_with(replace(options.density, order=order), batch, series, theta, start, options)
        better = (new.status == Status.CONVERGED) & (~has_maximum[series] | (new.error < best.error[series]))
        best.put(series[better], new.take(better))
        misses[series] = np.where(better, 0, misses[series] + 1)


def _try_log_expansion(best: Estimates, batch: Batch, start: Start, options: Options) -> None:
    """It holds under a far stronger drift than the truncated sum, and costs a small part of composing."""
    if len(series := rows_where(~best.is_settled & matrices.finite(start.theta))):
        density = Density(options.density.equation, "log_expansion", _ORDER_BEFORE_COMPOSING)
        new = fit_with(density, batch, series, start.theta[series], start, options)
        best.put(series[new.is_settled], new.take(new.is_settled))


def _take_true_density(best: Estimates, method: str, batch: Batch, start: Start, options: Options) -> None:
    """For the series on which the expansion has not settled."""
    if len(series := rows_where(~best.is_settled & matrices.finite(start.theta))):
        near = np.where((best.merit > -np.inf)[:, None], best.theta, np.nan)[series]
        density = Density(options.density.equation, method)
        if start.goal is not None:  # for a rival, other starts would lead back to the best
            best.put(series, fit_with(density, batch, series, start.theta[series], start, options))
        else:
            best.put(series, true_fit(density, batch, series, [near], start, options))


def _first_point(batch: Batch, start: Start, options: Options) -> Floats:
    """A complete ``start=`` is taken as it is unless the data contradict it; else it only seeds Euler's fit."""
    if not options.start or len(options.start) < len(options.free):
        return start.theta
    given, series = given_start(start, options), np.arange(len(start.theta))
    far = has_strayed(batch, series, given, start, options)
    likelier = np.subtract(
        *(options.density.values(batch.data, at, series, options.threads) for at in (given, start.theta))
    )
    return np.where((far | (likelier < 0) | (given == 0).any(axis=1))[:, None], start.theta, given)
