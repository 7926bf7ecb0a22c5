"""Taylor coefficients of a formula in y and in time. Their cost grows as a power of the order, where repeated
differentiation swells."""

from collections.abc import Iterator

import sympy

from amle._codegen.graph import Value
from amle._codegen.lowering import Lowering
from amle._densities.diffusion import Diffusion
from amle._densities.translation import T


class TaylorSeries:
    """``series(expression, k, n)`` is the coefficient of y^k·τ^n, where dx/dy = σ(x, t) and time is t + τ."""

    def __init__(self, model: Diffusion, at: Lowering) -> None:
        self.model, self.at, self.graph = model, at, at.graph
        self.known: dict[tuple[sympy.Expr, int, int], Value] = {}

    def __call__(self, expression: sympy.Expr, k: int, n: int = 0) -> Value:
        if k == n == 0:
            return self.at(expression)
        if (expression, k, n) not in self.known:
            varies = (not k or expression.has(self.model.x)) and (not n or expression.has(T))
            self.known[expression, k, n] = self._coefficient(expression, k, n) if varies else self.graph.zero
        return self.known[expression, k, n]

    def convolution(self, left: sympy.Expr, right: sympy.Expr, k: int, n: int = 0) -> Value:
        if left != right or n:
            pairs = (
                (j, m)
                for j in range(k + 1)
                for m in range(n + 1)
                if (not m or left.has(T)) and (m == n or right.has(T))
            )
            return self.graph.sum(self(left, j, m) * self(right, k - j, n - m) for j, m in pairs)
        twice = self.graph.sum(self(left, j) * self(left, k - j) for j in range((k + 1) // 2)) * 2
        return twice if k % 2 else twice + self(left, k // 2) ** 2

    def _coefficient(self, expression: sympy.Expr, k: int, n: int) -> Value:
        x, graph = self.model.x, self.graph
        if expression == x:
            return self(self.model.diffusion, k - 1) / k
        if expression == T:
            return graph.constant(n == 1)
        if expression.is_Add:
            return graph.sum(self(term, k, n) for term in expression.args)
        if expression.is_Mul:
            constant, rest = expression.as_independent(*((x, T) if n else (x,)), as_Add=False)
            factors = sympy.Mul.make_args(rest)
            if len(factors) == 1:
                return self.at(constant) * self(rest, k, n)
            cut = 1 if len(factors) <= 4 else len(factors) // 2  # halves are shared among the terms of a derivative
            return self.at(constant) * self.convolution(sympy.Mul(*factors[:cut]), sympy.Mul(*factors[cut:]), k, n)
        if not expression.is_Pow:
            inner, outer_slope = expression.args[0], expression.fdiff()
            return graph.sum(
                self(inner, j, m) * (share / (k or n)) * self(outer_slope, k - j, n - m)
                for j, m, share in _splits(k, n)
                if share
            )
        base, exponent = expression.args
        if exponent.is_Integer and exponent > 0:  # no division: the base may be zero
            return self.convolution(base ** (exponent // 2), base ** (exponent - exponent // 2), k, n)
        parts = (
            graph.product(
                [
                    self.at((exponent * share - ((k or n) - share)) / (k or n)),
                    self(base, j, m),
                    self(expression, k - j, n - m),
                ]
            )
            for j, m, share in _splits(k, n)
        )
        return graph.sum(parts) / self(base, 0)


def _splits(k: int, n: int) -> Iterator[tuple[int, int, int]]:
    """The orders that an inner function can take, with its order in the variable of the recurrence: y, or else τ."""
    return ((j, m, j if k else m) for j in range(k + 1) for m in range(n + 1) if j or m)
