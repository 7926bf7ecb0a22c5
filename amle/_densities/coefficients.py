"""The coefficients of the equation that the numerical density solves, with their θ-derivatives.

They are the A, B and C of ``_native/line.h``, short of the coordinate's own part of B.
"""

import math

from amle._codegen.derivatives import slope, upper_triangle
from amle._codegen.graph import Graph, Program, Value
from amle._codegen.lowering import Lowering
from amle._densities.diffusion import Diffusion, analyse
from amle._densities.translation import X, parameter, to_sympy
from amle._modelling.equation import Equation
from amle._modelling.nodes import Node, Parameter, fold, with_branches
from amle._modelling.singularities import WallFunction, wall_functions


def coefficients(equation: Equation, depth: int, wall: int | None) -> Program:
    """Rows with jets to the order ``depth``, at the states ``x``, where ``stretch`` is dx/du."""
    graph, model = Graph(equation.size), analyse(equation)
    x, stretch = graph.column("x"), graph.column("stretch")
    if wall is None:
        at = model.at(graph, x)
        drift, sigma = at(model.drift), at(model.diffusion)
        sigma_slope, moving = slope(sigma, x), list[Value]()
    else:
        drift, sigma, sigma_slope, *moving = _near_a_wall(equation, model, graph, x, wall_functions(equation)[wall])
    per_sigma = stretch / sigma + graph.where(sigma, 0, math.nan)
    terms = [2 * per_sigma * (drift / sigma - sigma_slope), per_sigma**2]
    terms = [graph.product([term, *moving]) for term in terms] + moving
    return Program(graph, [entry for term in terms for entry in _jet(term, depth)], [])


def _near_a_wall(
    equation: Equation, model: Diffusion, graph: Graph, x: Value, function: WallFunction
) -> tuple[Value, Value, Value, Value]:
    """μ, σ and σ′ at states that keep their share of the way from the wall to an anchor, and the stretch of that way.

    At a fixed x, derivatives by a parameter that moves the wall would grow without bound. A linear function gets its
    value from ``gap``, the distance to the wall, which x itself cannot hold once it is tiny.
    """
    gap, anchor, wall = graph.column("gap"), graph.column("anchor"), graph.column("wall")
    expression, root = to_sympy(function.tree, model.lower >= 0), wall
    for _ in range(1 if function.is_linear else 2):  # Newton's steps give the root its derivatives
        at_root = model.at(graph, root)
        root -= at_root(expression) / at_root(expression.diff(X))
    stretch = (anchor - root) / (anchor - wall)
    moved = x + (root - wall) * ((anchor - x) / (anchor - wall))
    direction = graph.where(anchor - wall, 1, -1)

    def marked(node: Node, parts: list[Node]) -> Node:
        return Parameter(equation.size) if function.is_linear and node == function.tree else with_branches(node, parts)

    drift, diffusion = (to_sympy(fold(tree, marked), False) for tree in (equation.drift, equation.diffusion))
    known = {X: moved, **dict(zip(model.theta, graph.theta, strict=True))}
    at = Lowering(graph, known | {parameter(equation.size): at_root(expression.diff(X)) * direction * stretch * gap})
    sigma = at(diffusion)
    return at(drift), sigma, (slope(sigma, x) + direction * slope(sigma, gap)) / stretch, stretch


def _jet(value: Value, depth: int) -> list[Value]:
    theta = value.graph.theta
    first = [slope(value, each) for each in theta] if depth else []
    second = [slope(first[i], theta[j]) for i, j in upper_triangle(len(theta))] if depth > 1 else []
    return [value, *first, *second]
