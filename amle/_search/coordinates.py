"""The coordinates in which the optimiser steps. The likelihood is nearer to a parabola in them than in θ."""

from typing import NamedTuple

from amle._arrays import Flags, Floats, Integers
from amle._modelling.roles import roles
from amle._search.problem import Options, once_for_the_options


class Coordinates(NamedTuple):
    """Of the free parameters, measured from an origin θ₀. ``_native/coordinates.pxi`` works in them.

    A ``logarithmic`` one is log(θ/θ₀), which keeps its sign and straightens the valley of σ·x^ρ. In a drift
    κ(α - x), α gives way to κ(α - α₀): otherwise the only way across κ = 0 leads through α = ±∞.
    """

    free: Integers
    lower: Floats
    upper: Floats
    logarithmic: Flags
    pair: tuple[int, int] | None  # κ and α, as positions among the free


@once_for_the_options
def coordinates_of(options: Options, keeps_signs: bool = False) -> Coordinates:
    """With ``keeps_signs``, all coefficients of the diffusion move by factors, which crosses orders of magnitude."""
    model, free, role = options.model, options.free, roles(options.model._equation)
    logarithmic = options.among_free(role.coefficients | role.factors if keeps_signs else role.amplitudes)
    pair, places = role.pair, None
    is_free = pair and not set(pair) & set(options.fixed) and not logarithmic[list(pair)].any()
    if pair and is_free and not options.has_curved_valleys and model.params[pair[1]] not in model.bounds:
        places = (free.tolist().index(pair[0]), free.tolist().index(pair[1]))
    return Coordinates(free, options.lower[free], options.upper[free], logarithmic[free], places)
