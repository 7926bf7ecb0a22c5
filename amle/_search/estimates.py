"""The estimates from one density: its maximum, the matrices there, and its distance from the true maximum."""

from dataclasses import dataclass, fields

import numpy as np

from amle._arrays import Flags, Floats, Integers, rows_where
from amle._densities.request import EXPANSIONS, METHODS
from amle._likelihood.density import ON_A_MESH, Density
from amle._modelling.equation import Equation
from amle._search import matrices
from amle._search.judge import TARGET_ERROR, Trial, judge_of
from amle._search.local_fit import ends_with_everything, local_fit
from amle._search.newton import Status
from amle._search.problem import Batch, Options
from amle._search.starts import Start

_WORTH_OF_SETTLING, _DISPUTED = 0.5, 1.0  # in log-likelihood
_NO_EFFECT = 1e-7  # standard errors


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
    doubt: Floats  # how far the judge of an unsettled estimate puts its log-likelihood from its own
    rival: Floats  # the next highest maximum that is another model, or NaN
    rival_llf: Floats

    @property
    def is_settled(self) -> Flags:
        return (self.status == Status.CONVERGED) & (self.error <= TARGET_ERROR) & (self.unresolved == 0)

    @property
    def merit(self) -> Floats:
        """To rank by. A maximum beats a point that is a little higher but still climbing. A value that its
        judge disputes means nothing."""
        merit = self.llf + _WORTH_OF_SETTLING * (self.is_settled & ~self.entangled.any(axis=1))
        return np.where((self.doubt < _DISPUTED) & np.isfinite(merit), merit, -np.inf)

    def density(self, equation: Equation, row: int) -> Density:
        return Density(equation, METHODS[self.method[row]], int(self.order[row]))

    def by_density(self, equation: Equation, rows: Integers) -> list[tuple[Density, Integers]]:
        kinds = self.method[rows] * 100 + self.order[rows]
        groups = [rows[kinds == kind] for kind in np.unique(kinds)]
        return [(self.density(equation, group[0]), group) for group in groups]

    def take(self, rows: Flags | Integers) -> "Estimates":
        return Estimates(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Integers, other: "Estimates") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


def fit_with(
    density: Density, batch: Batch, series: Integers, theta: Floats, start: Start, options: Options
) -> Estimates:
    top, free, count = local_fit(batch, series, density, theta, start, options), options.free, len(series)
    if ends_with_everything(density, batch):
        final, top.hessian[:] = density.everything(batch.data, top.theta, series, options.threads)
    else:
        final = density.sums("scores", batch.data, top.theta, series, options.threads)
    outer, is_found = matrices.restricted(final.matrix, free), top.status < Status.RAN_AWAY
    # The scores of parameters that the data cannot separate are collinear at any point, not only at a maximum.
    entangled = matrices.entangled(outer) & is_found[:, None]
    if options.nonlinear:
        # One that has run to zero or infinity no longer matters, and then Newton's steps see no gain either.
        effects = (top.theta[:, free] ** 2 * matrices.diagonal(outer))[:, options.among_free(options.nonlinear)[free]]
        has_faded = (effects < _NO_EFFECT**2).any(axis=1) & ~entangled.any(axis=1)
        top.status[(top.status == Status.CONVERGED) & has_faded] = Status.STALLED
    error: Floats = np.zeros(count)
    doubt = np.zeros(count)
    if density.method != "exact":
        trial = Trial(batch.data, series, density, options, top.theta, final, on_bounds(top.theta, options), entangled)
        if len(found := rows_where(is_found)) == count:
            error = trial.approximation_error(top.hessian, start.information[series])
        else:
            error[:] = doubt[~is_found] = np.inf
            if len(found):
                error[found] = trial.take(found).approximation_error(
                    top.hessian[found], start.information[series[found]]
                )
        if len(rows := rows_where((error > TARGET_ERROR) & is_found)):
            judged = judge_of(density).values(batch.data, top.theta[rows], series[rows], options.threads)
            doubt[rows] = np.abs(judged - final.value[rows]) * (density.method in (*EXPANSIONS, *ON_A_MESH))
    return Estimates(
        theta=top.theta,
        llf=final.value,
        information=-matrices.restricted(top.hessian, free),
        outer=outer,
        method=np.array([METHODS.index(density.method)]).repeat(count),
        order=np.array([density.order]).repeat(count),
        status=top.status,
        error=error,
        entangled=entangled,
        unresolved=final.unresolved,
        doubt=doubt,
        rival=top.theta * np.nan,
        rival_llf=final.value * np.nan,
    )


def on_bounds(theta: Floats, options: Options) -> Flags:
    if not options.model.bounds:
        return np.zeros((len(theta), len(options.free)), dtype=bool)
    return ((theta <= options.lower) | (theta >= options.upper))[:, options.free]
