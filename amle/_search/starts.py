"""Start values: the highest maximum of Euler's pseudo-likelihood, and what else is worth a climb."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from amle._arrays import Floats, Integers, any_of, rows_where
from amle._densities.request import AVERAGED
from amle._modelling.events import may_have_events
from amle._search import euler, guesses, mirrors
from amle._search.events import first_events
from amle._search.problem import Batch, Options
from amle._search.race import Others, race

# Most long series start from a 16th of their transitions, which puts the start 4 standard errors from its goal.
_THINNING, _LEAST_THINNED = 16, 16384


class Start(NamedTuple):
    theta: Floats  # NaN where no guess made the model valid on the data
    information: Floats  # Euler's, for the whole series
    others: Others | None = None  # if it took a search
    goal: Floats | None = None  # for a rival: the log-likelihood that it must come near


def given_start(start: Start, options: Options) -> Floats:
    """Euler's, with the user's values put in."""
    given = start.theta.copy()
    for position, value in options.start.items():
        given[:, position] = value
    return given


def thinned(batch: Batch, factor: int = _THINNING) -> Batch:
    sizes = batch.data.sizes
    if not any_of(sizes > _LEAST_THINNED):
        return batch
    return batch.sampled(np.maximum(sizes // factor, _LEAST_THINNED))


def _thinning(options: Options) -> int:
    """In closed form, the way from there takes no pass over the data."""
    return 4 * _THINNING if options.density.has_statistics else _THINNING


def find_starts(batch: Batch, options: Options, series: Integers | None = None) -> Start:
    """A row for each of ``series``; by default for all."""
    series, others = np.arange(len(batch.low)) if series is None else series, None
    if guesses.needs_a_search(options):
        best, others = race(batch, series, options)
    else:
        # A sample of a short time span says little of a nonlinear drift, however many transitions it has.
        part = batch if options.has_curved_valleys else thinned(batch, _thinning(options))
        best = euler.refine(part, guesses.plain(batch, series, options), series, options)
        if part is not batch:
            best.information[:] *= (batch.data.sizes[series] / part.data.sizes[series])[:, None, None]
            best.value[~euler.is_valid(batch, best.theta, series, options)] = np.nan
        if len(failed := rows_where(~np.isfinite(best.value))):
            best.put(failed, race(batch, series[failed], replace(options, start={}))[0])
    best.theta[~np.isfinite(best.value)] = np.nan
    if others is not None and len(changed := mirrors.make_natural(batch, series, best.theta, options)):
        best.put(changed, euler.score(batch, best.theta[changed], series[changed], options, iterations=0))
    start = Start(best.theta, best.information, others)
    return _with_events(start, batch, options, series) if may_have_events(options.model._equation) else start


def _with_events(start: Start, batch: Batch, options: Options, series: Integers) -> Start:
    """Euler's coefficients are those at the start of a step, which miss an event within it."""
    if options.euler_form & AVERAGED:
        return start
    if len(rows := rows_where(np.isfinite(first_events(options.model._equation, batch.data, start.theta, series)))):
        again = find_starts(batch, replace(options, euler_form=options.euler_form | AVERAGED), series[rows])
        start.theta[rows], start.information[rows] = again.theta, again.information
        for column, new in zip(start.others or (), again.others or (), strict=False):
            column[rows] = new
    return start
