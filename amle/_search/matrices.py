"""Linear algebra on stacks of small symmetric matrices, in ways that do not depend on the parameters' units."""

import numpy as np

from amle import _core
from amle._arrays import Flags, Floats, Integers

# With a unit diagonal, an eigenvalue below this is rounding: the matrix is singular.
SINGULAR = 1e-12
# A parameter takes part in a flat direction if it has more than this share of it.
_TAKES_PART = 1e-6


def diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(axis1=1, axis2=2)


def writable_diagonal(matrices: Floats) -> Floats:
    return np.einsum("bii->bi", matrices)


def times(matrices: Floats, vectors: Floats) -> Floats:
    # einsum adds in an order that follows the layout, which indexing can make depend on the size of the batch.
    return np.einsum("bij,bj->bi", np.ascontiguousarray(matrices), np.ascontiguousarray(vectors))


def dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("bi,bi->b", np.ascontiguousarray(left), np.ascontiguousarray(right))


def largest(rows: Floats) -> Floats:
    """The greatest absolute value in each row. NumPy reduces short rows faster once they are columns."""
    return np.abs(rows.T, order="C").max(axis=0, initial=0)


def finite(stack: Floats) -> Flags:
    return np.isfinite(np.einsum("bi->b", stack.reshape(len(stack), stack[:1].size)))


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
    return plus_diagonal(rescaled(matrices, 1.0 * ~held), 1.0 * held) if held.any() else matrices


def invert(matrices: Floats) -> Floats:
    """NaN where a matrix is not positive definite."""
    return _core.invert_positive(np.ascontiguousarray(matrices))


def invert_regularised(matrices: Floats) -> Floats:
    """Like ``invert``, but a singular matrix passes."""
    return invert(plus_diagonal(matrices, 10 * SINGULAR * np.abs(diagonal(matrices)) + 1e-300))


def made_positive(matrices: Floats) -> Floats:
    """With each eigenvalue's sign dropped, so that a Newton step climbs out of a saddle."""
    size, values, vectors = _unit_eigensystem(matrices)
    return rescaled(np.einsum("bik,bk,bjk->bij", vectors, np.abs(values), vectors), size)


def entangled(information: Floats) -> Flags:
    """The parameters that lie along a direction in which the information is zero."""
    result = np.zeros(information.shape[:2], dtype=bool)
    inflation = largest(diagonal(invert(information)) * diagonal(information))
    if (suspect := ~(inflation < 0.01 / SINGULAR) & finite(information)).any():
        _, values, vectors = _unit_eigensystem(information[suspect])
        result[suspect] = np.einsum("bik,bk->bi", vectors**2, values < SINGULAR) > _TAKES_PART
    return result


def covariance(information: Floats, flat: Flags) -> Floats:
    """The inverse; for a matrix with ``flat`` parameters a pseudo-inverse, which is right for the others."""
    result = invert(information)
    if (singular := flat.any(axis=1) & finite(information)).any():
        size, values, vectors = _unit_eigensystem(information[singular])
        weights = np.where(values > 1000 * SINGULAR, 1 / values, 0)
        result[singular] = rescaled(np.einsum("bik,bk,bjk->bij", vectors, weights, vectors), 1 / size)
    return result


def _unit_eigensystem(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    size = np.sqrt(np.abs(diagonal(matrices)))
    size[size == 0] = 1
    return size, *np.linalg.eigh(np.nan_to_num(rescaled(matrices, 1 / size)))
