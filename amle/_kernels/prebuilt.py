"""What is built into the wheel. A source install's time grows with both lists, and far faster with the first."""

from amle import models
from amle._densities.request import ORDERS_TO_JUDGE, QUICK, QUICKEST, Output, Request
from amle._modelling.model import Model

_CLOSED_FORM = (models.vasicek, models.cir, models.three_halves, models.gbm)
_BESSEL = (models.cir, models.three_halves)
_QUADRATURE = (models.ckls, models.cev)
_FOR_FITS: tuple[Output, ...] = ("value", "scores", "curvature")
_JUDGE = ("log_expansion", 2 + ORDERS_TO_JUDGE)


def _with_even_forms(requests: list[Request]) -> list[Request]:
    return requests + [request._replace(is_even=True) for request in requests]


def _quick_forms(request: Request) -> list[Request]:
    return [*_with_even_forms([request._replace(form=QUICK)]), request._replace(form=QUICKEST, is_even=True)]


def compiled(main: tuple[Model, ...] = (*_CLOSED_FORM, models.ckls)) -> list[Request]:
    """The kernels that pass over all the data in a long default fit of a main model, which settles at order 2."""
    requests = []
    for model in main:
        equation = model._equation
        own = [Request(equation, output, "expansion", 2) for output in ("value", "curvature")]
        own.append(Request(equation, "gradient", *_JUDGE))
        if model in _QUADRATURE:
            own.append(Request(equation, "scores", "expansion", 2))
            own.append(Request(equation, "value", *_JUDGE))  # it checks the quadrature
            own += [each for output in _FOR_FITS for each in _quick_forms(Request(equation, output, "expansion", 2))]
        else:
            own += [Request(equation, "statistics", *_JUDGE), Request(equation, "everything", "expansion", 2)]
            if model in (models.vasicek, models.cir):  # among many monthly series, some need the next order
                own.append(Request(equation, "gradient", "log_expansion", 1 + ORDERS_TO_JUDGE))
                own.append(Request(equation, "curvature", "expansion", 3))
            own = [*_with_even_forms(own), Request(equation, "from_statistics", *_JUDGE)]
        if model in _BESSEL:
            own += [Request(equation, output, "expansion", 2, QUICK, True) for output in ("curvature", "everything")]
        if model is models.cir:
            own += _quick_forms(Request(equation, "curvature", "exact"))
        requests += [Request(equation, "scoring"), *own]
    return requests


def as_bytecode() -> list[Request]:
    """Those, and what else the main models commonly need, so that they start without SymPy."""
    requests = compiled((*_CLOSED_FORM, *_QUADRATURE))
    for model in (*_CLOSED_FORM, *_QUADRATURE):
        equation = model._equation
        requests += [Request(equation, "coefficients"), Request(equation, "scoring", form=1)]
        own = [Request(equation, output, "expansion", order) for output in _FOR_FITS for order in (2, 3)]
        for order in range(3, 4 + ORDERS_TO_JUDGE):
            own += [Request(equation, output, "log_expansion", order) for output in ("value", "gradient")]
        if model in _CLOSED_FORM:
            requests += _with_even_forms(own + [Request(equation, output, "exact") for output in _FOR_FITS])
        else:
            requests += [*own, Request(equation, "substep", form=1)]
            requests += [Request(equation, "coefficients", order=depth) for depth in (1, 2)]
        if model in _BESSEL:
            requests += [each for output in _FOR_FITS for each in _quick_forms(Request(equation, output, "exact"))]
    return list(dict.fromkeys(requests))
