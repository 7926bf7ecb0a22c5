"""The stretch between two walls, as ``_native/line.h`` lays it on the real line."""

from typing import NamedTuple

import numpy as np

from amle import _core
from amle._arrays import Floats, Integers
from amle._densities.request import Request
from amle._kernels import loader
from amle._law.walls import NO_FUNCTION, Walls
from amle._modelling.equation import Equation
from amle._modelling.nodes import STATE, parameters
from amle._modelling.singularities import wall_functions


class Kernels(NamedTuple):
    """The inner kernel of a model's coefficients, and one or None for the approach to each wall."""

    kernels: list[_core.Kernel | None]
    is_sharp: list[bool]
    size: int
    depth: int


def forms_of(walls: Walls) -> Integers:
    """A row for each pair of walls. Those with equal rows have the same kernels."""
    return np.column_stack([walls.functions, walls.is_shared])


def kernels_for(equation: Equation, forms: Integers, depth: int) -> Kernels:
    kernels: list[_core.Kernel | None] = [loader.kernel(Request(equation, "coefficients", order=depth))]
    is_sharp = []
    for number, is_shared in forms.reshape(2, 2).T.tolist():
        tree, is_linear = (STATE, False) if number == NO_FUNCTION else wall_functions(equation)[number]
        has_own = tree != STATE and (is_linear or bool(parameters(tree)))
        kernels.append(loader.kernel(Request(equation, "coefficients", order=depth, form=number)) if has_own else None)
        is_sharp.append(is_linear and not is_shared)
    return Kernels(kernels, is_sharp, equation.size, depth)


class Survey(NamedTuple):
    x: Floats
    stretch: Floats  # dx/du
    pull: Floats  # the slope of the log speed density in u
    slowness: Floats  # 1 over the variance rate of u


class Line:
    """For one parameter vector, and one thread. u is 0 at ``centre``; ``scale`` matters only if there is no wall."""

    def __init__(self, equation: Equation, theta: Floats, walls: Walls, centre: float, scale: float = 1.0) -> None:
        self.lower, self.upper = self.ends = tuple(walls.places[0].tolist())
        self._native = _core.Line(*kernels_for(equation, forms_of(walls)[0], 0))
        self.limits = self._native.place(np.ascontiguousarray(theta), self.lower, self.upper, centre, scale)

    def locate(self, x: Floats | float) -> Floats:
        return self._native.locate(np.ravel(np.asarray(x, dtype=float))).reshape(np.shape(x))

    def at(self, u: Floats | float) -> Survey:
        return Survey(*self._native.survey(np.ravel(np.asarray(u, dtype=float))).reshape(4, *np.shape(u)))
