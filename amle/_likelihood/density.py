"""A checked choice of density, and its sums as arrays."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np

from amle._arrays import Floats, Integers
from amle._densities.request import (
    EXPANSIONS,
    MAX_CLOSED_FORM_ORDER,
    MAX_GENERAL_ORDER,
    MAX_ORDER_WITH_TIME,
    METHODS,
    Output,
    Request,
)
from amle._errors import ModelError
from amle._kernels.structure import structure
from amle._likelihood.numerical import Effort
from amle._likelihood.transitions import Transitions
from amle._modelling.equation import Equation

ON_A_MESH = ("numerical", "composed")  # the densities that are no kernel
FIRST_AUTOMATIC_ORDER = 2
ONLY_SERIES = np.zeros(1, dtype=np.int64)


class Sums(NamedTuple):
    """A row for each series."""

    value: Floats
    score: Floats
    matrix: Floats  # the Hessian; for the output "scores" their outer product, and for "gradient" empty
    unresolved: Floats


@dataclass(frozen=True)
class Density:
    equation: Equation
    method: str
    order: int = 0

    @cached_property
    def has_statistics(self) -> bool:
        """Whether it is the usual expansion, of a model whose log-expansions are linear in sums of the data alone."""
        is_usual = self.method == "expansion" and self.order == FIRST_AUTOMATIC_ORDER and not self.equation.inputs
        return is_usual and structure(self.equation).family is not None

    def request(self, output: Output) -> Request:
        return Request(self.equation, output, self.method, self.order)

    def rough(self) -> "Density":
        """The same, but with no slow work on moves that are all but impossible. It may overrate those."""
        return replace(self, order=Effort.UPPER_BOUND) if self.method in ON_A_MESH else self

    def sums(self, output: Output, data: Transitions, thetas: Floats, series: Integers, threads: int) -> Sums:
        size = self.equation.size
        sums = data.sums(self.request(output), thetas, series, threads)
        matrix = symmetric(sums[:, 1 + size : -1], 0 if output == "gradient" else size)
        return Sums(sums[:, 0], sums[:, 1 : 1 + size], matrix, sums[:, -1])

    def everything(self, data: Transitions, thetas: Floats, series: Integers, threads: int) -> tuple[Sums, Floats]:
        """The sums for the output "scores", and the Hessian."""
        sums, size = data.sums(self.request("everything"), thetas, series, threads), self.equation.size
        outer = symmetric(sums[:, -1 - size * (size + 1) // 2 :], size)
        return Sums(sums[:, 0], sums[:, 1 : 1 + size], outer, sums[:, -1]), symmetric(sums[:, 1 + size :], size)

    def values(self, data: Transitions, thetas: Floats, series: Integers, threads: int) -> Floats:
        return data.sums(self.request("value"), thetas, series, threads)[:, 0]


def choose_density(equation: Equation, method: str, order: object) -> Density:
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(f"Unknown method {method!r}. Use one of {', '.join(METHODS)} (or, in a fit, auto).")
    if method == ("numerical" if equation.has_time else "composed"):
        raise ModelError(
            f'method="{method}" is for models {"without" if equation.has_time else "with"} t. For the true density of '
            f'this one, use method="{true_method(equation)}".'
        )
    if method not in EXPANSIONS:
        return Density(equation, method)
    if isinstance(order, bool) or not isinstance(order, Integral) or int(order) < 1:
        raise ModelError(f"The order must be a whole number from 1 up (or, in a fit, 'auto'), not {order!r}.")
    whole = int(order)
    if equation.has_time and whole > MAX_ORDER_WITH_TIME:
        raise ModelError(f"The order {whole} is past the limit of {MAX_ORDER_WITH_TIME} for models with t.")
    if whole > MAX_CLOSED_FORM_ORDER or (whole > MAX_GENERAL_ORDER and structure(equation).family is None):
        raise ModelError(
            f"The order {whole} is past the limit: {MAX_CLOSED_FORM_ORDER} for models with a closed-form "
            f"expansion, such as vasicek and cir, and {MAX_GENERAL_ORDER} for all others."
        )
    return Density(equation, method, whole)


def true_method(equation: Equation) -> str:
    if structure(equation).family is not None:
        return "exact"
    return "composed" if equation.has_time else "numerical"


def symmetric(triangles: Floats, size: int) -> Floats:
    """Matrices from rows that hold their upper triangles."""
    return triangles.take(_triangle_positions(size), axis=1)


@cache
def _triangle_positions(size: int) -> Integers:
    positions = np.zeros((size, size), dtype=np.int64)
    rows, columns = np.triu_indices(size)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions
