"""Whether a run had settled."""

import math
from typing import Any

from numpy.typing import NDArray


def have_grown(came: NDArray[Any], went: NDArray[Any]) -> bool:
    """Whether these queues together grew by over 1% of what came, and by more than chance."""
    growth = (came - went).astype(float)
    variance = min((growth**2).sum(), came.sum() + went.sum())
    return bool(growth.sum() > max(0.01 * came.sum(), 3 * math.sqrt(variance)))
