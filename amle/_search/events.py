"""Which series have events between their observations, at given parameters."""

import numpy as np

from amle._arrays import Floats, Integers
from amle._likelihood.transitions import Transitions
from amle._modelling.equation import Equation
from amle._modelling.events import has_event, may_have_events

_MOVES_AT_A_TIME = 1 << 18


def first_events(equation: Equation, data: Transitions, thetas: Floats, series: Integers, parts: int = 1) -> Floats:
    """For each series, the time at which the first step with an event starts, or NaN. ``parts`` is ``has_event``'s."""
    result = np.full(len(series), np.nan)
    for row, size in enumerate(data.sizes[series].tolist() if may_have_events(equation) else ()):
        for first in range(0, size, _MOVES_AT_A_TIME):
            ranks = np.arange(first, min(first + _MOVES_AT_A_TIME, size))
            moves = data.picked(series[row : row + 1], (ranks + 0.5) / size)
            if (found := has_event(equation, thetas[row], moves, parts)).any():
                result[row] = moves["t"][found][0]
                break
    return result
