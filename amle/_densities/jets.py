"""What the quadrature route needs at one state: 1/σ, μ_Y/σ and the derivatives of λ_Y in y.

D = σ(x)·d/dx is the derivative in y, so neither the Lamperti transform nor its inverse is needed.
"""

import math
from dataclasses import dataclass

import sympy

from amle._codegen.graph import Value
from amle._codegen.lowering import Lowering
from amle._densities.diffusion import Diffusion
from amle._densities.powers import Combination, PowerSum

# Past this many terms in μ_Y, squaring it term by term costs more than Taylor arithmetic.
_MAX_POWER_TERMS = 8


@dataclass(frozen=True)
class Jet:
    scale: Value  # depends on θ alone
    stretch: Value  # dy/du over that scale
    drift: Combination  # μ_Y
    potential: list[Combination]  # λ, Dλ, D²λ, …


def uses_powers(model: Diffusion) -> bool:
    drift = model.unit_drift_powers
    return (model.lower, model.upper) == (0, math.inf) and drift is not None and len(drift.terms) <= _MAX_POWER_TERMS


def power_jet(model: Diffusion, at: Lowering, depth: int) -> Jet:
    """For u = log x."""
    drift, diffusion = model.unit_drift_powers, model.power_law
    assert drift is not None and diffusion is not None
    [(exponent, _, coefficient)] = diffusion.flat()
    stretch = PowerSum.term(sympy.S.One, 1 - exponent).lower(at).value()
    potential = [(drift * drift + diffusion * drift.derivative()) * PowerSum.term(sympy.Rational(-1, 2))]
    for _ in range(depth):
        potential.append(diffusion * potential[-1].derivative())
    return Jet(at(1 / coefficient), stretch, drift.lower(at), [each.lower(at) for each in potential])


def taylor_jet(model: Diffusion, at: Lowering, depth: int, dx_du: Value) -> Jet:
    series = _TaylorSeries(model, at)
    drift = model.unit_drift
    potential = [
        (series.convolution(drift, drift, m) + series(drift, m + 1) * (m + 1)) * (-math.factorial(m) / 2)
        for m in range(depth + 1)
    ]
    scale, shape = (1 / model.diffusion).as_independent(model.x, as_Add=False)
    return Jet(at(scale), dx_du * at(shape), Combination.of(at(drift)), [Combination.of(each) for each in potential])


class _TaylorSeries:
    """Taylor coefficients in y. Their cost is quadratic in the order; repeated differentiation swells."""

    def __init__(self, model: Diffusion, at: Lowering) -> None:
        self.model, self.at, self.graph = model, at, at.graph
        self.known: dict[tuple[sympy.Expr, int], Value] = {}

    def __call__(self, expression: sympy.Expr, k: int) -> Value:
        if k == 0:
            return self.at(expression)
        if (expression, k) not in self.known:
            varies = expression.has(self.model.x)
            self.known[expression, k] = self._coefficient(expression, k) if varies else self.graph.zero
        return self.known[expression, k]

    def convolution(self, left: sympy.Expr, right: sympy.Expr, k: int) -> Value:
        if left != right:
            return self.graph.sum(self(left, j) * self(right, k - j) for j in range(k + 1))
        twice = self.graph.sum(self(left, j) * self(left, k - j) for j in range((k + 1) // 2)) * 2
        return twice if k % 2 else twice + self(left, k // 2) ** 2

    def _coefficient(self, expression: sympy.Expr, k: int) -> Value:
        x, graph = self.model.x, self.graph
        if expression == x:
            return self(self.model.diffusion, k - 1) / k
        if expression.is_Add:
            return graph.sum(self(term, k) for term in expression.args)
        if expression.is_Mul:
            constant, rest = expression.as_independent(x, as_Add=False)
            factors = sympy.Mul.make_args(rest)
            if len(factors) == 1:
                return self.at(constant) * self(rest, k)
            cut = 1 if len(factors) <= 4 else len(factors) // 2  # halves are shared among the terms of a derivative
            return self.at(constant) * self.convolution(sympy.Mul(*factors[:cut]), sympy.Mul(*factors[cut:]), k)
        if not expression.is_Pow:
            return self._chain(expression.args[0], expression.fdiff(), k)
        base, exponent = expression.args
        if exponent.is_Integer and exponent > 0:  # no division: the base may be zero
            return self.convolution(base ** (exponent // 2), base ** (exponent - exponent // 2), k)
        parts = (
            graph.product([self.at((exponent * j - (k - j)) / k), self(base, j), self(expression, k - j)])
            for j in range(1, k + 1)
        )
        return graph.sum(parts) / self(base, 0)

    def _chain(self, inner: sympy.Expr, outer_slope: sympy.Expr, k: int) -> Value:
        return self.graph.sum(self(inner, j) * (j / k) * self(outer_slope, k - j) for j in range(1, k + 1))
