"""How a linear process responds, within one step, to a forcing made of a level, a trend and waves."""

import sympy

from amle._codegen import expressions
from amle._codegen.graph import Value
from amle._codegen.lowering import Lowering
from amle._densities.translation import T

_SIN, _COS = expressions.function("sin"), expressions.function("cos")


def response(forcing: sympy.Expr, slope: Value, dt: Value, start: Lowering) -> Value | None:
    """∫ exp(slope·(dt - s))·forcing(t + s) ds over the step, or None for a forcing of another kind."""
    growth = slope * dt
    plain = dt * growth.through("exp_moment_0")
    if not forcing.has(T):
        return start(forcing) * plain
    if forcing == T:
        return (start(T) + dt) * plain - dt**2 * growth.through("exp_moment_1")
    if forcing.is_Add:
        parts = [part for term in forcing.args if (part := response(term, slope, dt, start)) is not None]
        return dt.graph.sum(parts) if len(parts) == len(forcing.args) else None
    factor, rest = forcing.as_independent(T, as_Add=False)
    if factor != 1:
        inner = response(rest, slope, dt, start)
        return None if inner is None else start(factor) * inner
    if not isinstance(forcing, _SIN | _COS):
        return None
    # A frequency that is a parameter could come near zero, where the quotients below cancel.
    angle, frequency = forcing.args[0], forcing.args[0].diff(T)
    if frequency == 0 or any(expressions.number(atom) is None for atom in frequency.atoms()):
        return None
    # The response to exp(iωs) is (exp(iω·dt) - exp(growth))/(iω - slope).
    omega, sine, cosine = start(frequency), start(_SIN(angle)), start(_COS(angle))
    real = -2 * (omega * dt / 2).through("sin") ** 2 - slope * plain
    imaginary, size = (omega * dt).through("sin"), slope**2 + omega**2
    in_phase, ahead = (omega * imaginary - slope * real) / size, -(slope * imaginary + omega * real) / size
    return cosine * in_phase - sine * ahead if isinstance(forcing, _COS) else sine * in_phase + cosine * ahead
