"""Steps that follow a curved valley of the likelihood, such as r·θ = constant for the drift r·x·(1 - x^θ).

After each step, the linear part is changed so that the drift moves as the step meant it to at first order. In effect
the optimiser works in coordinates in which the drift is as nearly linear as the linear part can make it.
"""

from typing import NamedTuple

import numpy as np

from amle._arrays import Floats, Integers
from amle._modelling.evaluation import change
from amle._search import matrices
from amle._search.probes import Probes, mean
from amle._search.problem import Options

_NUDGE = 1e-6  # relative, for the drift's second derivatives


class Valleys(NamedTuple):
    probes: Probes
    options: Options

    def take(self, rows: Integers) -> "Valleys":
        return Valleys(self.probes.take(rows), self.options)

    def matched(self, theta: Floats, drift: Floats) -> Floats:
        """With the linear part changed so that the drift comes nearest to these values at the probes."""
        if not self.options.linear.positions:
            return theta
        weights, basis, inverse = self._design(theta)
        gap = (drift - self.probes.values(self.options.model._equation.drift, theta)) * weights
        return self.options.linear.stepped(theta, matrices.times(inverse, mean(basis * gap[:, None]).T))

    def bent(self, theta: Floats, trial: Floats, rows: Integers) -> Floats:
        own, drift = self.take(rows), self.options.model._equation.drift
        meant = own.probes.values(drift, theta) + own.probes.changes(drift, theta, trial - theta)
        return np.clip(own.matched(trial, meant), self.options.lower, self.options.upper)

    def bend_of_the_hessian(self, theta: Floats, score: Floats) -> Floats:
        """What bent steps add to the Hessian. It vanishes with the score of the linear part."""
        weights, basis, inverse = self._design(theta)
        shares = matrices.times(inverse, score[:, self.options.linear.positions]).T
        forces = weights * np.add.accumulate(basis * shares, axis=1)[:, -1]
        size, nudges = theta.shape[1], _NUDGE * np.abs(theta.T) + 1e-100
        # Axes: the parameter, the probe, the nudged parameter (first none), the direction, the row.
        points = (
            theta.T[:, None, None, None]
            + np.eye(size, size + 1, 1)[:, None, :, None, None] * nudges[:, None, None, None]
        )
        directions = np.eye(size)[:, None, None, :, None]
        slopes = change(self.options.model._equation.drift, points, directions, self.probes.x[:, None, None])
        bend = -mean((slopes[:, 1:] - slopes[:, :1]) * forces[:, None, None]) / nudges[:, None]
        return np.nan_to_num(bend.T + bend.transpose(2, 0, 1), posinf=0, neginf=0) / 2

    def _design(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """1/σ at each probe; the drift's slopes in the linear part, times that; and their inverse cross-products."""
        equation, directions = self.options.model._equation, np.eye(theta.shape[1])[:, self.options.linear.positions]
        weights = 1 / self.probes.values(equation.diffusion, theta)
        slopes = change(equation.drift, theta.T[:, None, None], directions[:, None, :, None], self.probes.x[:, None])
        basis = slopes * weights[:, None]
        return weights, basis, matrices.invert_regularised(mean(basis[:, :, None] * basis[:, None]).T)
