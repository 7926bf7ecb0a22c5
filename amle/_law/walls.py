"""The walls on either side of a state: the nearest points where the formulas end, blow up, or lose their noise.

A declared edge of the domain is no wall by itself. All here works on many parameter vectors at once, a row each.
"""

from typing import NamedTuple

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._modelling.equation import Equation
from amle._modelling.evaluation import evaluate, slope
from amle._modelling.nodes import Node
from amle._modelling.singularities import wall_functions

OUTWARD = np.array([-1.0, 1.0])
NO_FUNCTION = -1

_DISTANCES = np.concatenate([[0], np.geomspace(1e-30, 1e30, 601)])
_SECTIONS, _ROUNDS = np.linspace(0, 1, 33), 12
_MOST_HOLES = 20


class Walls(NamedTuple):
    """Each has a column for the lower side and one for the upper."""

    places: Floats  # infinite where there is none
    functions: Integers  # which of the model's wall functions vanishes there
    is_shared: Flags  # another vanishes there too


@np.errstate(all="ignore")
def find_walls(equation: Equation, thetas: Floats, states: Floats) -> Walls:
    """A state that is itself on a wall gets the two numbers next to it."""
    origins = np.repeat(states[:, None], 2, axis=1)
    for _ in range(_MOST_HOLES):
        walls = _nearest_zeros(equation, thetas, origins)
        if not (passable := _is_mere_hole(equation, thetas, walls.places, states)).any():
            break
        origins[passable] = (walls.places + OUTWARD * _nudge(walls.places, states))[passable]
    on_wall = (walls.places == states[:, None]).any(axis=1)
    walls.places[on_wall] = np.nextafter(states[on_wall, None], OUTWARD * np.inf)
    return walls


def _nearest_zeros(equation: Equation, thetas: Floats, origins: Floats) -> Walls:
    places = np.tile(OUTWARD * np.inf, (len(origins), 1))
    functions, is_shared = np.full(places.shape, NO_FUNCTION), np.zeros(places.shape, dtype=bool)
    for number, (tree, is_linear) in enumerate(wall_functions(equation)):
        zeros = _root(tree, thetas) if is_linear else _scanned(tree, thetas, origins)
        is_same = np.abs(zeros - places) <= 1e-14 * np.abs(zeros)
        is_nearer = (OUTWARD * (zeros - origins) >= 0) & (OUTWARD * (zeros - places) < 0) & ~is_same
        is_shared = (is_shared | is_same & np.isfinite(zeros)) & ~is_nearer
        places, functions = np.where(is_nearer, zeros, places), np.where(is_nearer, number, functions)
    return Walls(places, functions, is_shared)


def _root(tree: Node, thetas: Floats) -> Floats:
    """Of a linear function. The second step mends the rounding of the first."""
    root: Floats = np.zeros(len(thetas))
    rise = slope(tree, thetas.T, root + 1)
    for _ in range(2):
        root = root - evaluate(tree, thetas.T, root) / rise
    return root[:, None]


def _scanned(tree: Node, thetas: Floats, origins: Floats) -> Floats:
    """The first change of sign on each side, or NaN. Two close zeros show as a dip between the scan's points."""
    theta = thetas.T[:, :, None, None]
    sign = np.sign(evaluate(tree, theta, origins[..., None]))

    def height(x: Floats) -> Floats:
        return np.nan_to_num(sign * evaluate(tree, theta, x), nan=np.inf)

    def taken(x: Floats, index: Integers) -> Floats:
        return np.take_along_axis(x, np.clip(index[..., None], 0, x.shape[-1] - 1), axis=-1)

    x = origins[..., None] + OUTWARD[:, None] * _DISTANCES
    heights = height(x)
    crossing = np.where((heights < 0).any(axis=-1), (heights < 0).argmax(axis=-1), len(_DISTANCES))
    near, far = taken(x, crossing - 1), np.where(crossing[..., None] < len(_DISTANCES), taken(x, crossing), np.nan)
    middle = heights[..., 1:-1]
    dips = (1.001 * middle < heights[..., :-2]) & (middle <= heights[..., 2:])
    dip = dips.argmax(axis=-1) + 1
    if (has_dip := (dips.any(axis=-1) & (dip < crossing))[..., None]).any():
        left, right = taken(x, dip - 1), taken(x, dip + 1)
        for _ in range(_ROUNDS // 2):
            grid = left + (right - left) * _SECTIONS
            lowest = height(grid).argmin(axis=-1)
            left, bottom, right = (taken(grid, lowest + shift) for shift in (-1, 0, 1))
        has_dip &= height(bottom) < 0
        near, far = np.where(has_dip, taken(x, dip - 1), near), np.where(has_dip, bottom, far)
    far = np.where((near * far <= 0) & (height(np.zeros(near.shape)) == 0), 0.0, far)
    for _ in range(_ROUNDS if np.isfinite(far).any() else 0):
        grid = np.concatenate([near + (far - near) * _SECTIONS[:-1], far], axis=-1)
        first = (height(grid) <= 0).argmax(axis=-1)
        near, far = taken(grid, first - 1), np.where(np.isnan(far), far, taken(grid, first))
    return np.where(sign == 0, origins[..., None], far)[..., 0]


def _nudge(places: Floats, states: Floats) -> Floats:
    return 1e-6 * np.maximum(np.maximum(np.abs(places), np.abs(places - states[:, None])), 1e-3)


def _is_mere_hole(equation: Equation, thetas: Floats, places: Floats, states: Floats) -> Flags:
    """As in sin(x)/x: from both sides, the drift and the log diffusion settle to a limit."""
    result = np.isfinite(places)
    x = places[..., None, None] + _nudge(places, states)[..., None, None] * np.outer(OUTWARD, [1, 10, 100])
    for tree, transform in ((equation.diffusion, np.log), (equation.drift, np.positive)):
        if result.any():
            nearest, between, farthest = np.moveaxis(
                transform(evaluate(tree, thetas.T[..., None, None, None], x)), -1, 0
            )
            noise = 1e-7 * (np.abs(farthest) + (transform is np.log))
            result &= (np.abs(nearest - between) <= np.abs(between - farthest) / 2 + noise).all(axis=-1)
    return result
