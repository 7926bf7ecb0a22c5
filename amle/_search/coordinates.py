"""The coordinates in which the optimiser steps. The likelihood is nearer to a parabola in them than in θ."""

from dataclasses import dataclass

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._modelling.roles import roles
from amle._search import matrices
from amle._search.problem import Options


@dataclass(frozen=True)
class Coordinates:
    """Of the free parameters, measured from an origin θ₀.

    A ``logarithmic`` one is log(θ/θ₀), which keeps its sign and straightens the valley of σ·x^ρ. In a drift
    κ(α - x), α gives way to κ(α - α₀): otherwise the only way across κ = 0 leads through α = ±∞.
    """

    free: Integers
    lower: Floats
    upper: Floats
    logarithmic: Flags
    pair: tuple[int, int] | None  # κ and α, as positions among the free
    is_bounded: bool

    @classmethod
    def of(cls, options: Options, logarithmic: Flags) -> "Coordinates":
        model, free = options.model, options.free
        pair, places = roles(model._equation).pair, None
        is_free = pair and not set(pair) & set(options.fixed) and not logarithmic[list(pair)].any()
        if pair and is_free and not options.has_curved_valleys and model.params[pair[1]] not in model.bounds:
            places = (free.tolist().index(pair[0]), free.tolist().index(pair[1]))
        return cls(free, options.lower[free], options.upper[free], logarithmic[free], places, bool(model.bounds))

    def _of_free(self, rows: Floats) -> Floats:
        return rows if rows.shape[1] == len(self.free) else rows[:, self.free]

    def position(self, theta: Floats, origin: Floats) -> Floats:
        own, home = self._of_free(theta), self._of_free(origin)
        position = np.where(self.logarithmic, np.log(own / home), own - home)
        if self.pair:
            position[:, self.pair[1]] *= own[:, self.pair[0]]
        return position

    def moved(self, theta: Floats, origin: Floats, step: Floats) -> Floats:
        """The point a step away, or where that is past a bound, on the bound."""
        own = self._of_free(theta)
        new = np.where(self.logarithmic, own * np.exp(step), own + step)
        if self.is_bounded:
            new = np.clip(new, self.lower, self.upper)
        if self.pair:
            rate, level = self.pair
            offset = own[:, level] - origin[:, self.free[level]]
            new[:, level] = own[:, level] + (step[:, level] - offset * (new[:, rate] - own[:, rate])) / new[:, rate]
        if new.shape == theta.shape:
            return new
        result = theta.copy()
        result[:, self.free] = new
        return result

    def derivatives(
        self, theta: Floats, origin: Floats, score: Floats, hessian: Floats, is_metric: bool
    ) -> tuple[Floats, Floats]:
        """The chain rule. A metric, such as the expected information, has no term from the score."""
        own = self._of_free(theta)
        stretch = np.where(self.logarithmic, own, 1)
        if self.pair:
            rate, level = self.pair
            stretch[:, level] = 1 / own[:, rate]
        gradient, matrix = (
            self._of_free(score) * stretch,
            matrices.rescaled(matrices.restricted(hessian, self.free), stretch),
        )
        if not is_metric:
            matrices.writable_diagonal(matrix)[...] += gradient * self.logarithmic
        if self.pair:
            if not is_metric:
                matrix[:, rate, level] = matrix[:, level, rate] = (
                    matrix[:, rate, level] - gradient[:, level] / own[:, rate]
                )
            shear = origin[:, self.free[level]] - own[:, level]
            gradient[:, rate] += shear * gradient[:, level]
            matrix[:, rate] += shear[:, None] * matrix[:, level]
            matrix[:, :, rate] += shear[:, None] * matrix[:, :, level]
        return gradient, matrix

    def presses_on_bound(self, theta: Floats, direction: Floats) -> Flags:
        if not self.is_bounded:
            return np.zeros(direction.shape, dtype=bool)
        own = self._of_free(theta)
        rising = np.where(self.logarithmic, direction * own, direction)
        return (own <= self.lower) & (rising < 0) | (own >= self.upper) & (rising > 0)
