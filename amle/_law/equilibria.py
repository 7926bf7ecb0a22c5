"""The zeros of a drift."""

import numpy as np

from amle._arrays import Floats
from amle._errors import ModelError
from amle._law.process import Process
from amle._modelling.formula import PERIODIC
from amle._modelling.model import ends, refuse_inputs
from amle._modelling.nodes import Call, has_state, walk

_AMONG_THE_DATA, _BEYOND = 20_001, np.geomspace(1e-4, 1e12, 3000)
_HALVINGS = 110


@np.errstate(all="ignore")
def zeros_of_the_drift(process: Process, low: float, high: float) -> list[tuple[float, bool]]:
    """Those at which it changes sign, each with whether it is stable. They lie in the stretch between the walls
    that holds the data, from ``low`` to ``high``; for a periodic drift, among the data."""
    refuse_inputs(process.model, "fixed equilibria")
    x = _grid(process, low, high)
    drift = process.drift(x)
    if not drift.any():
        raise ModelError(f"The drift of {process} is zero everywhere, so every state is an equilibrium.")
    is_signed = (drift != 0) & ~np.isnan(drift)
    x, signs = x[is_signed], np.sign(drift[is_signed])
    turns = np.flatnonzero(signs[1:] != signs[:-1])
    left, right, sign = x[turns], x[turns + 1], signs[turns]
    before = np.minimum(np.abs(process.drift(left)), np.abs(process.drift(right)))
    for _ in range(_HALVINGS):
        middle = np.where(left * right < 0, 0, left / 2 + right / 2)
        here = process.drift(middle) * sign
        left, right = np.where(here >= 0, middle, left), np.where(here > 0, right, middle)
    is_zero = np.abs(process.drift(left)) <= before  # and no pole
    return list(zip(left[is_zero].tolist(), (sign[is_zero] > 0).tolist(), strict=True))


def _grid(process: Process, low: float, high: float) -> Floats:
    among, drift = np.linspace(low, high, _AMONG_THE_DATA), process.model._equation.drift
    lower, upper = ends(process.model.domain)
    if any(isinstance(node, Call) and node.function in PERIODIC and has_state(node) for node in walk(drift)):
        x = among
    else:
        lower = max(lower, process.walls(low).places[0, 0])
        upper = min(upper, process.walls(high).places[0, 1])
        near_walls = [end + (edge - end) / (1 + _BEYOND) for end, edge in ((lower, low), (upper, high))]
        x = np.concatenate([among, low - (high - low) * _BEYOND, high + (high - low) * _BEYOND, *near_walls])
    return np.unique(x[(lower < x) & (x < upper)])
