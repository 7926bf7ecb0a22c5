"""The estimator: start, maximise, judge, and take a better density while that helps. ``fit`` is a batch of one."""

from dataclasses import dataclass, fields, replace

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._densities.request import MAX_CLOSED_FORM_ORDER, METHODS
from amle._kernels.structure import structure
from amle._likelihood.density import Density, Sums
from amle._modelling.equation import Equation
from amle._search import matrices
from amle._search.judge import TARGET_ERROR, Trial
from amle._search.local_fit import has_strayed, local_fit
from amle._search.newton import Status
from amle._search.problem import Batch, Options
from amle._search.starts import Start, find_starts

_HIGHEST_AUTOMATIC_GENERAL_ORDER = 6
# Deriving and judging higher orders costs more than the true density does, and they often fail too.
_HIGHEST_BEFORE_THE_TRUE_DENSITY = 3
_NEAR_ENOUGH_TO_START = 3  # standard errors
# Odd and even orders fail in different ways, so it takes two in a row to show that the series has turned.
_PATIENCE = 2
_PATIENCE_WITHOUT_A_MAXIMUM = 3


@dataclass
class Estimates:
    """A row for each series. Matrices and flags are for the free parameters."""

    theta: Floats  # NaN if no start was found
    llf: Floats
    information: Floats  # the negated Hessian
    outer: Floats  # the outer product of the scores
    method: Integers  # its place in METHODS
    order: Integers
    status: Integers
    error: Floats
    entangled: Flags
    unresolved: Floats

    @property
    def is_settled(self) -> Flags:
        return (self.status == Status.CONVERGED) & (self.error <= TARGET_ERROR) & (self.unresolved == 0)

    def density(self, equation: Equation, row: int) -> Density:
        return Density(equation, METHODS[self.method[row]], int(self.order[row]))

    def take(self, rows: Flags | Integers) -> "Estimates":
        return Estimates(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Integers, other: "Estimates") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    @np.errstate(all="ignore")
    def covariance(self, cov_type: str) -> Floats:
        result = matrices.covariance(self.outer if cov_type == "opg" else self.information, self.entangled)
        if cov_type == "sandwich":
            result = result @ self.outer @ result
        result = (result + result.transpose(0, 2, 1)) / 2
        if self.entangled.any():
            result[self.entangled[:, :, None] | self.entangled[:, None, :]] = np.nan
            matrices.writable_diagonal(result)[self.entangled] = np.inf
        return result


@np.errstate(all="ignore")  # a trial point may overflow; every result is tested for being finite
def estimate(batch: Batch, options: Options) -> Estimates:
    start, density = find_starts(batch, options), options.density
    series = np.arange(len(start.theta))
    first = _first_point(batch, start, options)
    best = _fit_with(density, batch, series, first, start, options)
    if not options.chooses_order:
        return best
    has_closed_form = structure(density.equation).family is not None
    if options.chooses_method:
        _raise_order(best, _HIGHEST_BEFORE_THE_TRUE_DENSITY, batch, start, options)
        _take_true_density(best, "exact" if has_closed_form else "numerical", batch, first, start, options)
        return best
    highest = MAX_CLOSED_FORM_ORDER if has_closed_form else _HIGHEST_AUTOMATIC_GENERAL_ORDER
    _raise_order(best, highest, batch, start, options)
    if has_closed_form and len(lost := np.flatnonzero((best.status >= Status.RAN_AWAY) & matrices.finite(start.theta))):
        # Where every order fails, Euler's estimate is poor too.
        exact = _fit_with(Density(density.equation, "exact"), batch, lost, start.theta[lost], start, options)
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
        if not len(series := np.flatnonzero(unsettled & patient & matrices.finite(start.theta))):
            break
        theta = np.where(has_maximum[series, None], best.theta[series], start.theta[series])
        new = _fit_with(replace(options.density, order=order), batch, series, theta, start, options)
        better = (new.status == Status.CONVERGED) & (~has_maximum[series] | (new.error < best.error[series]))
        best.put(series[better], new.take(better))
        misses[series] = np.where(better, 0, misses[series] + 1)


def _take_true_density(
    best: Estimates, method: str, batch: Batch, first: Floats, start: Start, options: Options
) -> None:
    """For the series on which the expansion has not settled."""
    if not len(series := np.flatnonzero(~best.is_settled & matrices.finite(start.theta))):
        return
    density = Density(options.density.equation, method)
    is_near = (best.status[series] == Status.CONVERGED) & (best.error[series] < _NEAR_ENOUGH_TO_START)
    theta = np.where(is_near[:, None], best.theta[series], first[series])
    best.put(series, _fit_with(density, batch, series, theta, start, options))
    if len(again := series[is_near & ~best.is_settled[series]]):
        other = _fit_with(density, batch, again, first[again], start, options)
        better = other.is_settled & ~(other.llf < best.llf[again])
        best.put(again[better], other.take(better))


def _first_point(batch: Batch, start: Start, options: Options) -> Floats:
    """A complete ``start=`` is taken as it is unless the data contradict it; else it only seeds Euler's fit."""
    if not options.start or len(options.start) < len(options.free):
        return start.theta
    given = start.theta.copy()
    for position, value in options.start.items():
        given[:, position] = value
    series = np.arange(len(given))
    far = has_strayed(batch, series, given, start, options)
    likelier = np.subtract(
        *(options.density.values(batch.data, at, series, options.threads) for at in (given, start.theta))
    )
    return np.where((far | (likelier < 0) | (given == 0).any(axis=1))[:, None], start.theta, given)


def _fit_with(
    density: Density, batch: Batch, series: Integers, theta: Floats, start: Start, options: Options
) -> Estimates:
    top, free = local_fit(batch, series, density, theta, start, options), options.free
    final = density.sums("scores", batch.data, top.theta, series, options.threads)
    information, outer = -matrices.restricted(top.hessian, free), matrices.restricted(final.matrix, free)
    # The scores of parameters that the data cannot separate are collinear at any point, not only at a maximum.
    entangled = matrices.entangled(outer) & (top.status < Status.RAN_AWAY)[:, None]
    error = np.full(len(series), 0 if density.method == "exact" else np.inf, dtype=float)
    if density.method != "exact" and len(found := np.flatnonzero(top.status < Status.RAN_AWAY)):
        theta, pinned = top.theta[found], on_bounds(top.theta[found], options)
        own = Sums._make(column[found] for column in final)
        trial = Trial(batch.data, series[found], density, options, theta, own, pinned, entangled[found])
        error[found] = trial.approximation_error(top.hessian[found], start.information[series[found]])
    used = np.full(len(series), METHODS.index(density.method)), np.full(len(series), density.order)
    return Estimates(top.theta, final.value, information, outer, *used, top.status, error, entangled, final.unresolved)


def on_bounds(theta: Floats, options: Options) -> Flags:
    return ((theta <= options.lower) | (theta >= options.upper))[:, options.free]
