"""A model with values for its parameters."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from amle._arrays import Floats
from amle._kernels.structure import structure
from amle._law.exact_law import BesselLaw, ExactLaw, GaussianLaw
from amle._modelling import parameters
from amle._modelling.evaluation import evaluate
from amle._modelling.model import Model, label


@dataclass(frozen=True)
class Process:
    model: Model
    theta: Floats

    def __str__(self) -> str:
        return label(self.model) + f" with {parameters.describe(self.model, self.theta)}" * bool(self.model.params)

    def drift(self, x: Floats) -> Floats:
        return evaluate(self.model._equation.drift, self.theta, x)

    def diffusion(self, x: Floats) -> Floats:
        return evaluate(self.model._equation.diffusion, self.theta, x)

    @cached_property
    def domain(self) -> tuple[float, float]:
        return structure(self.model._equation).lower, self.model._equation.upper

    @cached_property
    def exact_law(self) -> ExactLaw | None:
        family = structure(self.model._equation).family
        if family is None:
            return None
        scale, pull, slope = (
            float(evaluate(tree, self.theta, 0.0)) for tree in (family.scale, family.pull, family.slope)
        )
        if not (0 < scale < math.inf and math.isfinite(pull + slope)):
            return None
        if not family.radial:
            return GaussianLaw(family.power, scale, pull, slope)
        return BesselLaw(family.power, scale, pull, slope) if pull > -0.5 else None  # else the boundary absorbs

    def to_line(self, x: Floats) -> Floats:
        """The coordinate u that maps the domain onto the real line."""
        lower, upper = self.domain
        if math.isinf(lower) and math.isinf(upper):
            return x
        return (0 if math.isinf(lower) else np.log(x - lower)) - (0 if math.isinf(upper) else np.log(upper - x)) + 0 * x

    def from_line(self, u: Floats) -> tuple[Floats, Floats]:
        """x and dx/du."""
        lower, upper = self.domain
        if math.isinf(lower):
            return (u, np.ones_like(u)) if math.isinf(upper) else (upper - np.exp(-u), np.exp(-u))
        if math.isinf(upper):
            return lower + np.exp(u), np.exp(u)
        above_lower = (upper - lower) / (1 + np.exp(-u))
        return lower + above_lower, above_lower / (1 + np.exp(u))
