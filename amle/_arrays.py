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
