"""Guesses for the date of an event, the c of tanh((t - c)/w). Its likelihood has a maximum in nearly every step."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from amle._arrays import Floats, Integers
from amle._modelling.equation import Equation
from amle._modelling.events import sharp_parts
from amle._modelling.nodes import TIME, Parameter, Sum, parameters, walk
from amle._modelling.roles import unsigned
from amle._search.problem import Batch

_ON_THE_GRID, _AT_LARGE_MOVES, _NEARBY = 240, 16, 64
_MOST_MOVES = 1 << 18
_SHARPENINGS = (1, 8, 64, 1 / 8, 1 / 64)  # a width may multiply or divide


class EventDate(NamedTuple):
    position: int
    sign: int  # the parameter is this times the date
    widths: frozenset[int]  # the other parameters of its function


@lru_cache(maxsize=256)
def event_dates(equation: Equation) -> list[EventDate]:
    found = {}
    for part in (*sharp_parts(equation.drift), *sharp_parts(equation.diffusion)):
        for terms in (node.terms for node in walk(part) if isinstance(node, Sum)):
            bare = {unsigned(term): 1 if unsigned(term) == term else -1 for term in terms}
            if len(bare) == 2 and TIME in bare and isinstance(date := (set(bare) - {TIME}).pop(), Parameter):
                widths = frozenset(parameters(part)) - {date.position}
                found[date.position] = EventDate(date.position, -bare[TIME] * bare[date], widths)
    return list(found.values())


def everywhere(batch: Batch, series: Integers, theta: Floats, date: EventDate, widths: set[int]) -> Floats:
    """For each row of ``theta``: dates all along its series and at its largest moves, with several widths."""
    dates = np.empty((len(series), _ON_THE_GRID + _AT_LARGE_MOVES))
    for row, size in enumerate(np.minimum(batch.data.sizes[series], _MOST_MOVES).tolist()):
        moves = batch.data.picked(series[row : row + 1], (np.arange(size) + 0.5) / size)
        middles = (moves["t"] + moves["dt"] / 2)[:, 0]
        largest = np.argsort(-((moves["x1"] - moves["x0"]) ** 2 / moves["dt"])[:, 0])
        dates[row, :_ON_THE_GRID] = np.linspace(middles.min(), middles.max(), _ON_THE_GRID)
        dates[row, _ON_THE_GRID:] = middles[np.resize(largest, _AT_LARGE_MOVES)]
    factors = _SHARPENINGS if widths else _SHARPENINGS[:1]
    result = np.repeat(theta, len(factors) * dates.shape[1], axis=0)
    result[:, date.position] = date.sign * np.tile(dates, len(factors)).ravel()
    result[:, sorted(widths)] *= np.tile(np.repeat(factors, dates.shape[1]), len(series))[:, None]
    return result


def reaches(batch: Batch, series: Integers) -> list[Floats]:
    """How far to look around the best date in each further round, for each series. The last resolves a step."""
    reach, step = 4 * batch.duration[series] / _ON_THE_GRID, batch.duration[series] / batch.data.sizes[series]
    result: list[Floats] = []
    while not result or (result[-1] > 8 * step).any():
        result.append(np.maximum(reach / 8 ** len(result), 8 * step))
    return result


def nearby(theta: Floats, date: EventDate, reach: Floats) -> Floats:
    result = np.repeat(theta, _NEARBY + 1, axis=0)
    result[:, date.position] += np.outer(reach, np.linspace(-1, 1, _NEARBY + 1)).ravel()
    return result
