"""A few states of each series, at which NumPy can compare drifts and diffusions without a pass over the data."""

from typing import Any, NamedTuple

import numpy as np

from amle._arrays import Flags, Floats, Inputs, Integers
from amle._law.walls import find_walls
from amle._modelling.equation import Equation
from amle._modelling.evaluation import change, evaluate, slope
from amle._modelling.nodes import Node, parameters
from amle._modelling.singularities import wall_functions
from amle._search.problem import Batch

# Steps of the golden ratio spread any number of first entries evenly, and never fall in with a season.
_SHARES = (0.5 + 0.6180339887498949 * np.arange(400)) % 1
EXTREMES, _SAMPLED = 2, 30


class Probes(NamedTuple):
    """The last axis of each has an entry for each row of a batch."""

    x: Floats  # the lowest and the highest value, and then a sample of the series
    noise: Floats  # a typical diffusion
    sizes: Integers
    duration: Floats
    inputs: Inputs  # shaped like x

    @classmethod
    def of(cls, batch: Batch, series: Integers) -> "Probes":
        moves, low, high = batch.data.picked(series, _SHARES[:_SAMPLED]), batch.low[series], batch.high[series]
        noise = np.sqrt(mean((moves["x1"] - moves["x0"]) ** 2 / moves["dt"]))
        duration = batch.duration[series]
        noise = np.where(noise > 0, noise, (high - low) / np.sqrt(duration))
        ends = {"x0": np.array([low, high])}
        if names := sorted(set(moves) - {"x0", "x1", "dt"}):  # a state may be valid only with its own inputs
            many = batch.data.picked(series, _SHARES)
            places = np.array([many["x0"].argmin(axis=0), many["x0"].argmax(axis=0)])
            ends = {name: np.take_along_axis(each, places, axis=0) for name, each in many.items()}
        x, *inputs = (np.vstack([ends[name], moves[name]]) for name in ("x0", *names))
        return cls(x, noise, batch.data.sizes[series], duration, dict(zip(names, inputs, strict=True)))

    def take(self, rows: Integers | Flags) -> "Probes":
        inputs = {name: each[:, rows] for name, each in self.inputs.items()}
        return Probes(self.x[:, rows], self.noise[rows], self.sizes[rows], self.duration[rows], inputs)

    def at(self, index: Any) -> "Probes":
        """With ``x`` and the inputs indexed, to choose probes or to add axes."""
        return self._replace(x=self.x[index], inputs={name: each[index] for name, each in self.inputs.items()})

    def values(self, tree: Node, theta: Floats) -> Floats:
        return evaluate(tree, theta.T, self.x, self.inputs)

    def changes(self, tree: Node, theta: Floats, direction: Floats) -> Floats:
        return change(tree, theta.T, direction.T, self.x, self.inputs)

    def slopes(self, tree: Node, theta: Floats) -> Floats:
        return slope(tree, theta.T, self.x, self.inputs)

    def separation(self, equation: Equation, theta: Floats, other: Floats) -> Floats:
        """About how many standard errors two fitted models are apart, however they are written."""
        sigma, gap = self.values(equation.diffusion, theta), self.values(equation.drift, other)
        gap -= self.values(equation.drift, theta)
        log_ratio = np.log(self.values(equation.diffusion, other) / sigma)
        return np.sqrt(mean((self.duration * (gap / sigma) ** 2 + 2 * self.sizes * log_ratio**2)[EXTREMES:]))

    def straddles_a_wall(self, equation: Equation, theta: Floats, information: Floats) -> Flags:
        """Whether a pole or a zero lies between the extremes. Euler's likelihood overlooks it, but no path can."""
        result = np.zeros(len(theta), dtype=bool)
        for tree, _ in wall_functions(equation):
            if parameters(tree):
                values = self.values(tree, theta)
                result |= (values.min(axis=0) < 0) & (values.max(axis=0) > 0)
        if result.any():  # it may be a mere hole, as in sin(x)/x
            own, theta = self.take(result), theta[result]
            is_wall = (
                find_walls(
                    equation.held,
                    np.column_stack([theta, *(own.inputs[name][0] for name in equation.inputs)]),
                    own.x[0],
                ).places[:, 1]
                < own.x[1]
            )
            # A faint pole on top of one observation looks like a hole, but that observation holds all the information.
            sigma, units = own.values(equation.diffusion, theta), np.eye(theta.shape[1])[:, None]
            for p in set(parameters(equation.drift)) - set(parameters(equation.diffusion)):
                usual = own.duration * mean((own.changes(equation.drift, theta, units[p]) / sigma) ** 2)
                is_wall |= information[result, p, p] > 1e4 * usual
            result[result] = is_wall
        return result

    def silences_the_noise(self, equation: Equation, theta: Floats) -> Flags:
        """Whether a zero of the diffusion that the parameters move has all but reached an extreme."""
        result = np.zeros(len(theta), dtype=bool)
        for tree, _ in wall_functions(equation):
            if set(parameters(tree)) & set(parameters(equation.diffusion)):
                values = np.abs(self.values(tree, theta))
                result |= values[:EXTREMES].min(axis=0) < 1e-6 * mean(values)
        return result


def mean(values: Floats) -> Floats:
    """Over the probes, added in their order, so that a series gets the same bits in any batch."""
    return np.add.accumulate(values)[-1] / len(values)
