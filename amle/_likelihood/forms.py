"""Which kernels can give a sum, from the quickest to the one that takes any move."""

from functools import lru_cache

from amle._densities.request import EXPANSIONS, QUICK, QUICKEST, Request
from amle._kernels.structure import structure

_HIGHEST_QUICK_ORDER = 2


@lru_cache(maxsize=1024)
def forms(request: Request, is_even: bool, is_long: bool) -> tuple[Request, ...]:
    """For a series of equal steps along one path, or not; and one that is long enough to repay more kernels, or not."""
    if request.method not in (*EXPANSIONS, "exact"):
        return (request,)
    found, has_time = structure(request.equation), request.equation.has_time
    if request.method == "exact":
        has_even_form = found.family is not None
        has_quick_forms = found.family is not None and found.family.radial and not has_time
    else:
        is_low = request.order <= _HIGHEST_QUICK_ORDER
        has_even_form, has_quick_forms = found.has_shape and (is_low or not has_time), found.has_series and is_low
    quick = ((QUICKEST, QUICK) if is_even else (QUICK,)) if is_long and has_quick_forms else ()
    usual = request._replace(is_even=is_even and has_even_form)
    return (*(request._replace(form=form, is_even=is_even) for form in quick), usual)
