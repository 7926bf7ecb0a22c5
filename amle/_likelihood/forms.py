"""Which kernels can give a sum, from the quickest to the one that takes any move."""

from functools import lru_cache

from amle._densities.request import EXPANSIONS, QUICK, QUICKEST, Request
from amle._kernels.structure import structure

_HIGHEST_QUICK_ORDER = 2
_WORTH_MULTIPLYING_OUT = (("curvature", "expansion", 2), ("everything", "expansion", 2))


@lru_cache(maxsize=1024)
def forms(request: Request, is_even: bool, is_long: bool) -> tuple[Request, ...]:
    """For a series of equal steps along one path, or not; and one that is long enough to repay more kernels, or not."""
    if request.method not in (*EXPANSIONS, "exact"):
        return (request,)
    found, equation = structure(request.equation), request.equation
    is_bessel, is_low = found.family is not None and found.family.radial, request.order <= _HIGHEST_QUICK_ORDER
    if request.method == "exact":
        has_even_form, has_series = found.family is not None, is_bessel and not equation.has_time
    else:
        has_even_form, has_series = found.has_shape and (is_low or not equation.has_time), found.has_series and is_low
    quick = ((QUICKEST, QUICK) if is_even else (QUICK,)) if is_long and has_series else ()
    is_worth_it = (request.output, request.method, request.order) in _WORTH_MULTIPLYING_OUT
    if is_worth_it and is_bessel and is_even and not equation.inputs:
        quick = (QUICK,)  # it seldom fails, so it takes the usual kernel's place for short series too
    usual = request._replace(is_even=is_even and has_even_form)
    return (*(request._replace(form=form, is_even=is_even) for form in quick), usual)
