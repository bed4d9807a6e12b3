"""The lock of a receiver that follows one frame at a time on a channel and SF."""

import numpy as np

from phymodel._interferers import LISTENING_SYMBOLS, Record
from phymodel.runtime.compiled import inlined

LOCK = np.dtype([("holder", "i8"), ("start_s", "f8"), ("power_db", "f8"), ("free_s", "f8")])
"""The last frame to be acquired, and when it lets go: at its end, or as its header fails.

A new lock has a `start_s` and a `free_s` of −inf.
"""

FREE, TAKEOVER, BUSY = range(3)
_ROUNDING = 1e-6  # symbols


@inlined
def contend(
    lock: Record, start_s: float, found_s: float, symbol_s: float, power_db: float, takeover: float
) -> int:
    """What a frame meets as its preamble ends, at `found_s`.

    The receiver must have been `FREE` to listen to the end of that preamble. If not, it is `BUSY`,
    unless the frame is the stronger and began at most `takeover` symbols after the holder.
    """
    if (found_s - lock["free_s"]) / symbol_s >= LISTENING_SYMBOLS - _ROUNDING:
        return FREE
    early = (start_s - lock["start_s"]) / symbol_s <= takeover + _ROUNDING
    return TAKEOVER if early and power_db > lock["power_db"] else BUSY


@inlined
def hold(lock: Record, holder: int, start_s: float, end_s: float, power_db: float) -> None:
    lock["holder"], lock["start_s"] = holder, start_s
    lock["power_db"], lock["free_s"] = power_db, end_s
