"""Events between two observations: a pulse or a switch in ``t`` that leaves no trace at the start of its step."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from amle._arrays import Flags, Floats, Inputs
from amle._modelling.equation import Equation
from amle._modelling.evaluation import evaluate
from amle._modelling.formula import constant_value
from amle._modelling.nodes import GLANCES, TIME, Call, Node, Power, walk
from amle._modelling.roles import degrees

_DEGREE, _HIGHEST_PLAIN_POWER = 6, 3
_VISIBLE = 1e-3  # in standard deviations of a move
_MOVES_AT_A_TIME = 1 << 12


@lru_cache(maxsize=256)
def may_have_events(equation: Equation) -> bool:
    """False if ``t`` stands only in low powers, waves and exponentials, which cannot be flat and then rise."""
    return drift_may_have_events(equation) or bool(sharp_parts(equation.diffusion))


@lru_cache(maxsize=256)
def drift_may_have_events(equation: Equation) -> bool:
    return bool(sharp_parts(equation.drift))


def sharp_parts(tree: Node) -> list[Node]:
    return [node for node in walk(tree) if not _is_plain(node)]


def _is_plain(node: Node) -> bool:
    if isinstance(node, Call):
        return degrees(node.argument, TIME) <= ({0, 1} if node.function in ("exp", "sin", "cos") else {0})
    if isinstance(node, Power) and TIME in walk(node):
        return constant_value(node.exponent) in (0.5, *range(1, _HIGHEST_PLAIN_POWER + 1))
    return True


@np.errstate(all="ignore")
def has_event(equation: Equation, theta: Floats, moves: Inputs, parts: int = 1) -> Flags:
    """For each move: whether, in one of its equal ``parts``, the coefficients at its start ``x0`` are no polynomial in
    time of a low degree."""
    names = ("x0", "dt", *equation.inputs)
    columns = dict(zip(names, np.broadcast_arrays(*(moves[name] for name in names)), strict=True))
    shares, count = (np.arange(parts * GLANCES) + 0.5) / (parts * GLANCES), max(_MOVES_AT_A_TIME // parts, 1)
    smooth = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, GLANCES), _DEGREE))[0]
    result = np.zeros(columns["x0"].size, dtype=bool)
    for first in range(0, len(result), count):
        own = {name: each.flat[first : first + count][:, None] for name, each in columns.items()}
        own["t"] = own["t"] + own["dt"] * shares
        drift, sigma = (
            evaluate(tree, theta, own["x0"] + 0 * shares, own) for tree in (equation.drift, equation.diffusion)
        )
        for values in (drift * np.sqrt(own["dt"] / parts), sigma):
            scaled = (values / sigma.mean(axis=1, keepdims=True)).reshape(len(values), parts, GLANCES)
            result[first : first + count] |= np.abs(scaled - scaled @ smooth @ smooth.T).max(axis=(1, 2)) > _VISIBLE
    return result.reshape(columns["x0"].shape)
