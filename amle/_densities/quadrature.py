"""The expansion for any model, by Gauss–Legendre quadrature along the move.

With t = (y - y0)/(y_end - y0), the paper's recursion becomes

    w_k = Σ_{j+r=k} ∫₀¹ t^(j-1) · (t(1 - t)/2)^r / r! · D^(2r) S_j dt,
    S_1 = λ,   S_j = ½ Σ_{a+b=j-1} Dw_a · Dw_b,
    D^m w_a(y) = ∫₀¹ v^(a+m-1) · (D^m S_a + ½ D^(m+2) w_(a-1))(y0 + v(y - y0)) dv.

The nodes are fixed in u rather than y, so they do not depend on θ. Nothing divides by the move or by an
exponent, so ties and ρ = ½ or 1 need no special case.
"""

import math
from functools import cache

import sympy

from amle._codegen.graph import Value
from amle._codegen.lowering import Lowering
from amle._densities import jets
from amle._densities.closed_form import log_power_diffusion
from amle._densities.diffusion import Diffusion
from amle._densities.expansion import Terms
from amle._densities.move import MoveGraph
from amle._densities.powers import Combination


def terms(model: Diffusion, graph: MoveGraph, order: int) -> Terms:
    u = sympy.Symbol("u")
    to_u, to_x = model.coordinate(u)
    start, end = model.at(graph, graph.x0), model.at(graph, graph.x1)
    move = end(to_u) - start(to_u)
    at_u = Lowering(graph, {u: start(to_u) + graph.abscissa * move})
    at_node, depth = model.at(graph, at_u(to_x)), 2 * (order - 1)
    if jets.uses_powers(model):
        jet, log_diffusion = jets.power_jet(model, at_node, depth), log_power_diffusion(model, graph)
    else:
        jet = jets.taylor_jet(model, at_node, depth, at_u(to_x.diff(u)))
        # The density never looks at σ(x0), but it is undefined unless that is positive too.
        log_diffusion = end(model.diffusion).through("log") + graph.where(start(model.diffusion), 0, math.nan)
    length = graph.integral(jet.stretch)
    move *= jet.scale
    return Terms(
        (move * length) ** 2, move * jet.drift.integral(jet.stretch), log_diffusion, _series(graph, jet, length, order)
    )


def _series(graph: MoveGraph, jet: jets.Jet, length: Value, order: int) -> list[Value]:
    is_straight = jet.stretch is length  # y is linear in u
    stretch, per_length = (graph.constant(1),) * 2 if is_straight else (jet.stretch, 1 / length)
    t_over_s = graph.running(0, stretch) * per_length
    t = graph.abscissa * t_over_s

    @cache
    def source(j: int, m: int) -> Value:
        if j == 1:
            return jet.potential[m].value()
        # Leibniz's rule; mirrored products are taken once.
        pairs = (((a, i + 1), (j - 1 - a, m - i + 1), math.comb(m, i)) for a in range(1, j - 1) for i in range(m + 1))
        return graph.sum(
            partial(*left) * partial(*right) * (count / 2 if left == right else count)
            for left, right, count in pairs
            if left <= right
        )

    @cache
    def partial(a: int, m: int) -> Value:
        integrand = source(a, m) + partial(a - 1, m + 2) / 2 if a > 1 else source(a, m)
        power = a + m - 1
        return t_over_s ** -(power + 1) * graph.running(power, t_over_s**power * (stretch * per_length) * integrand)

    bridge = t * (1 - t)  # the variance of a Brownian bridge

    def term(j: int, r: int) -> Value:
        integrand = jet.potential[2 * r] if j == 1 else Combination.of(source(j, 2 * r))
        return integrand.integral(stretch * (bridge**r * t ** (j - 1))) * (0.5**r / math.factorial(r))

    return [graph.sum(term(k - r, r) for r in range(k)) * per_length for k in range(1, order + 1)]
