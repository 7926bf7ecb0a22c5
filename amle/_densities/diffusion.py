"""An Equation in SymPy's terms, and the structure that decides its route to the expansion."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy

from amle._codegen.graph import Graph, Value
from amle._codegen.lowering import Lowering
from amle._densities.powers import PowerSum
from amle._modelling.equation import Equation
from amle._modelling.formula import Tree

_SYMPY_NAMES = {"sum": "Add", "product": "Mul", "power": "Pow"}
_TREE_NAMES = {name: kind for kind, name in _SYMPY_NAMES.items()}


@dataclass(frozen=True)
class Family:
    """A model whose Lamperti transform y = scale·x^power (scale·log x for power 0) has the drift
    ``pull/y + slope·y`` if ``radial``, and ``pull + slope·y`` if not. Its expansion and its density are
    known in closed form."""

    radial: bool
    power: sympy.Expr
    scale: sympy.Expr
    pull: sympy.Expr
    slope: sympy.Expr


class Diffusion:
    def __init__(self, equation: Equation) -> None:
        self.theta = [sympy.Symbol(f"p{position}") for position in range(equation.size)]
        self.lower, self.upper = equation.lower, equation.upper
        self.x = sympy.Symbol("x", positive=True)
        law = PowerSum.of(self._expression(equation.diffusion), self.x)
        self.power_law = law if law is not None and [logs for _, logs in law.terms] == [0] else None
        if self.power_law is not None and self.lower < 0 < self.upper:
            [(exponent, _)] = self.power_law.terms
            if not exponent.is_even:
                self.lower = 0.0  # such a power is positive only there
        if self.lower < 0:
            self.x = sympy.Symbol("x")
        self.drift, self.diffusion = self._expression(equation.drift), self._expression(equation.diffusion)
        self.unit_drift = self.drift / self.diffusion - self.diffusion.diff(self.x) / 2  # the paper's μ_Y

    def _expression(self, tree: Tree) -> sympy.Expr:
        if tree[0] == "x":
            return self.x
        if tree[0] in ("number", "parameter"):
            return sympy.Rational(tree[1]) if tree[0] == "number" else self.theta[tree[1]]
        return getattr(sympy, _SYMPY_NAMES.get(tree[0]) or tree[0])(*map(self._expression, tree[1:]))

    def tree(self, expression: sympy.Expr) -> Tree:
        """The way back, for an expression in the parameters alone."""
        if expression.is_Atom:
            return (
                ("parameter", self.theta.index(expression)) if expression.is_Symbol else ("number", float(expression))
            )
        name = type(expression).__name__
        return (_TREE_NAMES.get(name, name), *map(self.tree, expression.args))

    def at(self, graph: Graph, x: Value) -> Lowering:
        return Lowering(graph, {self.x: x, **dict(zip(self.theta, graph.theta, strict=True))})

    @cached_property
    def unit_drift_powers(self) -> PowerSum | None:
        """μ_Y as a sum of powers of x, where the diffusion is a single power."""
        drift = PowerSum.of(self.drift, self.x)
        if drift is None or self.power_law is None:
            return None
        [(exponent, _, coefficient)] = self.power_law.flat()
        ito = PowerSum.term(-coefficient * exponent / 2, exponent - 1)
        return drift * PowerSum.term(1 / coefficient, -exponent) + ito

    @cached_property
    def family(self) -> Family | None:
        if self.unit_drift_powers is None or self.power_law is None:
            return None
        [(exponent, _, coefficient)] = self.power_law.flat()
        if not exponent.is_Rational or (self.lower < 0 and exponent != 0):
            return None
        terms, power, zero = self.unit_drift_powers.terms, 1 - exponent, sympy.S.Zero
        level, linear, inverse = (zero, 0), (power, int(power == 0)), (-power, 0)
        scale = 1 / (coefficient * (abs(power) or 1))
        sign = -1 if power < 0 else 1  # y is kept positive, so it falls where x rises
        slope = sign * terms.get(linear, zero) / scale
        if power in (0, 1) and set(terms) <= {level, linear}:
            return Family(False, power, scale, terms.get(level, zero), slope)
        if power != 0 and self.lower >= 0 and set(terms) <= {inverse, linear}:
            return Family(True, power, scale, sign * terms.get(inverse, zero) * scale, slope)
        return None

    def coordinate(self, u: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
        """u as a function of x, and x as a function of u, for a u that maps the domain onto the real line."""
        x = self.x
        lower, upper = (sympy.Rational(end) if math.isfinite(end) else None for end in (self.lower, self.upper))
        if lower is None:
            return (x, u) if upper is None else (-sympy.log(upper - x), upper - sympy.exp(-u))
        if upper is None:
            return sympy.log(x - lower), lower + sympy.exp(u)
        return sympy.log(x - lower) - sympy.log(upper - x), lower + (upper - lower) / (1 + sympy.exp(-u))


@lru_cache(maxsize=64)
def analyse(equation: Equation) -> Diffusion:
    return Diffusion(equation)
