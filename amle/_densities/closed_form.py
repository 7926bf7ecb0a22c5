"""The expansion where λ_Y = a + b·y² + c/y².

Each w_k is then a polynomial in y·y0, 1/(y·y0) and (y - y0)². Nothing divides by the move, so ties are safe.
"""

from collections import defaultdict
from functools import cache

import sympy

from amle._codegen.graph import Value
from amle._codegen.lowering import Lowering
from amle._densities.diffusion import Diffusion, Family
from amle._densities.expansion import Terms
from amle._densities.move import MoveGraph

_RING, _B, _C = sympy.ring("b c", sympy.QQ)
_LARGEST_PART = 4.0

# A Laurent polynomial: {(power of y, power of y0): polynomial in b and c}.
Laurent = dict[tuple[int, int], sympy.polys.rings.PolyElement]


def _slope(w: Laurent) -> Laurent:
    return {(i - 1, j): i * coefficient for (i, j), coefficient in w.items() if i}


@cache
def _series_term(k: int) -> Laurent:
    """Solve k·w_k + (y - y0)·w_k' = w_{k-1}''/2 + Σ w_i'·w_{k-1-i}'/2, or = λ - a for k = 1."""
    source: Laurent = defaultdict(lambda: _RING.zero, {(2, 0): _B, (-2, 0): _C} if k == 1 else {})
    if k > 1:
        for powers, coefficient in _slope(_slope(_series_term(k - 1))).items():
            source[powers] += coefficient / 2
    for left in range(1, k - 1):
        right = _slope(_series_term(k - 1 - left))
        for (i, j), first in _slope(_series_term(left)).items():
            for (m, n), second in right.items():
                source[i + m, j + n] += first * second / 2
    # Exact division, one homogeneous degree at a time: downwards from y², and upwards from the lowest power.
    solution: Laurent = {}
    for degree in sorted({i + j for i, j in source}):
        term = _RING.zero
        for i in (2, 1, 0):
            term = solution[i, degree - i] = (source[i, degree - i] + (i + 1) * term) / (k + i)
        term = _RING.zero
        for i in range(-k - 1, -1):
            term = solution[i + 1, degree - i - 1] = ((k + i) * term - source[i, degree - i]) / (i + 1)
    return {powers: coefficient for powers, coefficient in solution.items() if coefficient}


def transformed_ends(model: Diffusion, family: Family, graph: MoveGraph) -> tuple[Value, Value]:
    """y0 and y, short of their common factor ``family.scale``."""
    shape = model.x**family.power if family.power else sympy.log(model.x)
    return model.at(graph, graph.x0)(shape), model.at(graph, graph.x1)(shape)


def log_power_diffusion(model: Diffusion, graph: MoveGraph) -> Value:
    """log σ(x) at the end of the move, for a diffusion that is a power of x."""
    assert model.power_law is not None
    [(exponent, _, coefficient)] = model.power_law.flat()
    end = model.at(graph, graph.x1)
    return end(coefficient).through("log") + end(exponent) * graph.x1.through("log")


def has_small_parts(model: Diffusion, family: Family, graph: MoveGraph) -> Value:
    """For a radial law: positive if the parts of w_1·dt, which cancel, are small enough to be squared one by one."""
    at = model.at(graph, graph.x1)
    return _LARGEST_PART**2 - (at(family.slope) * (at(family.pull) + 0.5) * graph.dt) ** 2


def terms(model: Diffusion, family: Family, graph: MoveGraph, order: int) -> Terms:
    start, end = model.at(graph, graph.x0), model.at(graph, graph.x1)
    h0, h1 = transformed_ends(model, family, graph)
    scale, pull, slope = end(family.scale), end(family.pull), end(family.slope)
    b, c = slope**2 * -0.5, pull * (1 - pull) / 2 if family.radial else graph.zero
    # b·y·y0 is product_scale·product.
    if family.radial:
        a, product_scale, product = -slope * (pull + 0.5), b * scale**2, h0 * h1
        log_ratio = graph.x1.through("log") - graph.x0.through("log")
        squared = model.x ** (2 * family.power)
        drift_integral = pull * end(family.power) * log_ratio + slope * scale**2 / 2 * (end(squared) - start(squared))
    else:
        # In terms of μ_Y = slope·y, the shift of y and its division by the slope disappear.
        m0, m1 = start(model.unit_drift), end(model.unit_drift)
        a, product_scale, product = slope * -0.5, graph.constant(-0.5), m0 * m1
        drift_integral = scale / 2 * (h1 - h0) * (m0 + m1)

    lowering = Lowering(graph, dict(zip(_RING.symbols, (b, c), strict=True)))
    square, inverse_product = (h1 - h0) ** 2, (h0 * h1) ** -1
    series = []
    for k in range(1, order + 1):
        w = _series_term(k)
        of_square = w.get((2, 0), _RING.zero)
        of_product = (w.get((1, 1), _RING.zero) + 2 * of_square) // _B
        if k == 1 and family.radial:  # as one term, which halves the work on its derivatives
            parts = [a, product_scale * (square / 3 + product)]
        else:
            parts = [
                lowering(of_square.as_expr()) * scale**2 * square,
                lowering(of_product.as_expr()) * product_scale * product,
                a if k == 1 else graph.zero,
            ]
        parts += [lowering(w[i, j].as_expr()) * scale ** (2 * i) * inverse_product**-i for i, j in w if i == j <= 0]
        series.append(graph.sum(parts))
    return Terms(scale**2 * square, drift_integral, log_power_diffusion(model, graph), series)
