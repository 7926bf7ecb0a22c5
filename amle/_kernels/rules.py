"""Gauss–Legendre rules on [0, 1], with the matrices that integrate from 0 to each node."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from amle._arrays import Floats, Integers
from amle._densities.request import MAX_GENERAL_ORDER, ORDERS_TO_JUDGE

NODE_COUNTS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# For integrals over the time of a step that may hold an event. Two coarser rules could agree by both missing it.
EVENT_NODE_COUNTS = (12, 16, 24, 32, 48, 64, 96, 128)
_POWERS = 2 * (MAX_GENERAL_ORDER + ORDERS_TO_JUDGE - 2)


class Rule(NamedTuple):
    abscissas: Floats
    weights: Floats
    running: Floats  # running[k] takes f at the nodes to ∫₀¹ v^k f(s·v) dv at the nodes


@cache
def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    roots, weights = legendre.leggauss(count)
    return (roots + 1) / 2, weights / 2


@cache
def rule(count: int) -> Rule:
    s, weights = gauss_legendre(count)
    to_series = (2 * np.arange(count) + 1)[:, None] * legendre.legvander(2 * s - 1, count - 1).T * weights
    v, v_weights = gauss_legendre((count + _POWERS) // 2 + 1)
    basis = legendre.legvander(2 * np.outer(s, v) - 1, count - 1)
    moments = v_weights * v ** np.arange(_POWERS)[:, None]
    return Rule(s, weights, np.einsum("kil,lj->kij", np.einsum("kq,iql->kil", moments, basis), to_series))


@cache
def ladder(counts: tuple[int, ...]) -> tuple[Integers, Integers, Floats]:
    """Every rule's node count, its offset, and all of them in the layout of ``kernel.h``."""
    packed = [np.concatenate([part.ravel() for part in rule(count)]) for count in counts]
    return np.array(counts), np.cumsum([0, *map(len, packed[:-1])]), np.concatenate(packed)


@cache
def collocation() -> Floats:
    """Radau's rule of eight stages, in the layout of ``numerical.h``."""
    stages = 8
    nodes = np.concatenate([[0], (legendre.legroots([0] * (stages - 1) + [1, -1])[:-1] + 1) / 2, [1]])
    gaps = nodes[:, None] - nodes + np.eye(stages + 1)
    barycentric = 1 / gaps.prod(axis=1)
    slope = barycentric / barycentric[:, None] / gaps
    slope -= np.diag(slope.sum(axis=1))
    highest = np.linalg.inv(legendre.legvander(2 * nodes - 1, stages))[-2:]
    parts = (nodes, barycentric, highest, slope[1:, 1:], np.linalg.inv(slope[1:, 1:]))
    return np.concatenate([part.ravel() for part in parts])
