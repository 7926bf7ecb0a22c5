"""The expansion for a model with time in its coefficients.

Let y = ∫dx/σ(x, t0) from x0, with σ as it is when the move starts. After a time τ, y has the variance rate
a = 1 + Σ a_j(y)·τ^j and the drift Σ m_j(y)·τ^j. Put its log density, log φ(y/√τ)/√τ + Σ w_k(y)·τ^k, into the forward
equation. With b = a′ - m and c = a″/2 - m′, the powers of τ give

    w_0′ = a_1·y/2 - b_0,
    k·w_k + y·w_k′ = w″_(k-1)/2 + S_k,
    S_k = a_(k+1)·y²/2 - a_k/2 - y·b_k + c_(k-1) + Σ b_j·w′_(k-1-j) - y·Σ a_j·w′_(k-j) + Σ a_j·Q_(k-j),

where Q_k holds the terms in τ^(k-1) of (w′² + w″)/2, and the sums take j ≥ 1 for a. (The w″ of Q_k itself is the one
that stands before S_k.) Without time, this is the paper's recursion, and ``quadrature.py`` solves it in the same way.
"""

import math
from collections.abc import Callable
from functools import cache, partial

from amle._codegen.graph import Value
from amle._densities import quadrature
from amle._densities.closed_form import log_power_diffusion, transformed_ends
from amle._densities.diffusion import Diffusion
from amle._densities.expansion import Terms
from amle._densities.move import MoveGraph
from amle._densities.powers import Combination
from amle._densities.quadrature import Recursion, Source, half_square
from amle._densities.taylor import TaylorSeries
from amle._densities.translation import T0, T

Function = Callable[[int], Value]  # of y, by the order of its derivative


def terms(model: Diffusion, graph: MoveGraph, order: int) -> Terms:
    if model.family is not None and not model.family.radial:
        return _gaussian_terms(model, graph, order)
    nodes = quadrature.path(model, graph)
    scale, shape = (1 / model.diffusion).as_independent(model.x, as_Add=False)
    stretch, move = nodes.dx_du * nodes.at(shape), nodes.move * nodes.at(scale)
    recursion = Recursion(graph, stretch, lambda j, m: sources.source(j, m))
    whole = move * recursion.length
    sources = _Sources(model, graph, TaylorSeries(model, nodes.at), whole * recursion.t, recursion.partial)
    series = recursion.series(order, lambda j, m: Combination.of(sources.source(j, m)))
    first = move * graph.integral(stretch * sources.partial(0, 1))
    return Terms(whole**2, first, quadrature.log_diffusion(model, graph), series)


def _gaussian_terms(model: Diffusion, graph: MoveGraph, order: int) -> Terms:
    """Each w_k is then a parabola in y, which its derivatives at y = 0 give."""
    assert model.family is not None
    start, (h0, h1) = model.at(graph, graph.x0), transformed_ends(model, model.family, graph)
    y = start(model.family.scale) * (h1 - h0)

    @cache
    def solved(k: int, m: int) -> Value:
        if m > 2:
            return graph.zero
        return (sources.source(k, m) + (solved(k - 1, m + 2) / 2 if k > 1 else 0)) / (k + m)

    sources = _Sources(model, graph, TaylorSeries(model, start), graph.zero, solved, is_linear=True)
    series = [solved(k, 0) + y * (solved(k, 1) + y * solved(k, 2) / 2) for k in range(1, order + 1)]
    first = y * (sources.partial(0, 1) + y * sources.partial(0, 2) / 2)
    return Terms(y**2, first, log_power_diffusion(model, graph), series)


class _Sources:
    """At the states of ``series``, which lie at ``y``. ``solved`` gives D^m w_k from k = 1."""

    def __init__(
        self,
        model: Diffusion,
        graph: MoveGraph,
        series: TaylorSeries,
        y: Value,
        solved: Source,
        is_linear: bool = False,
    ) -> None:
        self.graph, self.series, self.y, self.solved, self.is_linear = graph, series, y, solved, is_linear
        first = model.diffusion.xreplace({T: T0})
        self.variance = (model.diffusion / first) ** 2
        self.drift = model.drift / first - self.variance * first.diff(model.x) / 2
        self.source, self.partial = cache(self._source), cache(self._partial)

    def a(self, j: int, m: int) -> Value:
        if j == 0 or (self.is_linear and m):
            return self.graph.constant(j == m == 0)
        return self.series(self.variance, m, j) * math.factorial(m)

    def m(self, j: int, m: int) -> Value:
        return self.graph.zero if self.is_linear and m > 1 else self.series(self.drift, m, j) * math.factorial(m)

    def b(self, j: int, m: int) -> Value:
        return self.a(j, m + 1) - self.m(j, m)

    def times_y(self, function: Function, m: int) -> Value:
        own = self.graph.zero if self.y is self.graph.zero else self.y * function(m)
        return own + function(m - 1) * m if m else own

    def product(self, left: Function, right: Function, m: int) -> Value:
        """A zero on the left spares the work on the right."""
        factors = ((i, left(i)) for i in range(m + 1))
        return self.graph.sum(each * right(m - i) * math.comb(m, i) for i, each in factors if not each.equals(0))

    def _partial(self, k: int, m: int) -> Value:
        if k:
            return self.solved(k, m)
        return self.times_y(partial(self.a, 1), m - 1) / 2 - self.b(0, m - 1)

    def _source(self, k: int, m: int) -> Value:
        graph, a, b, w = self.graph, self.a, self.b, self.partial

        def slope(k: int) -> Function:
            return lambda m: w(k, m + 1)

        def quadratic(k: int, m: int) -> Value:
            return half_square(graph, w, k, m, first=0) + w(k - 1, m + 2) / 2

        def with_y(m: int) -> Value:
            pulls = (self.product(partial(a, j), slope(k - j), m) for j in range(1, k + 1))
            return self.times_y(partial(a, k + 1), m) / 2 - b(k, m) - graph.sum(pulls)

        parts = [self.times_y(with_y, m), a(k, m) * -0.5, a(k - 1, m + 2) / 2 - self.m(k - 1, m + 1)]
        parts += [self.product(partial(a, j), partial(quadratic, k - j), m) for j in range(1, k)]
        # Of Q_k and the sum over b, the terms in w_0′ gather to this. Without time it vanishes, but for k = 1.
        parts += [self.product(lambda m: w(0, m + 1) * (0.5 if k == 1 else 1) + b(0, m), slope(k - 1), m)]
        parts += [self.product(partial(b, j), slope(k - 1 - j), m) for j in range(1, k)]
        return graph.sum([*parts, w(0, m + 2) / 2 if k == 1 else half_square(graph, w, k, m, first=1)])
