"""The estimates from one density: its maximum, the matrices there, and its distance from the true maximum."""

from dataclasses import dataclass, fields

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._densities.request import METHODS
from amle._likelihood.density import Density, Sums
from amle._modelling.equation import Equation
from amle._search import matrices
from amle._search.judge import TARGET_ERROR, Trial
from amle._search.local_fit import local_fit
from amle._search.newton import Status
from amle._search.problem import Batch, Options
from amle._search.starts import Start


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


def fit_with(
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
