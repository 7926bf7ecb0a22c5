"""The symbolic stages in order: Equation -> Diffusion -> log density -> Program -> Bytecode."""

import json
import math

from amle._codegen.assembler import assemble
from amle._codegen.bytecode import Bytecode
from amle._codegen.derivatives import Differentiator, upper_triangle
from amle._codegen.graph import Program, Value, needed_for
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
from amle._densities.move import MoveGraph
from amle._densities.request import EXPANSIONS, MAX_GENERAL_ORDER, ORDERS_TO_JUDGE, QUICK, WEIGHTED, Request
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


def quick_log_density(model: Diffusion, graph: MoveGraph, method: str, order: int) -> Value:
    """NaN for a move that takes the usual formula."""
    if method == "exact":
        assert model.family is not None
        return exact.log_density(model, model.family, graph, is_quick=True)
    terms, test = short_moves.terms(model, graph, order)
    return expansion.log_density(terms, graph.dt, method == "log_expansion") + graph.where(test, 0, math.nan)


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
    graph = MoveGraph(size, model.inputs)
    if request.output == "moments":
        return Program(graph, exact.moments(model, graph), [])
    if request.output == "scoring":
        return Program(graph, [], pseudo.scoring(model, graph, request.form or 0), facts=_facts(model))
    value = (quick_log_density if request.form == QUICK else log_density)(model, graph, request.method, request.order)
    if request.output == "statistics":
        return Program(graph, [], list(map(graph.total, separated(value))))
    if request.output == "from_statistics":
        factors = list(separated(value).values())
        graph.columns.clear()
        value = graph.sum(factor * graph.column(f"s{k}") for k, factor in enumerate(factors))
    value = value * graph.column("weight") if request.form == WEIGHTED else value
    derive = Differentiator(graph)
    scores = derive.scores(value) if request.output in ("scores", "everything") else []
    graph.at_hand = set(needed_for(scores)) if request.output == "everything" else set()
    total = graph.total(value)
    can_be_probed = jets.uses_powers(model) and not model.inputs
    if request.output == "value":
        return Program(graph, [value], [total], can_be_probed)
    outer = [graph.total(scores[i] * scores[j]) for i, j in upper_triangle(len(scores))]
    if request.output == "scores":
        return Program(graph, [value, *scores], [total, *map(graph.total, scores), *outer], can_be_probed)
    hessian = [] if request.output == "gradient" else derive.hessian(value)
    return Program(graph, [], [total, *derive.gradient(value), *hessian, *outer], can_be_probed)


def _facts(model: Diffusion) -> str:
    """What the numeric side needs to know of the model's structure, as JSON with formulas as lists."""
    family, described = model.family, None
    if family is not None:
        described = {key: as_lists(to_nodes(getattr(family, key))) for key in ("scale", "pull", "slope")}
    return json.dumps(
        {"lower": model.lower, "family": described, "has_series": short_moves.applies(model)}
        | ({} if family is None else {"radial": family.radial, "power": float(family.power)})
    )
