"""Steps that follow a curved valley of the likelihood, such as r·θ = constant for the drift r·x·(1 - x^θ).

After each step, the linear part is changed so that the drift moves as the step meant it to at first order. In effect
the optimiser works in coordinates in which the drift is as nearly linear as the linear part can make it.
"""

from typing import NamedTuple

import numpy as np

from amle import _core
from amle._arrays import Floats, Integers
from amle._modelling.evaluation import change
from amle._modelling.events import drift_may_have_events
from amle._modelling.linear_part import LinearPart
from amle._modelling.nodes import Node
from amle._search import matrices
from amle._search.probes import Probes, mean
from amle._search.problem import Options

_NUDGE = 1e-6  # relative, for the drift's second derivatives
_WILD = 0.1  # the mean square of a drift's error in a move, in standard deviations of the move


class Valleys(NamedTuple):
    probes: Probes
    options: Options

    def take(self, rows: Integers) -> "Valleys":
        return Valleys(self.probes.take(rows), self.options)

    def matched(self, theta: Floats, drift: Floats) -> Floats:
        """With the linear part changed so that the drift comes nearest to these values at the probes."""
        equation = self.options.model._equation
        if drift_may_have_events(equation):
            return theta
        return matched(self.probes, equation.drift, self.options.linear, theta, drift, self._weights(theta))

    def bent(self, theta: Floats, trial: Floats, rows: Integers) -> Floats:
        """NaN for a step that no bend keeps near its aim. The density can be very slow to reject such a point."""
        own, drift = self.take(rows), self.options.model._equation.drift
        before, change = own.probes.values(drift, theta), own.probes.changes(drift, theta, trial - theta)
        result = own.matched(trial, before + change)
        result = np.where((self.options.inside(result) & self.options.inside(trial))[:, None], result, trial)
        miss = (own.probes.values(drift, result) - before - change) * own._weights(theta)
        is_wild = ~(mean(miss**2) * own.probes.duration < _WILD * own.probes.sizes)
        return np.where(is_wild[:, None], np.nan, result)

    def bend_of_the_hessian(self, theta: Floats, score: Floats) -> Floats:
        """What bent steps add to the Hessian. It vanishes with the score of the linear part."""
        weights, options = self._weights(theta), self.options
        basis, inverse = _design(self.probes, options.model._equation.drift, options.linear, theta, weights)
        score = score * options.inside(theta)[:, None]  # steps along a bound are not bent
        shares = matrices.times(inverse, score[:, self.options.linear.positions]).T
        forces = weights * np.add.accumulate(basis * shares, axis=1)[:, -1]
        size, nudges = theta.shape[1], _NUDGE * np.abs(theta.T) + 1e-100
        # Axes: the parameter, the probe, the nudged parameter (first none), the direction, the row.
        points = (
            theta.T[:, None, None, None]
            + np.eye(size, size + 1, 1)[:, None, :, None, None] * nudges[:, None, None, None]
        )
        directions = np.eye(size)[:, None, None, :, None]
        at = self.probes.at(np.s_[:, None, None])
        slopes = change(self.options.model._equation.drift, points, directions, at.x, at.inputs)
        bend = -mean((slopes[:, 1:] - slopes[:, :1]) * forces[:, None, None]) / nudges[:, None]
        return np.nan_to_num(bend.T + bend.transpose(2, 0, 1), posinf=0, neginf=0) / 2

    def _weights(self, theta: Floats) -> Floats:
        return 1 / self.probes.values(self.options.model._equation.diffusion, theta)


def matched(probes: Probes, tree: Node, part: LinearPart, theta: Floats, values: Floats, weights: Floats) -> Floats:
    """With the linear part of a formula changed so that it comes nearest to these values."""
    if not part.positions:
        return theta
    basis, inverse = _design(probes, tree, part, theta, weights)
    gap = (values - probes.values(tree, theta)) * weights
    return _core.LinearSteps(part).stepped(theta, matrices.times(inverse, mean(basis * gap[:, None]).T))


def _design(probes: Probes, tree: Node, part: LinearPart, theta: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The formula's slopes in its linear part, times the weights, and the inverse of their cross-products."""
    directions = np.eye(theta.shape[1])[:, part.positions]
    at = probes.at(np.s_[:, None])
    basis = change(tree, theta.T[:, None, None], directions[:, None, :, None], at.x, at.inputs) * weights[:, None]
    return basis, matrices.invert_regularised(mean(basis[:, :, None] * basis[:, None]).T)
