"""The array types. A docstring gives an array's shape."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Float32 = NDArray[np.float32]
Float64 = NDArray[np.float64]
Floats = NDArray[Any]
"""Of single or double precision."""
Indices = NDArray[np.int32]
Mask = NDArray[np.bool_]
