"""The rule of `GatewayRadio` in its parts, for simulators that judge many frames at once.

`Reception` gives the chance that frames on flat arrays fail at each `Stage`. The rest is for
numba kernels: `stage_chance` judges one `FRAME` under its `INTERFERER`s, with the rule from
`compile_rule` and a `Reception`'s `room` and `model`, and `contend` and `hold` work a `LOCK`.
"""

from phymodel._gateway.lock import BUSY, LOCK, contend, hold
from phymodel._gateway.reception import Reception, Stage, frame_records
from phymodel._interferers import FRAME, INTERFERER
from phymodel._lookup.stages import MODEL, compile_rule, stage_chance

__all__ = [
    "BUSY",
    "FRAME",
    "INTERFERER",
    "LOCK",
    "MODEL",
    "Reception",
    "Stage",
    "compile_rule",
    "contend",
    "frame_records",
    "hold",
    "stage_chance",
]
