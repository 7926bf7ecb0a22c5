"""Linear algebra on stacks of small symmetric matrices, in ways that do not depend on the parameters' units."""

import numpy as np

from amle import _core
from amle._arrays import Flags, Floats, Integers, any_of

# With a unit diagonal, an eigenvalue below this is rounding: the matrix is singular.
SINGULAR = 1e-12
# A parameter takes part in a flat direction if it has more than this share of it.
_TAKES_PART = 1e-6

invert, largest, times = _core.invert_positive, _core.largest, _core.times
in_standard_errors = _core.in_standard_errors


def diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(0, 1, 2)


def writable_diagonal(matrices: Floats) -> Floats:
    return np.einsum("bii->bi", matrices)


def dot(left: Floats, right: Floats) -> Floats:
    return times(left[:, None], right)[:, 0]


def finite(stack: Floats) -> Flags:
    return largest(stack.reshape(len(stack), -1 if len(stack) else 0)) < np.inf


def restricted(matrices: Floats, positions: Integers) -> Floats:
    return matrices if len(positions) == matrices.shape[1] else matrices[:, positions[:, None], positions]


def rescaled(matrices: Floats, factors: Floats) -> Floats:
    return matrices * factors[:, :, None] * factors[:, None, :]


def plus_diagonal(matrices: Floats, entries: Floats) -> Floats:
    result = matrices.copy()
    writable_diagonal(result)[...] += entries
    return result


def without(matrices: Floats, held: Flags) -> Floats:
    """With the rows and columns of the ``held`` parameters taken from the identity."""
    return plus_diagonal(rescaled(matrices, 1.0 * ~held), 1.0 * held) if any_of(held) else matrices


def invert_regularised(matrices: Floats) -> Floats:
    """Like ``invert``, but a singular matrix passes."""
    return invert(matrices, True)


def entangled(information: Floats) -> Flags:
    """The parameters that lie along a direction in which the information is zero."""
    result = np.zeros(information.shape[:2], dtype=bool)
    if suspect := [row for row in _core.inflated(information, 0.01 / SINGULAR) if np.isfinite(information[row]).all()]:
        _, values, vectors = _unit_eigensystem(information[suspect])
        result[suspect] = np.einsum("bik,bk->bi", vectors**2, values < SINGULAR) > _TAKES_PART
    return result


def covariance(information: Floats, flat: Flags) -> Floats:
    """The inverse; for a matrix with ``flat`` parameters a pseudo-inverse, which is right for the others."""
    result = invert(information)
    if any_of(flat) and any_of(singular := flat.any(axis=1) & finite(information)):
        size, values, vectors = _unit_eigensystem(information[singular])
        weights = np.where(values > 1000 * SINGULAR, 1 / values, 0)
        result[singular] = rescaled(np.einsum("bik,bk,bjk->bij", vectors, weights, vectors), 1 / size)
    return result


def _unit_eigensystem(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    size = np.sqrt(np.abs(diagonal(matrices)))
    size[size == 0] = 1
    return size, *np.linalg.eigh(np.nan_to_num(rescaled(matrices, 1 / size)))
