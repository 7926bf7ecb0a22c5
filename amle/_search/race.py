"""The search for the highest maximum of Euler's pseudo-likelihood: many guesses, of which ever fewer climb on.

Only the nonlinear parameters are guessed. Least squares gives the others, and ranks each guess, in one pass.
"""

from typing import NamedTuple

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._modelling.nodes import Product, Sum, parameters
from amle._search import dates, euler, guesses
from amle._search.euler import CLOSE_ENOUGH, Candidates
from amle._search.periods import frequencies
from amle._search.probes import Probes
from amle._search.problem import Batch, Options

_GUESSES = (8, 32, 64, 128, 192)  # by the number of nonlinear parameters
_HEAT_SHARE, _LEAST_IN_THE_HEAT, _MOST_IN_THE_HEAT, _HEAT_STEPS = 6, 8, 32, 5
_FINALISTS, _WAYSIDE = 5, 3
_MOST_TRANSITIONS = 1 << 17  # for all but the finalists
_SERIES_AT_A_TIME = 128
_CREDIBLE_SHORTFALL = 10  # in log-likelihood
_NUDGES, _SAME = 24, 0.3  # the latter in standard errors
_SHARP = 16  # a Hill exponent
_HOPELESS = 30  # the same, after the heat


class Others(NamedTuple):
    """A row for each series, and a column for each other point. NaN where there are fewer."""

    theta: Floats
    information: Floats
    shortfall: Floats  # of Euler's log-likelihood
    is_summit: Flags  # it was climbed as far as it goes; the rest lie along the way, far from each other
    best_value: Floats


def race(batch: Batch, series: Integers, options: Options) -> tuple[Candidates, Others]:
    sample = batch
    if batch.data.sizes.max() > _MOST_TRANSITIONS:
        sample = batch.sampled(np.maximum(batch.data.sizes // 64, _MOST_TRANSITIONS))
    parts = [
        _Race(batch, sample, series[first : first + _SERIES_AT_A_TIME], options).run()
        for first in range(0, len(series), _SERIES_AT_A_TIME)
    ]
    best, others = (map(np.concatenate, zip(*each, strict=True)) for each in zip(*parts, strict=True))
    return Candidates._make(best), Others._make(others)


class _Race:
    """Candidates come in groups of equal size, one group for each series."""

    def __init__(self, batch: Batch, sample: Batch, series: Integers, options: Options) -> None:
        self.batch, self.sample, self.series, self.options = batch, sample, series, options
        self.equation, self.probes = options.model._equation, Probes.of(batch, series)
        self.open = set(options.free.tolist()) - set(options.start)

    def run(self) -> tuple[Candidates, Others]:
        guessed, leaders = self._heat(self._guesses(guesses.plain(self.batch, self.series, self.options), self.open, 0))
        # One term's large gains hide another's. So each is guessed again, with the rest at their best.
        for seed, block in enumerate(self._blocks(), 1):
            leaders = self._ranked(leaders, _FINALISTS, are_distinct=True)
            guessed, again = self._heat(self._guesses(leaders.theta[::_FINALISTS], block, seed))
            leaders = self._joined(leaders, again)
        # A sharp switch fits only if it is in just the right place, so its place gets a round of its own.
        if sharp := self.open & guesses.hill_exponents(self.equation):
            base = leaders.theta[:: len(leaders.theta) // len(self.series)].copy()
            base[:, list(sharp)] = _SHARP
            leaders = self._joined(leaders, self._heat(self._guesses(base, self.open - sharp, 0))[1])
        # Far from zero, a period has neighbours that differ from it by a whole turn and little else.
        for seed in range(2 * bool(periods := self.open & frequencies(self.equation))):
            leaders = self._ranked(leaders, _FINALISTS, are_distinct=True)
            theta = guesses.nudged(leaders.theta[::_FINALISTS], periods, _NUDGES, self.options, seed)
            leaders = self._joined(leaders, self._heat(theta)[1])
        for date in [each for each in dates.event_dates(self.equation) if each.position in self.open] * 2:
            leaders = self._with_the_best_date(leaders, date)
        leaders = self._ranked(leaders, _FINALISTS, are_distinct=True)
        leaders.theta[self._shortfalls(leaders).ravel() > _HOPELESS] = np.nan
        summits = self._ranked(self._climbed(self.batch, leaders), _FINALISTS, are_distinct=True, is_final=True)
        best = summits.take(np.arange(len(self.series)) * _FINALISTS)
        wayside = self._climbed(self.batch, self._wayside(guessed), 0)
        theta, value, information, _ = (self._grouped(column)[:, 1:] for column in self._joined(summits, wayside))
        is_summit = np.broadcast_to(np.arange(value.shape[1]) < _FINALISTS - 1, value.shape)
        return best, Others(theta, information, best.value[:, None] - value, is_summit, best.value)

    def _with_the_best_date(self, leaders: Candidates, date: dates.EventDate) -> Candidates:
        for reach in (None, *dates.reaches(self.batch, self.series)):
            leaders = self._ranked(leaders, _FINALISTS, are_distinct=True)
            best = leaders.theta[::_FINALISTS]
            if reach is None:
                theta = dates.everywhere(self.batch, self.series, best, date, self.open & date.widths)
            else:
                theta = dates.nearby(best, date, reach)
            leaders = self._joined(leaders, self._heat(guesses.admissible(theta, self.options))[1])
        return leaders

    def _guesses(self, base: Floats, drawn: set[int], seed: int) -> Floats:
        count = _GUESSES[min(len(drawn.intersection(self.options.nonlinear)), len(_GUESSES) - 1)]
        theta = guesses.scattered(self.batch, self.series, base, drawn, count, self.options, seed)
        theta[::count] = base
        return theta

    def _heat(self, theta: Floats) -> tuple[Candidates, Candidates]:
        """The guesses with their linear parts, and the best of them after a few steps."""
        count = len(theta) // len(self.series)
        theta, value = euler.solved(self.sample, theta, np.repeat(self.series, count), self.options)
        guessed = Candidates(theta, value, np.empty((len(value), 0, 0)), np.zeros(len(value), dtype=bool))
        leaders = self._ranked(guessed, min(max(count // _HEAT_SHARE, _LEAST_IN_THE_HEAT), _MOST_IN_THE_HEAT))
        return guessed, self._climbed(self.sample, leaders, _HEAT_STEPS, keeps_signs=True)

    def _blocks(self) -> list[set[int]]:
        """The open parameters of each term of the drift and of the diffusion, if several have nonlinear ones."""
        drift = self.equation.drift
        if isinstance(drift, Product) and len(sums := [each for each in drift.factors if isinstance(each, Sum)]) == 1:
            drift = sums[0]
        terms = [*(drift.terms if isinstance(drift, Sum) else [self.equation.drift]), self.equation.diffusion]
        blocks = dict.fromkeys(frozenset(parameters(term)) & self.open & set(self.options.nonlinear) for term in terms)
        kept = [set(block) for block in blocks if block]
        return kept if len(kept) > 1 else []

    def _climbed(
        self, batch: Batch, candidates: Candidates, iterations: int = euler.ITERATIONS, keeps_signs: bool = False
    ) -> Candidates:
        count, size = candidates.theta.shape
        result = Candidates(
            candidates.theta, np.full(count, np.nan), np.zeros((count, size, size)), np.zeros(count, bool)
        )
        if len(alive := np.flatnonzero(np.isfinite(candidates.theta.sum(axis=1) + candidates.value))):
            groups = alive // (count // len(self.series))
            arguments = batch, candidates.theta[alive], self.series[groups], self.options
            climbed = euler.score(*arguments, iterations, keeps_signs)
            probes = self.probes.take(groups)
            climbed.value[probes.straddles_a_wall(self.equation, climbed.theta, climbed.information)] = np.nan
            result.put(alive, climbed)
        return result

    def _ranked(
        self, candidates: Candidates, kept: int, are_distinct: bool = False, is_final: bool = False
    ) -> Candidates:
        """The best of each group. In the final, a maximum beats a higher point that closes in on a zero of the
        diffusion: the likelihood is unbounded where that meets an observation."""
        shortfalls = self._shortfalls(candidates)
        keys: list[Floats | Flags] = [shortfalls]
        if is_final:
            is_credible = self._grouped(candidates.settled) & (shortfalls < _CREDIBLE_SHORTFALL)
            keys = [np.floor(shortfalls / CLOSE_ENOUGH), ~is_credible]
        order = np.lexsort(keys) + shortfalls.shape[1] * np.arange(len(self.series))[:, None]
        ranked = candidates.take(order.ravel() if are_distinct else order[:, :kept].ravel())
        if not are_distinct:
            return ranked
        theta, value = self._grouped(ranked.theta), self._grouped(ranked.value)
        is_left, chosen, groups = np.isfinite(value), [], np.arange(len(self.series))
        for _ in range(kept):
            first = is_left.argmax(axis=1)
            chosen.append(np.where(is_left[groups, first], first, -1))
            is_left[groups, first] = False
            group, column = np.nonzero(is_left & (np.abs(value - value[groups, first][:, None]) < 1))
            apart = self.probes.take(group).separation(self.equation, theta[group, first[group]], theta[group, column])
            is_left[group, column] = ~(apart < _SAME)
        columns = np.transpose(chosen)
        result = ranked.take((np.maximum(columns, 0) + value.shape[1] * groups[:, None]).ravel())
        result.value[columns.ravel() < 0] = np.nan
        return result

    def _wayside(self, guessed: Candidates) -> Candidates:
        """Fair guesses at several distances from the best. With long steps, the true maximum may lie nearer to them."""
        shortfalls = np.sort(self._shortfalls(guessed), axis=1)
        ranks = np.isfinite(shortfalls).sum(axis=1, keepdims=True) * (np.arange(1, _WAYSIDE + 1) / (_WAYSIDE + 2))
        order = np.argsort(self._shortfalls(guessed), axis=1, kind="stable")
        columns = np.take_along_axis(order, ranks.astype(np.int64), axis=1)
        return guessed.take((columns + order.shape[1] * np.arange(len(self.series))[:, None]).ravel())

    def _shortfalls(self, candidates: Candidates) -> Floats:
        values = self._grouped(np.where(np.isfinite(candidates.value), candidates.value, -np.inf))
        return np.nan_to_num(values.max(axis=1, keepdims=True) - values, nan=np.inf, posinf=np.inf)

    def _grouped(self, column: np.ndarray) -> np.ndarray:
        return column.reshape(len(self.series), len(column) // len(self.series), *column.shape[1:])

    def _joined(self, *fields: Candidates) -> Candidates:
        joined = (
            np.concatenate([self._grouped(part) for part in parts], axis=1) for parts in zip(*fields, strict=True)
        )
        return Candidates._make(
            column.reshape(column.shape[0] * column.shape[1], *column.shape[2:]) for column in joined
        )
