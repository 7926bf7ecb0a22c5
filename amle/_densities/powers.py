"""Sums of terms c(θ)·x^a(θ)·log(x)^k. They stay short under differentiation, unlike general formulas."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import sympy

from amle._codegen import expressions
from amle._codegen.graph import Graph, Value
from amle._codegen.lowering import Lowering
from amle._densities.translation import LOG, X

# Squaring doubles the rounding error, so higher multiples of an exponent get an exponential of their own.
_MOST_MULTIPLES = 100
_MOST_PRODUCTS = 16

Shape = tuple[sympy.Expr, int]  # (a, k)


@dataclass(frozen=True)
class PowerSum:
    terms: dict[Shape, sympy.Expr]

    @classmethod
    def collect(cls, terms: Iterable[tuple[sympy.Expr, int, sympy.Expr]]) -> "PowerSum":
        grouped = defaultdict(list)
        for exponent, logs, coefficient in terms:
            grouped[sympy.S(exponent), logs].append(coefficient)
        summed = {shape: sympy.Add(*parts) for shape, parts in grouped.items()}
        return cls({shape: coefficient for shape, coefficient in summed.items() if coefficient != 0})

    @classmethod
    def term(cls, coefficient: sympy.Expr, exponent: sympy.Expr = 0, logs: int = 0) -> "PowerSum":
        return cls.collect([(exponent, logs, coefficient)])

    @classmethod
    def of(cls, expression: sympy.Expr, multiplies_out: bool = False) -> "PowerSum | None":
        """None if the expression has another form; by default also if it takes multiplying out sums."""
        if not expression.has(X):
            return cls.term(expression)
        if expression == X:
            return cls.term(sympy.S.One, 1)
        if expression == LOG(X):
            return cls.term(sympy.S.One, 0, 1)
        if expression.is_Pow and not expression.exp.has(X):
            base = cls.of(expression.base, multiplies_out)
            return None if base is None else base.raised(expression.exp)
        if not (expression.is_Add or expression.is_Mul):
            return None
        parts = [part for arg in expression.args if (part := cls.of(arg, multiplies_out)) is not None]
        if len(parts) < len(expression.args):
            return None
        sizes = [len(part.terms) for part in parts if len(part.terms) > 1]
        if expression.is_Mul and len(sizes) > 1 and not (multiplies_out and math.prod(sizes) <= _MOST_PRODUCTS):
            return None
        result = parts[0]
        for part in parts[1:]:
            result = result + part if expression.is_Add else result * part
        return result

    def flat(self) -> list[tuple[sympy.Expr, int, sympy.Expr]]:
        return [(exponent, logs, coefficient) for (exponent, logs), coefficient in self.terms.items()]

    def raised(self, power: sympy.Expr) -> "PowerSum | None":
        if len(self.terms) != 1:
            return None
        [(exponent, logs, coefficient)] = self.flat()
        if logs and not (power.is_Integer and power > 0):
            return None
        if coefficient.is_negative and not power.is_Integer:
            return None
        return self.term(expressions.power(coefficient, power), exponent * power, int(logs * power) if logs else 0)

    def __add__(self, other: "PowerSum") -> "PowerSum":
        return self.collect(self.flat() + other.flat())

    def __sub__(self, other: "PowerSum") -> "PowerSum":
        return self + other * self.term(sympy.S.NegativeOne)

    def __mul__(self, other: "PowerSum") -> "PowerSum":
        return self.collect((a + b, j + k, c * d) for a, j, c in self.flat() for b, k, d in other.flat())

    def derivative(self) -> "PowerSum":
        terms = [(a - 1, k, a * c) for a, k, c in self.flat()]
        return self.collect(terms + [(a - 1, k - 1, k * c) for a, k, c in self.flat() if k])

    def lower(self, lowering: Lowering) -> "Combination":
        """Powers of x whose exponents depend on θ are built from as few exponentials as possible."""
        terms = []
        for exponent, logs, coefficient in self.flat():
            numeric, symbolic = exponent.as_coeff_Add()
            power = lowering.graph.product(_lower_power(lowering, piece) for piece in sympy.Add.make_args(symbolic))
            terms.append((lowering(coefficient), power, lowering(X**numeric * LOG(X) ** logs)))
        return Combination(lowering.graph, terms)


def _lower_power(lowering: Lowering, exponent: sympy.Expr) -> Value:
    times, unit = exponent.as_coeff_Mul(rational=True)
    return lowering(X**exponent) if abs(times.p) > _MOST_MULTIPLES else lowering(X ** (unit / times.q)) ** times.p


@dataclass(frozen=True)
class Combination:
    """A function at the quadrature nodes: a sum of (θ alone) × (θ and the data) × (the data alone)."""

    graph: Graph
    terms: list[tuple[Value, Value, Value]]

    @classmethod
    def of(cls, value: Value) -> "Combination":
        one = value.graph.constant(1)
        return cls(value.graph, [(one, value, one)])

    def value(self) -> Value:
        groups = defaultdict(list)
        for coefficient, mixed, data in self.terms:
            groups[mixed].append(coefficient * data)
        return self.graph.sum(mixed * self.graph.sum(terms) for mixed, terms in groups.items())

    def integral(self, factor: Value) -> Value:
        """∫₀¹ factor·self ds. The coefficients stay outside, so their derivatives never enter the node loop."""
        graph = self.graph
        weighted = graph.weight * factor
        return graph.sum(coefficient * graph.across(weighted * mixed * data) for coefficient, mixed, data in self.terms)
