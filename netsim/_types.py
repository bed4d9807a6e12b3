"""Type aliases that netsim's parts share."""

import os
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Points = NDArray[np.float64]
"""An array with a row of coordinates for each point."""
PathLike = str | os.PathLike[str]
Progress = Callable[[float, float], None]
"""A function that is told how much work is done, and the total."""
