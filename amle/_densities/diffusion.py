"""An Equation in SymPy's terms, and the structure that decides its route to the expansion."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy

from amle._codegen.graph import Graph, Value
from amle._codegen.lowering import Lowering
from amle._densities.powers import PowerSum
from amle._densities.translation import LOG, T0, T, X, parameter, to_sympy
from amle._errors import ModelError
from amle._modelling.equation import Equation


@dataclass(frozen=True)
class Family:
    """A model whose Lamperti transform y = scale·x^power (scale·log x for power 0) has the drift
    ``pull/y + slope·y`` if ``radial``, and ``pull + slope·y`` if not. Its expansion and its density are
    known in closed form. With time in the coefficients, the drift of y/scale is that over ``scale``."""

    radial: bool
    power: sympy.Expr
    scale: sympy.Expr
    pull: sympy.Expr
    slope: sympy.Expr


class Diffusion:
    def __init__(self, equation: Equation) -> None:
        self.x, self.theta = X, [parameter(position) for position in range(equation.size)]
        self.lower, self.upper = equation.lower, equation.upper
        law = PowerSum.of(to_sympy(equation.diffusion, self.lower >= 0))
        self.power_law = law if law is not None and [logs for _, logs in law.terms] == [0] else None
        if self.power_law is not None and self.lower < 0 < self.upper:
            [(exponent, _)] = self.power_law.terms
            if not exponent.is_even:
                self.lower = 0.0  # such a power is positive only there
        self.drift, self.diffusion = (to_sympy(tree, self.lower >= 0) for tree in (equation.drift, equation.diffusion))
        self.inputs, self.has_time = equation.inputs, self.drift.has(T) or self.diffusion.has(T)
        if self.diffusion == 0:
            raise ModelError("The diffusion simplifies to zero, and it must be positive.")

    @cached_property
    def unit_drift(self) -> sympy.Expr:
        """The paper's μ_Y."""
        return self.drift / self.diffusion - self.diffusion.diff(X) / 2

    def at(self, graph: Graph, x: Value, t: Value | None = None) -> Lowering:
        """By default at the time when the move starts."""
        known = {self.x: x, **dict(zip(self.theta, graph.theta, strict=True))}
        known |= {sympy.Symbol(name): graph.named[name] for name in self.inputs}
        return Lowering(graph, known | ({T0: known[T], T: t or known[T]} if T in known else {}))

    @cached_property
    def unit_drift_powers(self) -> PowerSum | None:
        """μ_Y as a sum of powers of x, where the diffusion is a single power."""
        return self._unit_drift_from(PowerSum.of(self.drift))

    def _unit_drift_from(self, drift: PowerSum | None) -> PowerSum | None:
        if drift is None or self.power_law is None:
            return None
        [(exponent, _, coefficient)] = self.power_law.flat()
        ito = PowerSum.term(-coefficient * exponent / 2, exponent - 1)
        return drift * PowerSum.term(1 / coefficient, -exponent) + ito

    @cached_property
    def family(self) -> Family | None:
        """The shape, if its law is known. That takes a Bessel process that keeps its dimension."""
        shape = self.shape
        return None if shape is None or (shape.radial and shape.pull.has(T)) else shape

    @cached_property
    def shape(self) -> Family | None:
        # The family has two terms, so multiplying out sums cannot cancel digits as it could in general.
        unit_drift = self._unit_drift_from(PowerSum.of(self.drift, multiplies_out=True))
        if unit_drift is None or self.power_law is None:
            return None
        [(exponent, _, coefficient)] = self.power_law.flat()
        if not exponent.is_Rational or (self.lower < 0 and exponent != 0):
            return None
        terms, power, zero = unit_drift.terms, 1 - exponent, sympy.S.Zero
        level, linear, inverse = (zero, 0), (power, int(power == 0)), (-power, 0)
        scale = 1 / (coefficient * (abs(power) or 1))
        sign = -1 if power < 0 else 1  # y is kept positive, so it falls where x rises
        slope = sign * terms.get(linear, zero) / scale
        if power in (0, 1) and set(terms) <= {level, linear}:
            return Family(False, power, scale, terms.get(level, zero), slope)
        if power != 0 and self.lower >= 0 and set(terms) <= {inverse, linear}:
            pull = sign * terms.get(inverse, zero) * scale
            if pull.has(T):  # it may cancel
                pull = sympy.Add(*(sign * each * scale for each in sympy.Add.make_args(terms[inverse])))
                pull = sympy.powsimp(pull, combine="exp") if pull.has(T) else pull
            return Family(True, power, scale, pull, slope)
        return None

    def coordinate(self, u: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
        """u as a function of x, and x as a function of u, for a u that maps the domain onto the real line."""
        x = self.x
        lower, upper = (sympy.Rational(end) if math.isfinite(end) else None for end in (self.lower, self.upper))
        if lower is None:
            return (x, u) if upper is None else (-LOG(upper - x), upper - sympy.exp(-u))
        if upper is None:
            return LOG(x - lower), lower + sympy.exp(u)
        return LOG(x - lower) - LOG(upper - x), lower + (upper - lower) / (1 + sympy.exp(-u))


@lru_cache(maxsize=64)
def analyse(equation: Equation) -> Diffusion:
    return Diffusion(equation)
