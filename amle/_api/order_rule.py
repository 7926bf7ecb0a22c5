"""The paper's rule for the number of terms."""

import math

from amle._data.numbers import as_count, as_step
from amle._errors import DataError


def recommended_order(n: int, dt: float) -> int:
    """The least order J with n·dt^(2J+2) < 1: the rule of Chang and Chen (2011), section 5.1 and Table 1.

    The rule assumes rates of order one in the unit of time, as for interest rates in years.
    ``fit(..., order="auto")`` measures the error instead, and does not depend on the unit.

    Parameters
    ----------
    n : int
        The number of transitions.
    dt : float
        The time between observations, below 1.

    Returns
    -------
    int
        At least 1.

    Raises
    ------
    DataError
        If ``dt`` is 1 or more, where the rule is undefined.
    """
    n, step = as_count(n, "n", 1), as_step(dt)
    if step >= 1:
        raise DataError(
            f"The paper's rule is undefined for dt = {step:g}: it needs n·dt^(2J+2) to fall as the order J "
            "grows, so dt must be below 1. The rule depends on the unit of time. Give dt in years, or use "
            'fit(..., order="auto"), which does not.'
        )
    # At an exact tie such as n = 4096, dt = 1/4, rounding must not decide.
    return max(math.floor(math.log(n) / (-2 * math.log(step)) + 1e-12), 1)
