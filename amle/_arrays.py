"""Names for the array types in annotations."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]  # always doubles, but NumPy's stubs lose that in arithmetic
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

Inputs = Mapping[str, Any]  # arrays or numbers for time and the outside series, by the names of their columns
NO_INPUTS: Inputs = MappingProxyType({})


# A short fit makes hundreds of these calls on arrays of one row, where NumPy's usual spellings take five times as long.
def any_of(flags: Flags) -> bool:
    return len(flags.nonzero()[0]) > 0 if flags.size < 100 else bool(flags.any())


def rows_where(flags: Flags) -> Integers:
    return flags.nonzero()[0]
