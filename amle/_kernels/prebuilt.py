"""The kernels that are compiled into the wheel."""

from collections.abc import Iterator

from amle import models
from amle._densities.request import ORDERS_TO_JUDGE, Output, Request

# The highest order that can be fitted with no compiler. A source install's time grows fast with these.
_CLOSED_FORM = {models.vasicek: 5, models.cir: 6, models.three_halves: 4, models.gbm: 3}
_QUADRATURE = {models.ckls: 3, models.cev: 2}
# These have every output of both expansions, up to this order.
_COMPLETE, _COMPLETE_ORDER = (models.vasicek, models.cir, models.ckls), 3

_FOR_FITS: tuple[Output, ...] = ("value", "scores", "curvature")
_FOR_JUDGES: tuple[Output, ...] = ("value", "gradient")


def requests() -> list[Request]:
    return list(dict.fromkeys(_with_repeats()))


def _with_repeats() -> Iterator[Request]:
    for model, highest in (_CLOSED_FORM | _QUADRATURE).items():
        equation = model._equation
        yield Request(equation, "scoring")
        if model in _CLOSED_FORM:
            yield from (Request(equation, output, "exact") for output in _FOR_FITS)
        else:
            yield Request(equation, "substep")
        for order in range(1, highest + 1):
            yield from (Request(equation, output, "expansion", order) for output in _FOR_FITS)
        for order in range(2, highest + ORDERS_TO_JUDGE + 1):
            yield from (Request(equation, output, "log_expansion", order) for output in _FOR_JUDGES)
        for order in range(1, _COMPLETE_ORDER + 1 if model in _COMPLETE else 0):
            for method in ("expansion", "log_expansion"):
                yield from (Request(equation, output, method, order) for output in (*_FOR_FITS, *_FOR_JUDGES))
