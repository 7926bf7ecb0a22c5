"""Names for the array types in annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]  # always doubles, but NumPy's stubs lose that in arithmetic
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
