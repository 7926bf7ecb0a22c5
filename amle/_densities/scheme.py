"""One sub-step of the simulation scheme: Itô–Taylor of weak order 2, in the coordinate u that spans two walls."""

import math

from amle._codegen.derivatives import slope
from amle._codegen.graph import Graph, Program, Value
from amle._densities.diffusion import Diffusion

# A sub-step is this share of the time in which the coefficients change; the bias goes with its square.
_RESOLUTION = 0.02


def substep(model: Diffusion, has_lower: bool, has_upper: bool) -> Program:
    """From a state, a normal draw and the time left, the next state and the time then left."""
    graph = Graph(len(model.theta))
    x, draw, left, lower, upper = map(graph.column, ("x", "draw", "left", "lower", "upper"))
    for name in model.inputs:
        graph.column(name)
    at, one = model.at(graph, x), graph.constant(1)
    per_below, per_above = has_lower / (x - lower), has_upper / (upper - x)
    du_dx = per_below + per_above if has_lower or has_upper else one
    dx_du = 1 / du_dx

    def in_u(function: Value) -> tuple[Value, Value, Value]:
        first = slope(function, x) * dx_du
        return function, first, slope(first, x) * dx_du

    noise = du_dx * at(model.diffusion)
    a, a1, a2 = in_u(du_dx * at(model.drift) + (per_above - per_below) * dx_du * noise**2 / 2)
    b, b1, b2 = in_u(noise)
    # Each term is a rate. The bend keeps the step short where the slopes happen to vanish.
    bend = (a2 * b) ** 2 + graph.where(a2, a2, -a2) * a**2 + 1e-300
    rate = (a1**2 + b1**4 + (b * b2) ** 2 + (a * b1 / b) ** 2).through("sqrt")
    rate += (bend.through("log") / 3).through("exp")
    a_dot = b_dot = graph.zero
    if model.has_time:
        a_dot, b_dot = (slope(each, graph.named["t"]) for each in (a, b))
        for change, power in (
            (a_dot, 3),
            (b_dot, 2),
            (slope(a_dot, graph.named["t"]), 5),
            (slope(b_dot, graph.named["t"]), 4),
        ):
            rate += (((change / b) ** 2 + 1e-300).through("log") / power).through("exp")
    h = graph.where(rate * left - _RESOLUTION, _RESOLUTION / rate, left)
    w = h.through("sqrt") * draw
    step = a * h + b * w + b * b1 * (w**2 - h) / 2
    step += (a1 * b + a * b1 + b**2 * b2 / 2 + b_dot) * w * h / 2 + (a * a1 + b**2 * a2 / 2 + a_dot) * h**2 / 2

    # The change of x, not x from u, which a far wall would round.
    if has_lower or has_upper:
        outward = step if has_lower else -step
        growth = graph.where(
            outward**2 - 1e-6, outward.through("exp") - 1, outward * (1 + outward * (0.5 + outward / 6))
        )
        step = growth / (per_below + per_above * (1 + growth)) if has_lower else -growth / per_above
    return Program(graph, [graph.where(b, x + step, math.nan), left - h], [])
