"""The kernels that are compiled into the wheel."""

from collections.abc import Iterator

from amle import models
from amle._modelling.request import ORDERS_TO_JUDGE, Output, Request

# The highest order that can be fitted with no compiler.
_CLOSED_FORM = {models.vasicek: 6, models.cir: 6, models.three_halves: 6, models.gbm: 4}
_QUADRATURE = {models.ckls: 4, models.cev: 4}
_WITH_LOG_FITS = (models.vasicek, models.cir, models.ckls)
_LOG_FIT_ORDER = 3

_FOR_FITS: tuple[Output, ...] = ("value", "scores", "curvature")


def requests() -> Iterator[Request]:
    for model, highest in (_CLOSED_FORM | _QUADRATURE).items():
        equation = model._equation
        yield Request(equation, "scoring")
        if model in _QUADRATURE:
            yield Request(equation, "substep")
        for output in _FOR_FITS:
            if model in _CLOSED_FORM:
                yield Request(equation, output, "exact")
            for order in range(1, highest + 1):
                yield Request(equation, output, "expansion", order)
            judges = 0 if output == "curvature" else highest + ORDERS_TO_JUDGE
            for order in range(1, max(judges, _LOG_FIT_ORDER * (model in _WITH_LOG_FITS)) + 1):
                yield Request(equation, output, "log_expansion", order)
