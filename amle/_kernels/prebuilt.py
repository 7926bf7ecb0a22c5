"""What is built into the wheel. A source install's time grows with both lists, and far faster with the first."""

from amle import models
from amle._densities.request import ORDERS_TO_JUDGE, QUICK, Output, Request
from amle._modelling.model import Model

_CLOSED_FORM = (models.vasicek, models.cir, models.three_halves, models.gbm)
_BESSEL = (models.cir, models.three_halves)
_QUADRATURE = (models.ckls, models.cev)
_FOR_FITS: tuple[Output, ...] = ("value", "scores", "curvature")
_FOR_LONG_FITS: tuple[Output, ...] = ("statistics", "from_statistics")


def compiled(main: tuple[Model, ...] = (*_CLOSED_FORM, models.ckls)) -> list[Request]:
    """The kernels that pass over all the data in a long default fit of a main model, which settles at order 2."""
    requests = []
    for model in main:
        equation, judge = model._equation, ("log_expansion", 2 + ORDERS_TO_JUDGE)
        requests += [Request(equation, "scoring"), Request(equation, "gradient", *judge)]
        requests += [Request(equation, output, "expansion", 2) for output in ("value", "curvature")]
        if model in _QUADRATURE:
            requests.append(Request(equation, "scores", "expansion", 2))
            requests.append(Request(equation, "value", *judge))  # it checks the quadrature
            requests += [Request(equation, output, "expansion", 2, QUICK) for output in _FOR_FITS]
        else:
            requests += [Request(equation, output, *judge) for output in _FOR_LONG_FITS]
            requests.append(Request(equation, "everything", "expansion", 2))
        if model is models.cir:
            requests.append(Request(equation, "curvature", "exact", form=QUICK))
        if model in (models.vasicek, models.cir):  # among many monthly series, some need the next order
            requests.append(Request(equation, "gradient", "log_expansion", 1 + ORDERS_TO_JUDGE))
            requests.append(Request(equation, "curvature", "expansion", 3))
    return requests


def as_bytecode() -> list[Request]:
    """Those, and what else the main models commonly need, so that they start without SymPy."""
    requests = compiled((*_CLOSED_FORM, *_QUADRATURE))
    for model in (*_CLOSED_FORM, *_QUADRATURE):
        equation = model._equation
        requests += [Request(equation, "coefficients"), Request(equation, "scoring", form=1)]
        if model in _CLOSED_FORM:
            requests += [Request(equation, output, "exact") for output in _FOR_FITS]
        else:
            requests.append(Request(equation, "substep", form=1))
            requests += [Request(equation, "coefficients", order=depth) for depth in (1, 2)]
        if model in _BESSEL:
            requests += [Request(equation, output, "exact", form=QUICK) for output in _FOR_FITS]
        requests += [Request(equation, output, "expansion", order) for output in _FOR_FITS for order in (2, 3)]
        for order in range(3, 4 + ORDERS_TO_JUDGE):
            requests += [Request(equation, "value", "log_expansion", order)]
            requests += [Request(equation, "gradient", "log_expansion", order)]
    return list(dict.fromkeys(requests))
