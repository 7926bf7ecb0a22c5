"""The name of one kernel: which quantity of which density of which equation."""

import hashlib
from typing import Literal, NamedTuple, get_args

from amle._choices import Method
from amle._modelling.equation import Equation

EXPANSIONS = ("expansion", "log_expansion")
TRUE_METHODS = ("exact", "numerical", "composed")
METHODS = get_args(Method)

MAX_CLOSED_FORM_ORDER = 14
MAX_GENERAL_ORDER = 8
MAX_ORDER_WITH_TIME = 6
ORDERS_TO_JUDGE = 2  # a fit of order J is judged by orders J + 1 and J + 2

# value:        rows and sum of the log density
# scores:       rows of it and its gradient; their sums and the gradient's outer product
# gradient:     sums of it and its gradient
# curvature:    those and its Hessian; ``form`` may be WEIGHTED, and for any of these four, QUICK or QUICKEST
# everything:   the sums of "curvature", and then the outer product of "scores"; ``form`` may be QUICK
# statistics:   sums of the data alone, of which a log-expansion in closed form is a linear function
# from_statistics: the sums of "curvature", from one item with those in its columns s0, s1 and so on
# moments:      rows that describe the exact law of each step
# scoring:      Euler's least-squares sums, for start values; ``form`` is the sum of any of MIDWAY and AVERAGED
# substep:      one step of the simulation scheme; ``form`` is 1 for a lower wall, plus 2 for an upper one
# information:  rows of the integrands of the first-order Fisher information
# coefficients: rows for the numerical density, with derivatives to ``order``; near the wall ``form``, if there is one
Output = Literal[
    "value",
    "scores",
    "gradient",
    "curvature",
    "everything",
    "statistics",
    "from_statistics",
    "moments",
    "scoring",
    "substep",
    "information",
    "coefficients",
]

WEIGHTED = 1  # each log density is multiplied by the column ``weight``
QUICK = 2  # a shorter formula, which gives NaN for a move outside its range
QUICKEST = 3  # the same, but shorter still and with a narrower range
MIDWAY = 1  # the diffusion is taken halfway along each move
AVERAGED = 2  # the coefficients are their means over the time of each step


class Request(NamedTuple):
    equation: Equation
    output: Output
    method: str = "euler"
    order: int = 0
    form: int | None = None
    is_even: bool = False  # for sums over jobs of equal steps along one path, as in move.py

    @property
    def is_quick(self) -> bool:
        return self.form in (QUICK, QUICKEST) and self.method != "euler"

    @property
    def symbol(self) -> str:
        return "amle_code_" + hashlib.sha256(repr(self).encode()).hexdigest()[:32]
