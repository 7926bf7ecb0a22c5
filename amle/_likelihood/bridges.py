"""Grids of states between the two ends of moves, for a model with time."""

from typing import NamedTuple

import numpy as np

from amle._arrays import Floats, Inputs, Integers
from amle._law.walls import find_walls
from amle._modelling.equation import Equation
from amle._modelling.evaluation import evaluate, slope

_WALL_SHARE = 0.6  # near a wall, the nodes are this many e-folds apart
_FLOW_STEPS = 8


class Bridges(NamedTuple):
    """The first axis of every array is for the moves."""

    equation: Equation
    theta: Floats
    x0: Floats
    x1: Floats
    dt: Floats
    inputs: Inputs
    walls: Floats

    @classmethod
    def of(cls, equation: Equation, theta: Floats, columns: Inputs, length: int) -> "Bridges":
        x0, x1, dt, *rest = (np.broadcast_to(columns[name], length) for name in ("x0", "x1", "dt", *equation.inputs))
        places = find_walls(equation.held, np.append(theta, [each[0] for each in rest])[None], x0[:1].copy()).places[0]
        low, high = min(x0.min(), x1.min()), max(x0.max(), x1.max())  # a wall that moves among the data is left out
        walls = np.where([places[0] < low, places[1] > high], places, [-np.inf, np.inf])
        return cls(equation, theta, x0, x1, dt, dict(zip(equation.inputs, rest, strict=True)), walls)

    def take(self, rows: Integers | slice) -> "Bridges":
        inputs = {name: each[rows] for name, each in self.inputs.items()}
        return self._replace(x0=self.x0[rows], x1=self.x1[rows], dt=self.dt[rows], inputs=inputs)

    def inputs_at(self, shares: Floats | float) -> Inputs:
        """A column for each share of the way through the move."""
        held = {name: each[:, None] for name, each in self.inputs.items()}
        return held | {"t": held["t"] + self.dt[:, None] * shares}

    def flow(self, count: int) -> tuple[Floats, Floats]:
        """The path without noise after each of ``count`` steps, and the variance around it, as for a linear model."""
        parts = -(-_FLOW_STEPS // count)
        x, h, path = self.x0[:, None], self.dt[:, None] / (count * parts), []
        variance: Floats = np.zeros(x.shape)
        for k in range(count * parts):
            at = self.inputs_at((k + 0.5) / (count * parts))
            rate = np.clip(slope(self.equation.drift, self.theta, x, at) * h, -30, 2) + 1e-12
            goal = x + evaluate(self.equation.drift, self.theta, x, at) * h * np.expm1(rate) / rate
            noise = evaluate(self.equation.diffusion, self.theta, x, at) ** 2 * h * np.expm1(2 * rate) / (2 * rate)
            x = np.clip(goal, (x + self.walls[0]) / 2, (x + self.walls[1]) / 2)
            variance = variance * np.exp(2 * rate) + noise
            path.append((x, variance))
        means, variances = zip(*path[parts - 1 :: parts], strict=True)
        return np.hstack(means), np.hstack(variances)

    def centres(self, count: int) -> Floats:
        """Of the ``count - 1`` states in between: the path without noise, bent by degrees to reach the end."""
        u = self._to_line(self.flow(count)[0])
        gap = self._to_line(self.x1)[:, None] - u[:, -1:]
        return self._from_line(u + gap * np.arange(1, count + 1) / count)[:, :-1]

    def grid(self, centres: Floats, shares: Floats | float, spacing: Floats, steps: range) -> tuple[Floats, Floats]:
        """Nodes at these numbers of steps from each centre, on a last axis, and their weights in the trapezoid rule.
        A step is ``spacing`` times the diffusion, and less near a wall."""
        at = self.inputs_at(shares)

        def width(x: Floats) -> Floats:
            free = evaluate(self.equation.diffusion, self.theta, x, at) * spacing
            return (free**-2 + sum((_WALL_SHARE * (x - wall)) ** -2 for wall in self.walls)) ** -0.5 * np.sign(free)

        nodes = {0: centres}
        for k in sorted(set(steps) - {0}, key=abs):
            x, h = nodes[k - np.sign(k)], np.sign(k) / 2
            for _ in range(2):  # Runge–Kutta
                k1 = width(x)
                k2 = width(x + h / 2 * k1)
                k3 = width(x + h / 2 * k2)
                x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + width(x + h * k3))
            nodes[k] = x
        return np.stack([nodes[k] for k in steps], axis=-1), np.stack([width(nodes[k]) for k in steps], axis=-1)

    def _to_line(self, x: Floats) -> Floats:
        lower, upper = self.walls
        if np.isinf(self.walls).all():
            return x
        return (np.log(x - lower) if np.isfinite(lower) else 0) - (np.log(upper - x) if np.isfinite(upper) else 0 * x)

    def _from_line(self, u: Floats) -> Floats:
        lower, upper = self.walls
        if np.isinf(lower):
            return u if np.isinf(upper) else upper - np.exp(-u)
        return lower + (np.exp(u) if np.isinf(upper) else (upper - lower) / (1 + np.exp(-u)))
