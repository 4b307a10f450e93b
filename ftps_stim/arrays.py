"""Names for the array types that pass between stages."""

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]

Rows = tuple[Ints, Ints]
"""A list of items for each row, as kernels take it: where each row starts, and the items."""
