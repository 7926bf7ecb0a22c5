"""The integrands of the first-order information: equation (6.2) of Chang and Chen (2011).

The paper keeps drift and diffusion parameters apart. By the chain rule, an entry for shared parameters is
the sum of all four blocks.
"""

from collections.abc import Callable
from functools import cache

from amle._codegen.derivatives import slope, upper_triangle
from amle._codegen.graph import Graph, Program, Value
from amle._densities.diffusion import Diffusion

Derivative = Callable[..., Value]  # of a coefficient, by the variables that it is given


def first_order_integrands(model: Diffusion) -> Program:
    """One row for each entry of the upper triangle, as a function of ``x`` and ``dt``."""
    graph = Graph(len(model.theta))
    x, dt = graph.column("x"), graph.steady("dt")
    mu, sigma = (_derivatives(model.at(graph, x)(each)) for each in (model.drift, model.diffusion))
    rows = []
    for i, j in upper_triangle(len(graph.theta)):
        p, q = graph.theta[i], graph.theta[j]
        rate = _drift_block(mu, sigma, x, p, q) + _mixed_block(mu, sigma, x, p, q) + _mixed_block(mu, sigma, x, q, p)
        rate += _diffusion_block(mu, sigma, x, p, q)
        rows.append(2 * sigma(p) * sigma(q) / sigma() ** 2 - dt * rate)
    return Program(graph, rows, [])


def _derivatives(function: Value) -> Derivative:
    @cache
    def derivative(*variables: Value) -> Value:
        return slope(derivative(*variables[:-1]), variables[-1]) if variables else function

    return derivative


def _drift_block(mu: Derivative, sigma: Derivative, x: Value, p: Value, q: Value) -> Value:
    m, s = mu(), sigma()
    return -(mu(p) * mu(q) + m * mu(p, q)) / s**2 + mu(p, q) * sigma(x) / s - mu(p, q, x) / 2


def _mixed_block(mu: Derivative, sigma: Derivative, x: Value, p: Value, q: Value) -> Value:
    m, s = mu(), sigma()
    return mu(p) * (2 * m * sigma(q) / s**3 - sigma(x) * sigma(q) / s**2 + sigma(q, x) / s)


def _diffusion_block(mu: Derivative, sigma: Derivative, x: Value, p: Value, q: Value) -> Value:
    m, s = mu(), sigma()
    mx, sx, sxx = mu(x), sigma(x), sigma(x, x)
    sp, sq, spq = sigma(p), sigma(q), sigma(p, q)
    return (
        sp * sq * (-6 * m**2 / s**4 + 16 * m * sx / s**3 - (3 * mx + 19 * sx**2 / 2) / s**2 + 4 * sxx / s)
        + spq * (2 * m**2 / s**3 - 9 * m * sx / (2 * s**2) + (mx + 3 * sx**2 / 2) / s - 3 * sxx / 4)
        + (sigma(p, x) * sq + sigma(q, x) * sp) * (-5 * m / s**2 + 11 * sx / (2 * s))
        + sigma(p, q, x) * (5 * m / s - 3 * sx) / 2
        - 5 * sigma(p, x) * sigma(q, x) / 2
        - (sigma(p, x, x) * sq + sigma(q, x, x) * sp)
        + 3 * s * sigma(p, q, x, x) / 4
    )
