"""The rule of `GatewayRadio` in its parts, for simulators that judge many frames at once.

`Reception` gives the chance that a frame fails at each `Stage`. `contend` and `hold` work a `LOCK`,
and compiled kernels may call them.
"""

from phymodel._gateway.lock import BUSY, FREE, LOCK, TAKEOVER, contend, hold
from phymodel._gateway.reception import Reception, Stage

__all__ = ["BUSY", "FREE", "LOCK", "TAKEOVER", "Reception", "Stage", "contend", "hold"]
