"""The expansion for any model, by Gauss–Legendre quadrature along the move.

With t = (y - y0)/(y_end - y0), the paper's recursion becomes

    w_k = Σ_{j+r=k} ∫₀¹ t^(j-1) · (t(1 - t)/2)^r / r! · D^(2r) S_j dt,
    S_1 = λ,   S_j = ½ Σ_{a+b=j-1} Dw_a · Dw_b,
    D^m w_a(y) = ∫₀¹ v^(a+m-1) · (D^m S_a + ½ D^(m+2) w_(a-1))(y0 + v(y - y0)) dv.

The nodes are fixed in u rather than y, so they do not depend on θ. Nothing divides by the move or by an
exponent, so ties and ρ = ½ or 1 need no special case.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import sympy

from amle._codegen.graph import Value
from amle._codegen.lowering import Lowering
from amle._densities import jets
from amle._densities.closed_form import log_power_diffusion
from amle._densities.diffusion import Diffusion
from amle._densities.expansion import Terms
from amle._densities.move import MoveGraph
from amle._densities.powers import Combination

Source = Callable[[int, int], Value]  # (j, m) -> D^m S_j


class Path(NamedTuple):
    """The nodes of a move."""

    at: Lowering
    move: Value  # in u
    dx_du: Value


def path(model: Diffusion, graph: MoveGraph) -> Path:
    u = sympy.Symbol("u")
    to_u, to_x = model.coordinate(u)
    start, end = model.at(graph, graph.x0), model.at(graph, graph.x1)
    move = end(to_u) - start(to_u)
    at_u = Lowering(graph, {u: start(to_u) + graph.abscissa * move})
    return Path(model.at(graph, at_u(to_x)), move, at_u(to_x.diff(u)))


def log_diffusion(model: Diffusion, graph: MoveGraph) -> Value:
    # The density never looks at σ(x0), but it is undefined unless that is positive too.
    start, end = (model.at(graph, x)(model.diffusion) for x in (graph.x0, graph.x1))
    return end.through("log") + graph.where(start, 0, math.nan)


def terms(model: Diffusion, graph: MoveGraph, order: int) -> Terms:
    nodes, depth = path(model, graph), 2 * (order - 1)
    if jets.uses_powers(model):
        jet, log_sigma = jets.power_jet(model, nodes.at, depth), log_power_diffusion(model, graph)
    else:
        jet, log_sigma = jets.taylor_jet(model, nodes.at, depth, nodes.dx_du), log_diffusion(model, graph)

    @cache
    def source(j: int, m: int) -> Value:
        return jet.potential[m].value() if j == 1 else half_square(graph, recursion.partial, j, m, first=1)

    def integrand(j: int, m: int) -> Combination:
        return jet.potential[m] if j == 1 else Combination.of(source(j, m))

    recursion, move = Recursion(graph, jet.stretch, source), nodes.move * jet.scale
    drift_integral = move * jet.drift.integral(jet.stretch)
    return Terms((move * recursion.length) ** 2, drift_integral, log_sigma, recursion.series(order, integrand))


def half_square(graph: MoveGraph, partial: Source, j: int, m: int, first: int) -> Value:
    """D^m of ½ Σ Dw_a·Dw_b over a + b = j - 1, from a = ``first``. Leibniz's rule; mirrored products are taken once."""
    pairs = (
        ((a, i + 1), (j - 1 - a, m - i + 1), math.comb(m, i)) for a in range(first, j - first) for i in range(m + 1)
    )
    return graph.sum(
        partial(*left) * partial(*right) * (count / 2 if left == right else count)
        for left, right, count in pairs
        if left <= right
    )


class Recursion:
    """The integrals at the head of this file. ``stretch`` is dy/du, short of a factor."""

    def __init__(self, graph: MoveGraph, stretch: Value, source: Source) -> None:
        self.graph, self.source, self.length = graph, source, graph.integral(stretch)
        is_straight = stretch is self.length  # y is linear in u
        self.stretch, self.per_length = (graph.constant(1),) * 2 if is_straight else (stretch, 1 / self.length)
        self.t_over_s = graph.running(0, self.stretch) * self.per_length
        self.t = graph.abscissa * self.t_over_s
        self.partial = cache(self._partial)

    def _partial(self, a: int, m: int) -> Value:
        """D^m w_a at the nodes."""
        integrand = self.source(a, m) + self.partial(a - 1, m + 2) / 2 if a > 1 else self.source(a, m)
        power, t_over_s = a + m - 1, self.t_over_s
        return t_over_s ** -(power + 1) * self.graph.running(
            power, t_over_s**power * (self.stretch * self.per_length) * integrand
        )

    def series(self, order: int, integrand: Callable[[int, int], Combination]) -> list[Value]:
        """w_1 to w_order at the end of the move. ``integrand`` gives the sources again."""
        t, bridge = self.t, self.t * (1 - self.t)  # the variance of a Brownian bridge

        def term(j: int, r: int) -> Value:
            return integrand(j, 2 * r).integral(self.stretch * (bridge**r * t ** (j - 1))) * (
                0.5**r / math.factorial(r)
            )

        return [self.graph.sum(term(k - r, r) for r in range(k)) * self.per_length for k in range(1, order + 1)]
