"""The integrands of the first-order information: equation (6.2) of Chang and Chen (2011).

The paper keeps drift and diffusion parameters apart. By the chain rule, an entry for shared parameters is
the sum of all four blocks.
"""

import sympy

from amle._codegen.derivatives import upper_triangle
from amle._codegen.graph import Graph, Program
from amle._densities.diffusion import Diffusion, analyse
from amle._modelling.equation import Equation


def first_order_integrands(equation: Equation) -> Program:
    """One row for each entry of the upper triangle, as a function of ``x0`` and ``dt``."""
    model, graph = analyse(equation), Graph(equation.size)
    at = model.at(graph, graph.x0)
    rows = []
    for i, j in upper_triangle(equation.size):
        p, q, sigma = model.theta[i], model.theta[j], model.diffusion
        slope = _drift_block(model, p, q) + _mixed_block(model, p, q) + _mixed_block(model, q, p)
        slope += _diffusion_block(model, p, q)
        rows.append(at(2 * sigma.diff(p) * sigma.diff(q) / sigma**2) - graph.dt * at(slope))
    return Program(rows, [])


def _drift_block(model: Diffusion, p: sympy.Symbol, q: sympy.Symbol) -> sympy.Expr:
    m, s, x = model.drift, model.diffusion, model.x
    mpq = m.diff(p, q)
    return -(m.diff(p) * m.diff(q) + m * mpq) / s**2 + mpq * s.diff(x) / s - mpq.diff(x) / 2


def _mixed_block(model: Diffusion, p: sympy.Symbol, q: sympy.Symbol) -> sympy.Expr:
    m, s, x = model.drift, model.diffusion, model.x
    return m.diff(p) * (2 * m * s.diff(q) / s**3 - s.diff(x) * s.diff(q) / s**2 + s.diff(x, q) / s)


def _diffusion_block(model: Diffusion, p: sympy.Symbol, q: sympy.Symbol) -> sympy.Expr:
    m, s, x = model.drift, model.diffusion, model.x
    mx, sx, sxx = m.diff(x), s.diff(x), s.diff(x, 2)
    sp, sq, spq = s.diff(p), s.diff(q), s.diff(p, q)
    return (
        sp * sq * (-6 * m**2 / s**4 + 16 * m * sx / s**3 - (3 * mx + 19 * sx**2 / 2) / s**2 + 4 * sxx / s)
        + spq * (2 * m**2 / s**3 - 9 * m * sx / (2 * s**2) + (mx + 3 * sx**2 / 2) / s - 3 * sxx / 4)
        + (sp.diff(x) * sq + sq.diff(x) * sp) * (-5 * m / s**2 + 11 * sx / (2 * s))
        + spq.diff(x) * (5 * m / s - 3 * sx) / 2
        - 5 * sp.diff(x) * sq.diff(x) / 2
        - (sp.diff(x, 2) * sq + sq.diff(x, 2) * sp)
        + 3 * s * spq.diff(x, 2) / 4
    )
