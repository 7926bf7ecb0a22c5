"""One sub-step of the simulation scheme: Itô–Taylor of weak order 2, in the coordinate u that spans the domain."""

import math

import sympy

from amle._codegen.derivatives import slope
from amle._codegen.graph import Graph, Program, Value
from amle._codegen.lowering import Lowering
from amle._densities.diffusion import Diffusion

# A sub-step is this share of the time in which the coefficients change; the bias goes with its square.
_RESOLUTION = 0.02
# How far in u a path that has run into a finite end of the domain is put back.
_REBOUND = 0.25


def substep(model: Diffusion) -> Program:
    """From a state, a normal draw and the time left, the next state and the time then left."""
    graph, u = Graph(len(model.theta)), sympy.Symbol("u")
    state, draw, left = graph.column("x"), graph.column("draw"), graph.column("left")
    boundary_rate = graph.column("boundary_rate")  # at which a boundary counts as reached
    to_u, to_x = model.coordinate(u)
    at = model.at(graph, state)
    du_dx = sympy.factor(to_u.diff(model.x))

    def in_u(function: sympy.Expr) -> tuple[Value, Value, Value]:
        first = slope(at(function), state) * at(1 / du_dx)
        return at(function), first, slope(first, state) * at(1 / du_dx)

    a, a1, a2 = in_u(du_dx * model.drift + du_dx.diff(model.x) * model.diffusion**2 / 2)
    b, b1, b2 = in_u(du_dx * model.diffusion)
    # Each term is a rate. The bend keeps the step short where the slopes happen to vanish.
    bend = (a2 * b) ** 2 + graph.where(a2, a2, -a2) * a**2 + 1e-300
    rate = (a1**2 + b1**4 + (b * b2) ** 2 + (a * b1 / b) ** 2).through("sqrt")
    rate += (bend.through("log") / 3).through("exp")
    h = graph.where(rate * left - _RESOLUTION, _RESOLUTION / rate, left)
    w = h.through("sqrt") * draw
    step = a * h + b * w + b * b1 * (w**2 - h) / 2
    step += (a1 * b + a * b1 + b**2 * b2 / 2) * w * h / 2 + (a * a1 + b**2 * a2 / 2) * h**2 / 2

    # The noise grows without bound towards a finite end. There the path rebounds if the speed density, whose
    # logarithm has this slope, is integrable; if not, it cannot come back, and is put on the end itself.
    has_lower, has_upper = math.isfinite(model.lower), math.isfinite(model.upper)
    inward = graph.where(b1, -_REBOUND * has_upper, _REBOUND * has_lower)
    at_end, returns = (rate - boundary_rate) * inward**2, (a / b - b1) * inward
    following = Lowering(graph, {u: at(to_u) + graph.where(at_end, inward, step)})(to_x)
    at_rest = graph.where(returns, following, graph.where(b1, model.upper, model.lower))
    following = graph.where(b, graph.where(at_end, at_rest, following), math.nan)
    return Program(graph, [following, left - graph.where(at_end, 0, h)], [])
