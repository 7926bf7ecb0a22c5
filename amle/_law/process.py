"""A model with values for its parameters."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from amle._arrays import NO_INPUTS, Flags, Floats, Inputs
from amle._densities.request import Request
from amle._kernels.panel import Panel
from amle._kernels.structure import structure
from amle._law.exact_law import BesselLaw, ExactLaw, GaussianLaw
from amle._law.line import Line
from amle._law.walls import NO_FUNCTION, OUTWARD, Walls, find_walls
from amle._modelling import parameters
from amle._modelling.evaluation import evaluate
from amle._modelling.model import Model, ends, label, with_inputs_held
from amle._modelling.roles import roles


@dataclass(frozen=True)
class Process:
    model: Model
    theta: Floats

    def __str__(self) -> str:
        return label(self.model) + f" with {parameters.describe(self.model, self.theta)}" * bool(self.model.params)

    def drift(self, x: Floats, inputs: Inputs = NO_INPUTS) -> Floats:
        return evaluate(self.model._equation.drift, self.theta, x, inputs)

    def diffusion(self, x: Floats, inputs: Inputs = NO_INPUTS) -> Floats:
        return evaluate(self.model._equation.diffusion, self.theta, x, inputs)

    def held(self, inputs: Inputs, share: float = 0) -> "Process":
        """The process without inputs that this one is, this share of the way through the entries of each."""
        if not (names := self.model._equation.inputs):
            return self
        values = [np.asarray(inputs[name]).flat[int(share * (np.size(inputs[name]) - 1))] for name in names]
        return Process(with_inputs_held(self.model), np.append(self.theta, values))

    @np.errstate(all="ignore")
    def exact_steps(self, dt: Floats | float, inputs: Inputs) -> tuple[ExactLaw, Floats] | None:
        """A law with parameters for each step, and the times in which it makes the same moves as this process."""
        equation = self.model._equation
        if (family := structure(equation).family) is None:
            return None
        steps, *known = np.broadcast_arrays(np.atleast_1d(dt), *(inputs[name] for name in equation.inputs))
        columns = dict(zip(("dt", *equation.inputs), (each.flatten() for each in (steps, *known)), strict=True))
        rows, unresolved = Panel.whole(x0=1.0, x1=1.0, **columns).rows(Request(equation, "moments"), self.theta, 1)
        log_variance, growth, last = rows.reshape(3, *steps.shape)
        if unresolved or not np.isfinite(rows).all() or (family.radial and last.min() <= -0.5):
            return None
        times = np.exp(log_variance) / special.exprel(2 * growth)
        if family.radial:
            return BesselLaw(family.power, 1.0, last, growth / times), times
        return GaussianLaw(
            family.power, 1.0, last * np.exp(log_variance / 2) / (times * special.exprel(growth)), growth / times
        ), times

    @cached_property
    def exact_law(self) -> ExactLaw | None:
        family = structure(self.model._equation).family
        if family is None or self.model._equation.inputs:
            return None
        scale, pull, slope = (
            float(evaluate(tree, self.theta, 0.0)) for tree in (family.scale, family.pull, family.slope)
        )
        if not (0 < scale < math.inf and math.isfinite(pull + slope)):
            return None
        if not family.radial:
            return GaussianLaw(family.power, scale, pull, slope)
        return BesselLaw(family.power, scale, pull, slope) if pull > -0.5 else None  # else the boundary absorbs

    def walls(self, state: float, within_domain: bool = True) -> Walls:
        """Around a state. Paths keep ``within_domain``, but the density knows only the walls of the formulas."""
        walls = find_walls(self.model._equation, self.theta[None], np.array([state], dtype=float))
        if not within_domain:
            return walls
        declared = np.array([ends(self.model.domain)])
        is_edge = OUTWARD * declared < OUTWARD * walls.places - 1e-12 * np.abs(np.nan_to_num(declared))
        places = np.where(OUTWARD * declared < OUTWARD * walls.places, declared, walls.places)
        return Walls(places, np.where(is_edge, NO_FUNCTION, walls.functions), walls.is_shared & ~is_edge)

    def line(self, walls: Walls, centre: float, scale: float = 1.0) -> Line:
        return Line(self.model._equation, self.theta, walls, centre, scale)

    def is_defined(self, x: Floats) -> Flags:
        lower, upper = ends(self.model.domain)
        return (lower < x) & (x < upper) & (self.diffusion(x) > 0) & np.isfinite(self.drift(x))

    def likely_states(self) -> Floats:
        """States at which the model is defined, those first where its paths are most likely meant to be."""
        lower, upper = ends(self.model.domain)
        sizes = 10.0 ** np.array([0, *(sign * power / 2 for power in range(1, 41) for sign in (-1, 1))])
        levels = self.theta[sorted(roles(self.model._equation).levels)]
        with np.errstate(invalid="ignore"):
            around = [centre + sign * sizes for centre in (0, lower, upper, *levels) for sign in (1, -1)]
            states = np.concatenate([levels, [(lower + upper) / 2, 0], np.ravel(around, order="F")])
        return states[self.is_defined(states)]
