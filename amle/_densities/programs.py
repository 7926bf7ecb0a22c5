"""The symbolic stages in order: Equation -> Diffusion -> log density -> Program -> C."""

import json

from amle._codegen.c_source import print_kernel
from amle._codegen.derivatives import Differentiator, upper_triangle
from amle._codegen.graph import Graph, Program, Value
from amle._densities import closed_form, exact, expansion, jets, pseudo, quadrature, scheme
from amle._densities.diffusion import Diffusion, analyse
from amle._densities.request import EXPANSIONS, MAX_GENERAL_ORDER, ORDERS_TO_JUDGE, Request
from amle._densities.translation import to_nodes
from amle._errors import ModelError
from amle._modelling.nodes import as_lists


def log_density(model: Diffusion, graph: Graph, method: str, order: int) -> Value:
    family = model.family
    if method in EXPANSIONS:
        if family is not None:
            terms = closed_form.terms(model, family, graph, order)
        else:
            assert order <= MAX_GENERAL_ORDER + ORDERS_TO_JUDGE
            terms = quadrature.terms(model, graph, order)
        return expansion.log_density(terms, logarithmic=method == "log_expansion")
    if method != "exact":
        return pseudo.log_density(model, graph, method)
    if family is None:
        raise ModelError(
            'This model has no exact density. Use method="expansion", or one of brownian, gbm, vasicek, '
            "exp_ou, cir, three_halves and radial_ou."
        )
    return exact.log_density(model, family, graph)


def program(request: Request) -> Program:
    model, size = analyse(request.equation), request.equation.size
    if request.output == "substep":
        return scheme.substep(model, Graph(size + 1))
    graph = Graph(size)
    if request.output == "scoring":
        return pseudo.scoring(model, graph)
    value = log_density(model, graph, request.method, request.order)
    total, derive = graph.total(value), Differentiator(graph)
    if request.output == "value":
        return Program([value], [total], jets.uses_powers(model))
    if request.output == "scores":
        scores = derive.scores(value)
        outer = [scores[i] * scores[j] for i, j in upper_triangle(size)]
        return Program([value, *scores], [total, *map(graph.total, scores + outer)], jets.uses_powers(model))
    hessian = derive.hessian(value) if request.output == "curvature" else []
    return Program([], [total, *derive.gradient(value), *hessian])


def facts(request: Request) -> str:
    """What the numeric side needs to know of the model's structure, as JSON with formulas as trees."""
    model = analyse(request.equation)
    family, described = model.family, None
    if family is not None:
        described = {key: as_lists(to_nodes(getattr(family, key))) for key in ("scale", "pull", "slope")}
    return json.dumps(
        {"lower": model.lower, "family": described}
        | ({} if family is None else {"radial": family.radial, "power": float(family.power)})
    )


def c_source(request: Request) -> str:
    return print_kernel(program(request), request.symbol, facts(request))
