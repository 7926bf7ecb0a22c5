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
from amle._densities.taylor import TaylorSeries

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
    return Jet(at(1 / coefficient), stretch, drift.lower(at), [each.lower(at) for each in potentials(model, depth)])


def potentials(model: Diffusion, depth: int) -> list[PowerSum]:
    """λ and its derivatives in y."""
    drift, diffusion = model.unit_drift_powers, model.power_law
    assert drift is not None and diffusion is not None
    result = [(drift * drift + diffusion * drift.derivative()) * PowerSum.term(sympy.Rational(-1, 2))]
    for _ in range(depth):
        result.append(diffusion * result[-1].derivative())
    return result


def taylor_jet(model: Diffusion, at: Lowering, depth: int, dx_du: Value) -> Jet:
    series = TaylorSeries(model, at)
    drift = model.unit_drift
    potential = [
        (series.convolution(drift, drift, m) + series(drift, m + 1) * (m + 1)) * (-math.factorial(m) / 2)
        for m in range(depth + 1)
    ]
    scale, shape = (1 / model.diffusion).as_independent(model.x, as_Add=False)
    return Jet(at(scale), dx_du * at(shape), Combination.of(at(drift)), [Combination.of(each) for each in potential])
