"""The true density of a model with time: each move as a chain of shorter ones, by the Chapman–Kolmogorov equation.

A short move has the log-expansion of order 6, and the trapezoid rule sums over the states in between. The number of
steps grows until the result settles. The score is the mean score of the paths through the grid, given both ends,
and the Hessian is their mean Hessian plus the covariance of their scores.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from amle._arrays import Flags, Floats, Integers
from amle._densities.request import WEIGHTED, Output, Request
from amle._kernels.panel import Panel
from amle._likelihood.bridges import Bridges
from amle._likelihood.numerical import Effort
from amle._modelling.equation import Equation
from amle._modelling.evaluation import evaluate
from amle._modelling.events import has_event, may_have_events

_ORDER, _STEPS = 6, (2, 3, 4, 6, 8, 12, 16, 24)
MOST_STEPS = _STEPS[-1]
_TOLERANCES = {Effort.UPPER_BOUND: 1e-2, Effort.USUAL: 3e-5, Effort.SECOND_OPINION: 5e-6}  # in a log density
_RESOLVED = 5e-3
_RATE = 4.5  # the error falls at least as this power of the number of steps
_SPACING, _BAND = 0.8, 7  # in standard deviations of a step; and in nodes, how far a step can go
_REACH, _WIDENINGS = 5.8, (1, 2)  # in standard deviations of the bridge
_HIGHEST_PEAK = 2.0  # over a normal density's, in logarithms. Only a diverging expansion is higher.
_NEGLIGIBLE, _PAIRS_AT_A_TIME = 1e-8, 1 << 18
_LEAST_BUDGET, _BUDGET_FOR_A_MOVE = 1e6, 4000  # short moves in one pass, so that absurd parameters fail in good time
_TAIL_SPACING, _TAIL_NODES = 0.35, 21  # the first in standard deviations of the move


@np.errstate(all="ignore")
def jets(panel: Panel, request: Request, theta: Floats, threads: int) -> tuple[Floats, Floats, int]:
    """As ``numerical.jets``."""
    moves, size = Bridges.of(request.equation, theta, panel.columns, panel.length), len(theta)
    values, errors, plans = _settled(moves, _TOLERANCES[Effort(request.order)], threads)
    rows, hessian = np.zeros((1 + size * (request.output != "value"), len(values))), np.zeros((size, size))
    rows[0] = values
    if request.output != "value" and np.isfinite(values).all():
        for steps, widening in np.unique(plans, axis=0).tolist():
            for part in _parts(np.flatnonzero((plans == (steps, widening)).all(axis=1)), steps, widening):
                rows[1:, part], own = _Chain(moves.take(part), steps, widening, threads).derivatives(
                    request.output == "curvature"
                )
                hessian += own
    return rows, hessian[np.triu_indices(size * (request.output == "curvature"))], int((errors > _RESOLVED).sum())


@np.errstate(all="ignore")
def normal_scores(panel: Panel, equation: Equation, theta: Floats, threads: int) -> tuple[Floats, int]:
    """Φ⁻¹ of the distribution function at each move's end, by Simpson's rule over the tail beyond it."""
    moves = Bridges.of(equation, theta, panel.columns, panel.length)
    mean, variance = moves.flow(1)
    side = np.where(moves.x1[:, None] > mean, 1, -1)
    spread = np.sqrt(variance) / evaluate(equation.diffusion, theta, mean, moves.inputs_at(1))
    spacing = side * _TAIL_SPACING * spread / np.maximum(np.abs(moves.x1[:, None] - mean) / np.sqrt(variance) / 3, 1)
    ends, widths = (each[:, 0] for each in moves.grid(moves.x1[:, None], 1, spacing, range(_TAIL_NODES)))
    owners = np.repeat(np.arange(len(ends)), _TAIL_NODES)
    values, errors, _ = _settled(moves.take(owners)._replace(x1=ends.ravel()), 1e-3, threads, _TAIL_NODES)
    simpson = np.array([1, *[4, 2] * (_TAIL_NODES // 2 - 1), 4, 1]) / 3
    logs = np.nan_to_num(values.reshape(ends.shape) + np.log(np.abs(widths) * simpson), nan=-np.inf, neginf=-np.inf)
    unresolved = int((errors[::_TAIL_NODES] > 20 * _RESOLVED).sum())
    return -side[:, 0] * special.ndtri_exp(np.minimum(special.logsumexp(logs, axis=1), -1e-9)), unresolved


def _settled(moves: Bridges, tolerance: float, threads: int, group: int = 1) -> tuple[Floats, Floats, Integers]:
    """Each log density, its error, and the steps and the widening that it took. Of a ``group`` of moves in a row, the
    improbable ones need less accuracy."""
    values = _Chain(moves, 1, 1, threads).values
    errors = np.abs(_Chain(moves, 1, 1, threads, _ORDER + 1).values - values)
    if np.isnan(evaluate(moves.equation.diffusion, moves.theta, moves.x0[:, None], moves.inputs_at(0)) ** 0.5).any():
        return values * np.nan, 0 * moves.dt, np.ones((len(values), 2), dtype=np.int64)
    plans, budget = (
        np.ones((len(values), 2), dtype=np.int64),
        max(_LEAST_BUDGET, _BUDGET_FOR_A_MOVE * len(values) / group),
    )
    is_blind = _is_blind(moves, np.full(len(values), may_have_events(moves.equation)), 1)
    errors[is_blind] = np.inf
    for fewer, steps in pairwise((1, *_STEPS)):
        slack = np.repeat(values[::group], group) - values if group > 1 else 0
        rows = np.flatnonzero(~(errors < tolerance * np.exp(np.clip(np.nan_to_num(slack, posinf=0), 0, 20))))
        if not len(rows) or (budget := budget - len(rows) * _pairs(steps, 1)) < 0:
            break
        before = values.copy()
        for widening in _WIDENINGS:
            edges = np.zeros(len(values))
            for part in _parts(rows, steps, widening):
                chain = _Chain(moves.take(part), steps, widening, threads)
                values[part], edges[part], plans[part] = chain.values, chain.weight_on_the_edges(), (steps, widening)
            errors[rows] = np.abs(values - before)[rows] / ((steps / fewer) ** _RATE - 1) + edges[rows]
            rows = np.flatnonzero(edges > tolerance / 10)
        is_blind = _is_blind(moves, is_blind, steps)
        errors[is_blind] = np.inf
    return values, np.nan_to_num(errors, nan=np.inf), plans


def _is_blind(moves: Bridges, suspects: Flags, steps: int) -> Flags:
    """Whether an event lies within one of so many steps. Two chains that both miss it would agree."""
    result = suspects.copy()
    if suspects.any():
        own = moves.take(np.flatnonzero(suspects))
        result[suspects] = has_event(moves.equation, moves.theta, {"x0": own.x0, "dt": own.dt, **own.inputs}, steps)
    return result


def _half_width(steps: int, widening: int) -> int:
    return math.ceil(widening * _REACH * math.sqrt(steps) / 2 / _SPACING)


def _pairs(steps: int, widening: int) -> int:
    return 1 if steps == 1 else (2 * _half_width(steps, widening) + 1) * (2 + (steps - 2) * (2 * _BAND + 1))


def _parts(rows: Integers, steps: int, widening: int) -> list[Integers]:
    size = max(_PAIRS_AT_A_TIME // _pairs(steps, widening), 1)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


class _Step(NamedTuple):
    """Arrays have an axis for the moves, one for the nodes where the step ends, and one for those it comes from."""

    sources: Integers  # without the first axis
    columns: dict[str, Floats]
    chances: Floats  # of each source, given the end


class _Chain:
    def __init__(self, moves: Bridges, steps: int, widening: int, threads: int, order: int = _ORDER) -> None:
        self.moves, self.threads, self.request = (
            moves,
            threads,
            Request(moves.equation, "value", "log_expansion", order),
        )
        states, widths, h = [moves.x0[:, None]], [], moves.dt[:, None] / steps
        if steps > 1:
            reach = _half_width(steps, widening)
            x, w = moves.grid(
                moves.centres(steps), np.arange(1, steps) / steps, _SPACING * np.sqrt(h), range(-reach, reach + 1)
            )
            states, widths = [*states, *x.transpose(1, 0, 2)], list(w.transpose(1, 0, 2))
        states, widths = [*states, moves.x1[:, None]], [*widths, np.ones(h.shape)]
        logs: Floats = np.zeros(h.shape)
        self.steps: list[_Step] = []
        for k, (starts, ends) in enumerate(pairwise(states)):
            sources = np.tile(np.arange(starts.shape[1]), (ends.shape[1], 1))
            if 0 < k < steps - 1:
                sources = np.arange(ends.shape[1])[:, None] + np.arange(-_BAND, _BAND + 1)
            is_real, sources = (sources >= 0) & (sources < starts.shape[1]), sources.clip(0, starts.shape[1] - 1)
            inputs = {name: each[:, :, None] for name, each in moves.inputs_at(k / steps).items()}
            columns = {"x0": starts[:, sources], "x1": ends[:, :, None], "dt": h[:, :, None], **inputs}
            terms = np.where(is_real & np.isfinite(columns["x1"]), logs[:, sources], -np.inf)
            is_alive = terms > logs.max(axis=1)[:, None, None] - 60
            densities = np.full(terms.shape, -np.inf)
            densities[is_alive] = self._rows("value", columns, is_alive)[0]
            sigma = evaluate(moves.equation.diffusion, moves.theta, columns["x1"], inputs)
            peak = _HIGHEST_PEAK - np.log(sigma * np.sqrt(2 * np.pi * columns["dt"]))
            terms += np.where(densities < peak, densities, -np.inf)
            top = np.maximum(terms.max(axis=2, keepdims=True), -1e300)
            shares = np.exp(terms - top)
            total = shares.sum(axis=2, keepdims=True)
            logs = np.nan_to_num((top + np.log(total))[:, :, 0] + np.log(widths[k]), nan=-np.inf, neginf=-np.inf)
            self.steps.append(_Step(sources, columns, shares / np.maximum(total, 1e-300)))
        self.values = logs[:, 0]

    def weight_on_the_edges(self) -> Floats:
        return sum((each[:, [0, -1]].sum(axis=(1, 2)) for each in self._weights()[:-1]), np.zeros(len(self.values)))

    def derivatives(self, wants_hessian: bool) -> tuple[Floats, Floats]:
        """The score of each move, and the sum of their Hessians."""
        size = len(self.moves.theta)
        means: Floats = np.zeros((len(self.values), 1, size))  # of the score so far, given the node
        hessian = np.zeros((size, size))
        for step, weights in zip(self.steps, self._weights(), strict=True):
            matters, scores = weights > _NEGLIGIBLE, means[:, step.sources]
            scores[matters] += self._rows("scores", step.columns, matters)[1:].T
            means = np.einsum("mes,mesp->mep", step.chances, scores)
            if wants_hessian:
                surprises = (scores - means[:, :, None])[matters]
                panel = _panel(step.columns | {"weight": weights}, weights >= min(100 * _NEGLIGIBLE, weights.max()))
                request = self.request._replace(output="curvature", form=WEIGHTED)
                [sums] = panel.sums(request, self.moves.theta[None], np.zeros(1, dtype=np.int64), self.threads)
                hessian += (surprises.T * weights[matters]) @ surprises
                hessian[np.triu_indices(size)] += sums[1 + size : -1]
        return means[:, 0].T, hessian

    def _weights(self) -> list[Floats]:
        """The chance of each short move, given both ends of the whole."""
        count, result = len(self.values), list[Floats]()
        at_nodes: np.ndarray = np.ones((count, 1))
        for step in reversed(self.steps):
            result.append(at_nodes[:, :, None] * step.chances)
            nodes = int(step.sources.max()) + 1
            places = np.arange(count)[:, None, None] * nodes + step.sources
            at_nodes = np.bincount(places.ravel(), result[-1].ravel(), count * nodes).reshape(count, nodes)
        return result[::-1]

    def _rows(self, output: Output, columns: dict[str, Floats], chosen: Flags) -> Floats:
        if not chosen.any():
            return np.zeros((1 + len(self.moves.theta), 0))
        return _panel(columns, chosen).rows(self.request._replace(output=output), self.moves.theta, self.threads)[0]


def _panel(columns: dict[str, Floats], chosen: Flags) -> Panel:
    return Panel.whole(**{name: np.broadcast_to(each, chosen.shape)[chosen] for name, each in columns.items()})
