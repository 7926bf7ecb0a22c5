"""The density of a move that no contour can invert, as a chain of shorter moves over a grid.

Such a move stays put, or nearly, against a drift of many standard deviations. Its density is then exponentially
smaller than that of shorter or longer times, which a Laplace transform cannot tell apart. The Chapman–Kolmogorov
sums have only positive terms, and the drift is weak in each of their steps.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from amle._arrays import Floats, Integers
from amle._kernels.panel import Panel
from amle._law.line import Line
from amle._law.walls import find_walls
from amle._likelihood.inversion import Inversion
from amle._modelling.evaluation import evaluate, slope
from amle._modelling.nodes import parameters
from amle._modelling.singularities import wall_functions

_DRIFT_IN_A_STEP = 3.0  # standard deviations
_LEAST_STEPS, _MOST_STEPS, _MOST_NODES, _MOST_WORK = 4, 2048, 3000, 3e8
# The trapezoid rule's spacing: in standard deviations of a step, and in e-folds of the distance to a wall.
_SPACING, _LOG_SPACING = 0.6, 0.4
_REACH = 8.5  # standard deviations of a step, beyond its drift
_NEGLIGIBLE = 30.0  # e-folds


class _Grid(NamedTuple):
    """Ends of steps. Those that lie as good as on a wall all count as the last node before it."""

    x: Floats
    weights: Floats
    y: Floats  # the Lamperti transform, in standard deviations of a step
    drift: Floats  # likewise
    node: Integers  # which node an end counts as
    is_node: np.ndarray


@np.errstate(all="ignore")
def chained(inversion: Inversion, theta: Floats, x0: float, x1: float, dt: float, threads: int) -> Floats | None:
    """One column of ``inversion.rows``, or None if the chain would be too long."""
    equation, states = inversion.equation, np.linspace(x0, x1, 9)
    sigma = evaluate(equation.diffusion, theta, states)
    drifts = (evaluate(equation.drift, theta, states) / sigma - slope(equation.diffusion, theta, states) / 2) * dt**0.5
    strongest = float(np.abs(drifts).max())
    if not strongest < math.inf:
        return None
    steps = int(np.clip((strongest / _DRIFT_IN_A_STEP) ** 2, _LEAST_STEPS, _MOST_STEPS))
    walls = find_walls(equation, theta[None], np.array([x0]))
    line = Line(equation, theta, walls, (x0 + x1) / 2, abs(x1 - x0) + float(sigma[4]) * dt**0.5)
    grid = _grid(line, np.sort(line.locate(states[[0, -1]])), dt / steps, steps, strongest)
    if grid is None:
        return None
    if inversion.depth and not grid.is_node.all() and parameters(*(each.tree for each in wall_functions(equation))):
        return None  # on a fixed grid, derivatives by a wall that moves would diverge
    ends = np.interp([x0, x1], grid.x, grid.y)
    reach = _REACH + abs(ends[1] - ends[0]) / steps + np.minimum(np.abs(grid.drift), 2 * _DRIFT_IN_A_STEP)
    starts, stops = np.nonzero(np.abs(grid.y[grid.is_node, None] - grid.y) < reach[grid.is_node, None])
    if len(starts) * steps * inversion.jet > _MOST_WORK:
        return None

    nodes, side = grid.x[grid.is_node], -np.sign(drifts[-1])  # the smaller tail lies against the drift

    def jets(start: Floats | float, stop: Floats | float, wants_tail: bool = False) -> Floats:
        start, stop = map(np.ascontiguousarray, np.broadcast_arrays(start, stop))
        moves = Panel.whole(x0=start, x1=stop, dt=dt / steps)
        rows = replace(inversion, wants_tail=wants_tail).rows(moves, theta, threads)
        if wants_tail:
            rows[0] = np.where(rows[-1] == side, rows[0], np.log(-np.expm1(np.minimum(rows[0], -1e-300))))
        return rows

    first = np.flatnonzero(np.abs(grid.y - ends[0]) < 2 * reach.max())
    last = np.flatnonzero((np.abs(grid.y[grid.is_node] - ends[1]) < 2 * reach.max()) | inversion.wants_tail)
    opening = _Step(inversion, jets(x0, grid.x[first]), grid.weights[first], 0 * first, grid.node[first], len(nodes))
    if np.isnan(opening.logs).any():
        return None  # it would spread through the chain, whose inner steps cost far more
    inner = _Step(
        inversion, jets(nodes[starts], grid.x[stops]), grid.weights[stops], starts, grid.node[stops], len(nodes)
    )
    closing = _Step(inversion, jets(nodes[last], x1, inversion.wants_tail), np.ones(len(last)), last, 0 * last, 1)
    logs: Floats = np.zeros(len(nodes))
    relative: Floats = np.zeros((len(nodes), inversion.jet))
    for step in (opening, *[inner] * (steps - 2), closing):
        logs, relative = step.advance(logs, relative)
    [log_density], [result] = logs, relative
    size, (i, j) = equation.size, np.triu_indices(equation.size)
    if inversion.depth > 1:
        result[size:-1] -= result[i] * result[j]
    return np.array([log_density, *result[:-1], log_density + np.log(result[-1]), side])


class _Step:
    """It advances each node's log density, and the derivatives and the error of its density over that density."""

    def __init__(
        self, inversion: Inversion, rows: Floats, weights: Floats, starts: Integers, stops: Integers, count: int
    ) -> None:
        order = np.argsort(stops, kind="stable")
        rows, self.starts, self.stops = rows[:, order], starts[order], stops[order]
        self.logs, self.borders = rows[0] + np.log(weights[order]), np.searchsorted(self.stops, np.arange(count + 1))
        self.size, self.pairs = inversion.equation.size, np.triu_indices(inversion.equation.size)
        self.has_second = inversion.depth > 1
        self.relative = np.vstack([rows[1:-2], np.exp(rows[-2] - rows[0])])
        if self.has_second:
            self.relative[self.size : -1] += self.relative[self.pairs[0]] * self.relative[self.pairs[1]]

    def advance(self, logs: Floats, relative: Floats) -> tuple[Floats, Floats]:
        from scipy import sparse  # slow to import, and seldom needed

        terms, reached = logs[self.starts] + self.logs, np.flatnonzero(np.diff(self.borders))
        largest = np.full(len(self.borders) - 1, -1e300)
        largest[reached] = np.maximum(np.maximum.reduceat(terms, self.borders[reached]), -1e300)
        shares = np.exp(terms - largest[self.stops])
        matrix = sparse.csr_array((shares, self.starts, self.borders), (len(largest), len(logs)))
        totals, result = matrix @ np.ones(len(logs)), matrix @ relative
        result[reached] += np.add.reduceat(self.relative * shares, self.borders[reached], axis=1).T
        for k in range(self.size if self.has_second else 0):  # the product rule's mixed terms
            matrix.data = shares * self.relative[k]
            (i, j), mixed = self.pairs, matrix @ relative[:, : self.size]
            result[:, self.size : -1] += mixed[:, j] * (i == k) + mixed[:, i] * (j == k)
        return largest + np.log(totals), result / np.maximum(totals, 1e-300)[:, None]


def _grid(line: Line, span: Floats, step: float, steps: int, strongest: float) -> _Grid | None:
    """Evenly spaced in a smooth coordinate, for which the trapezoid rule converges fast."""
    sides = [_marched(line, span, outward, step, steps**0.5 * (5 + strongest / 2)) for outward in (-1, 1)]
    (below, deep_below), (above, deep_above) = sides
    if len(below) + len(above) > _MOST_NODES:
        return None
    u = np.array([*deep_below[::-1], *below[::-1], *above[1:], *deep_above])
    at, spacing = line.at(u), _spacing(line, u, step)
    strides = np.sqrt(at.slowness / step) * spacing
    drift = (at.pull - np.gradient(np.log(at.slowness) / 2, u)) * np.sqrt(step / at.slowness) / 2
    place = np.arange(len(u)) - len(deep_below)
    node = np.clip(place, 0, len(below) + len(above) - 2)
    return _Grid(at.x, at.stretch * spacing, np.cumsum(strides), drift, node, node == place)


def _spacing(line: Line, u: Floats | float, step: float) -> Floats:
    return 1 / (np.sqrt(line.at(u).slowness / step) / _SPACING + 1 / _LOG_SPACING)


def _marched(line: Line, span: Floats, outward: int, step: float, farthest: float) -> tuple[list[float], list[float]]:
    """Nodes from the move's lower end to where no likely path goes, and the ends from there on to a wall in reach."""
    nodes, edge, limit = [float(span[0])], span[int(outward > 0)], line.limits[outward > 0]
    distance, barrier, at_edge = 0.0, 0.0, line.at(edge)
    while distance < farthest and barrier < _NEGLIGIBLE and len(nodes) <= _MOST_NODES:
        u = nodes[-1]
        for half in (outward / 2,) * 2:  # Runge–Kutta
            k1 = _spacing(line, u, step)
            k2 = _spacing(line, u + half / 2 * k1, step)
            k3 = _spacing(line, u + half / 2 * k2, step)
            u += float(half / 6 * (k1 + 2 * k2 + 2 * k3 + _spacing(line, u + half * k3, step)))
        if not outward * (limit - u) > 0:
            break
        nodes.append(u)
        if outward * (u - edge) > 0:
            at, length = line.at(u), abs(u - nodes[-2])
            distance += math.sqrt(at.slowness / step) * length
            # A bridge does not feel a steady drift, only one that is stronger than at its ends.
            excess = max(-outward * float(at.pull), 0) ** 2 - float(at_edge.pull**2 * at.slowness / at_edge.slowness)
            barrier += math.sqrt(max(excess, 0)) * length * bool(at.slowness > step)
            if at.slowness / step < 1e-9:
                deep = np.arange(u, limit, outward * _LOG_SPACING)[1:]
                pull = -outward * line.at(deep).pull
                return nodes, deep[(np.cumsum(pull) * _LOG_SPACING < _NEGLIGIBLE) & (pull[-1:] > 0)].tolist()
    return nodes, []
