"""The symbolic stages in order: Equation -> Diffusion -> log density -> Program -> Bytecode."""

import json
import math
from dataclasses import replace

from amle._codegen.assembler import assemble
from amle._codegen.bytecode import Bytecode
from amle._codegen.derivatives import Differentiator, upper_triangle
from amle._codegen.graph import Level, Program, Value, needed_for
from amle._codegen.separation import separated
from amle._densities import (
    closed_form,
    exact,
    expansion,
    information,
    jets,
    moving_powers,
    pseudo,
    quadrature,
    scheme,
    short_moves,
    timed,
)
from amle._densities.coefficients import coefficients
from amle._densities.diffusion import Diffusion, analyse
from amle._densities.move import EvenGraph, MoveGraph
from amle._densities.request import EXPANSIONS, MAX_GENERAL_ORDER, ORDERS_TO_JUDGE, QUICKEST, WEIGHTED, Request
from amle._densities.translation import to_nodes
from amle._errors import ModelError
from amle._modelling.nodes import as_lists


def log_density(model: Diffusion, graph: MoveGraph, method: str, order: int) -> Value:
    family = model.family
    if method in EXPANSIONS:
        if model.has_time:
            terms = (moving_powers if moving_powers.applies(model, order) else timed).terms(model, graph, order)
        elif family is not None:
            terms = closed_form.terms(model, family, graph, order)
        else:
            assert order <= MAX_GENERAL_ORDER + ORDERS_TO_JUDGE
            terms = quadrature.terms(model, graph, order)
        return expansion.log_density(terms, graph.dt, logarithmic=method == "log_expansion")
    if method != "exact":
        return pseudo.log_density(model, graph, method)
    if family is None:
        raise ModelError(
            f'This model has no exact density. Use method="{"composed" if model.has_time else "numerical"}", or one '
            "of brownian, gbm, vasicek, exp_ou, gompertz, seasonal_ou, cir, three_halves and radial_ou."
        )
    return exact.log_density(model, family, graph)


def quick_log_density(model: Diffusion, graph: MoveGraph, request: Request) -> Value:
    """NaN for a move that takes a longer formula."""
    if request.method == "exact":
        assert model.family is not None
        bessel = exact.far_bessel if request.form == QUICKEST else exact.quick_bessel
        return exact.log_density(model, model.family, graph, bessel)
    if model.family is None:
        terms, test = short_moves.terms(model, graph, request)
    else:
        terms = closed_form.terms(model, model.family, graph, request.order)
        test = closed_form.has_small_parts(model, model.family, graph)
    value = expansion.log_density(terms, graph.dt, request.method == "log_expansion", model.family is not None)
    return value + graph.where(test, 0, math.nan)


def bytecode(request: Request) -> Bytecode:
    return assemble(program(request))


def program(request: Request) -> Program:
    model, size = analyse(request.equation), request.equation.size
    if request.output == "substep":
        return scheme.substep(model, request.form in (1, 3), request.form in (2, 3))
    if request.output == "coefficients":
        return coefficients(request.equation, request.order, request.form)
    if request.output == "information":
        return information.first_order_integrands(model)
    if request.is_even:
        found = _over_moves(model, EvenGraph(size, model.inputs), request)
        # The search for a number of nodes takes a job apart.
        if not any(value.level == Level.NODE for value in needed_for(found.sums)):
            return replace(found, rows=[])
    return _over_moves(model, MoveGraph(size, model.inputs), request)


def _over_moves(model: Diffusion, graph: MoveGraph, request: Request) -> Program:
    if request.output == "moments":
        return Program(graph, exact.moments(model, graph), [])
    if request.output == "scoring":
        return Program(graph, [], pseudo.scoring(model, graph, request.form or 0), facts=_facts(model))
    if request.output == "statistics":
        return Program(graph, [], _statistics(model, graph, request))
    if request.is_quick:
        value = quick_log_density(model, graph, request)
    else:
        value = log_density(model, graph, request.method, request.order)
    if request.output == "from_statistics":
        factors = list(separated(value).values())
        graph.columns.clear()
        value = graph.sum(factor * graph.column(f"s{k}") for k, factor in enumerate(factors))
    value = value * graph.column("weight") if request.form == WEIGHTED else value
    derive, can_be_probed = Differentiator(graph), jets.uses_powers(model) and not model.inputs
    if request.output == "value":
        return Program(graph, [value], [graph.total(value)], can_be_probed)
    if request.output == "scores":
        rows = [value, *derive.scores(value)]
        return Program(graph, rows, [*map(graph.total, rows), *_outer_product(rows[1:])], can_be_probed)
    sums = derive.gradient(value) + ([] if request.output == "gradient" else derive.hessian(value))
    sums += _outer_product(derive.forward_scores(value)) if request.output == "everything" else []
    return Program(graph, [], [graph.total(value), *sums], can_be_probed)  # last, to use the totals of the others


def _outer_product(scores: list[Value]) -> list[Value]:
    return [scores[i].graph.total(scores[i] * scores[j]) for i, j in upper_triangle(len(scores))]


def _statistics(model: Diffusion, graph: MoveGraph, request: Request) -> list[Value]:
    """The same sums whether or not the steps are even, since the pieces of one series may differ in that."""
    if not isinstance(graph, EvenGraph):
        return list(map(graph.total, separated(log_density(model, graph, request.method, request.order))))
    step, graph.dt = graph.dt, graph.dt_column
    factors = separated(log_density(model, graph, request.method, request.order))
    return [graph.total(graph.substituted(factor, graph.dt, step)) for factor in factors]


def _facts(model: Diffusion) -> str:
    """What the numeric side needs to know of the model's structure, as JSON with formulas as lists."""
    family, described = model.family, None
    if family is not None:
        described = {key: as_lists(to_nodes(getattr(family, key))) for key in ("scale", "pull", "slope")}
    return json.dumps(
        {"lower": model.lower, "family": described}
        | {"has_shape": model.shape is not None, "has_series": short_moves.applies(model)}
        | ({} if family is None else {"radial": family.radial, "power": float(family.power)})
    )
