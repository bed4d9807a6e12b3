"""The types of arrays, so that the mathematics needs nothing of phymodel's simulator."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
