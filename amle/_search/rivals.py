"""Climb the fit's own likelihood from the other points that the search found, and keep the highest maximum."""

from collections.abc import Callable

import numpy as np

from amle._arrays import Flags, Floats, Integers, rows_where
from amle._densities.request import EXPANSIONS, METHODS, TRUE_METHODS
from amle._likelihood.density import Density
from amle._modelling import parameters
from amle._modelling.events import may_have_events
from amle._modelling.model import Model
from amle._search import matrices
from amle._search.estimates import Estimates, fit_with
from amle._search.local_fit import climb
from amle._search.newton import Status
from amle._search.probes import Probes
from amle._search.problem import Batch, Options
from amle._search.race import Others
from amle._search.starts import Start

Estimator = Callable[[Batch, Start, Options], Estimates]

# Euler's ranking is trusted to this much log-likelihood, plus its own error at the best point.
_MARGIN = 5.0
CLOSE = 1.92  # in log-likelihood; a maximum within this of the highest belongs in a 95% interval
_MOST_CLIMBS = 3
# In standard errors: of the whole model, for one that is no mirror and for one that is plainly another; of a parameter.
_APART, _FAR_APART, _FAR_OFF = 0.3, 3.0, 10.0
_TIE = 0.05  # in log-likelihood


def challenge(best: Estimates, others: Others, batch: Batch, options: Options, from_start: Estimator) -> None:
    is_true = np.isin(best.method, [METHODS.index(name) for name in TRUE_METHODS])
    is_sound = (best.status == Status.CONVERGED) & ~best.entangled.any(axis=1)
    margin = np.where(is_sound, _MARGIN + np.abs(best.llf - others.best_value), np.inf)
    is_wanted = (others.shortfall < margin[:, None]) & (others.is_summit | is_true[:, None])
    is_wanted &= is_wanted.cumsum(axis=1) <= _MOST_CLIMBS + ~is_sound[:, None]
    for column in np.flatnonzero(is_wanted.any(axis=0)).tolist():
        for density, series in best.by_density(options.model._equation, np.flatnonzero(is_wanted[:, column])):
            part, goal = batch.take(series), np.where(best.merit > -np.inf, best.llf - CLOSE, -np.inf)[series]
            start = Start(others.theta[series, column], others.information[series, column], None, goal)
            if density.method == "numerical":
                theta = _without_chains(density, part, best.theta[series], start, options)
                if not len(kept := rows_where(matrices.finite(theta))):
                    continue
                series, part, goal = series[kept], part.take(kept), goal[kept]
                start = Start(theta[kept], start.information[kept], None, goal)
            other = fit_with(density, part, np.arange(len(series)), start.theta, start, options)
            may_win = ~other.is_settled & ~(other.llf < goal - _MARGIN * (other.merit == -np.inf))
            may_win |= other.status >= Status.RAN_AWAY
            if density.method in EXPANSIONS and options.chooses_order and len(rows := np.flatnonzero(may_win)):
                again = Start(start.theta[rows], start.information[rows], None, goal[rows])
                other.put(rows, from_start(part.take(rows), again, options))
            _keep_the_higher(best, series, other, Probes.of(batch, series), options)


def _without_chains(density: Density, batch: Batch, best: Floats, start: Start, options: Options) -> Floats:
    """Where climbs end that shun the moves which take slow chains of steps; NaN where they end nowhere.
    Only if the best takes such chains itself can a rival be expected among them."""
    series, theta = np.arange(len(best)), start.theta.copy()
    if len(
        rows := rows_where(density.rough().sums("gradient", batch.data, best, series, options.threads).unresolved == 0)
    ):
        top = climb(batch, rows, density, theta[rows], start, options, shuns_chains=True)
        assert start.goal is not None
        theta[rows] = np.where((top.value > start.goal[rows] - _MARGIN)[:, None], top.theta, np.nan)
    return theta


def _keep_the_higher(best: Estimates, series: Integers, other: Estimates, probes: Probes, options: Options) -> None:
    equation, own = options.model._equation, best.take(series)
    # Where a zero of the diffusion meets an observation, the likelihood is unbounded and ranks nothing.
    merits: list[Floats] = [
        np.where(probes.silences_the_noise(equation, each.theta), -np.inf, each.merit) for each in (own, other)
    ]
    is_apart = (probes.separation(equation, own.theta, other.theta) > _APART) & matrices.finite(other.theta)
    if may_have_events(equation):  # the probes would miss them, but mirrors have the same likelihood
        is_off = _errors_off(own, other.theta, options) > _FAR_APART
        is_apart |= is_off & (np.abs(own.llf - other.llf) > 1e-4)
    wins = (merits[1] > merits[0] + 1e-3) & ~(own.is_settled & (other.unresolved > 0))  # those count too high
    loser = own.take(np.arange(len(series)))
    loser.put(np.flatnonzero(~wins), other.take(~wins))
    is_rival = (
        is_apart & (loser.status == Status.CONVERGED) & (np.minimum(*merits) > -np.inf) & ~(loser.llf <= own.rival_llf)
    )
    best.put(series[wins], other.take(wins))
    best.rival[series] = np.where(is_rival[:, None], loser.theta, own.rival)
    best.rival_llf[series] = np.where(is_rival, loser.llf, own.rival_llf)


def _errors_off(estimates: Estimates, theta: Floats, options: Options) -> Floats:
    """How many standard errors ``theta`` lies from the estimate, in the parameter where that is most."""
    errors = np.sqrt(matrices.diagonal(matrices.invert(estimates.information)))
    return matrices.largest((theta - estimates.theta)[:, options.free] / errors)


@np.errstate(all="ignore")
def cannot_be_ranked(estimates: Estimates, batch: Batch, options: Options) -> Flags:
    """Whether a rival ties with the estimate, or comes close to it with a plainly different model."""
    gap = estimates.llf - estimates.rival_llf
    if len(rows := rows_where(result := gap < CLOSE)):
        apart = Probes.of(batch, rows).separation(options.model._equation, estimates.theta[rows], estimates.rival[rows])
        off = _errors_off(estimates.take(rows), estimates.rival[rows], options)
        result[rows] = (np.abs(gap[rows]) < _TIE) | (apart > _FAR_APART) | (off > _FAR_OFF)
    return result


def rival_text(estimates: Estimates, row: int, model: Model) -> str:
    gap = estimates.llf[row] - estimates.rival_llf[row]
    return (
        f"The log-likelihood is only {abs(gap):.2g} {'lower' if gap >= 0 else 'higher'} at "
        f"{parameters.describe(model, estimates.rival[row])}, which the standard errors do not allow for."
    )
