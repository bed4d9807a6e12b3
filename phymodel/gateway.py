"""The parts of `GatewayRadio`, for simulators that judge many frames at once, as netsim does.

Most simulators need only `phymodel.GatewayRadio`. These parts are for one that keeps its frames in
arrays, or that runs in numba. docs/gateways.md describes what they model.

From Python:

- `receiver_record` gives the `Receiver` for any of the `RECEIVER_NAMES`, and `chip_of` the one
  that a file describes. `DEFAULT_RECEIVER` is the name of today's gateway.
- `Reception` gives the chance that frames on flat arrays fail at each `Stage`.
- `stand_ins` turns interferers on other bands into ones on the frame's own band.

From numba kernels, or more slowly from Python:

- `begin`, `admit` and `conclude` take a `Heard` frame through the radio's state machine, from
  `SOUGHT` to one of the `OUTCOMES`, and `deafen` starts a transmission. They work on a `RADIO`
  record, which has a `RADIO_LOCK` for each channel and SF. Their smaller steps are `is_detected`,
  and `contend` and `hold`, which work on a bare `LOCK`.
- `in_noise` and then `among` give the verdict on a `Trial`: a frame at the end of a stage.
- `stage_chance` is the probability behind that verdict, for one `FRAME` under its `INTERFERER`s.
  It needs `compile_rule`, and a `Reception`'s `room` and `model`. `frame_records` makes the frames.
- `activity_chance` is a node's carrier sense among `SIGNAL`s.
- `equivalent` is `stand_ins` for one interferer, and `fine_sync_symbols` the length of the gap
  between a frame's preamble and its header.

The names in capitals that describe records are numpy dtypes.
"""

from phymodel._gateway.receivers import (
    DEFAULT_RECEIVER,
    RECEIVER_NAMES,
    Receiver,
    chip_of,
    receiver_record,
)
from phymodel._gateway.reception import Reception, Stage, frame_records, stand_ins
from phymodel._gateway.rule import (
    BUSY,
    LOCK,
    OUTCOMES,
    RADIO,
    RADIO_LOCK,
    SOUGHT,
    UNCOVERED,
    Heard,
    admit,
    begin,
    conclude,
    contend,
    deafen,
    hold,
    is_detected,
)
from phymodel._gateway.verdicts import Trial, among, in_noise
from phymodel._interferers import FRAME, INTERFERER
from phymodel._lookup.bands import equivalent
from phymodel._lookup.sensing import activity_chance
from phymodel._lookup.stages import MODEL, compile_rule, stage_chance
from phymodel._packet import fine_sync_symbols
from phymodel._transmissions import SIGNAL

__all__ = [
    "BUSY",
    "DEFAULT_RECEIVER",
    "FRAME",
    "INTERFERER",
    "LOCK",
    "MODEL",
    "OUTCOMES",
    "RADIO",
    "RADIO_LOCK",
    "RECEIVER_NAMES",
    "SIGNAL",
    "SOUGHT",
    "UNCOVERED",
    "Heard",
    "Receiver",
    "Reception",
    "Stage",
    "Trial",
    "activity_chance",
    "admit",
    "among",
    "begin",
    "chip_of",
    "compile_rule",
    "conclude",
    "contend",
    "deafen",
    "equivalent",
    "fine_sync_symbols",
    "frame_records",
    "hold",
    "in_noise",
    "is_detected",
    "receiver_record",
    "stage_chance",
    "stand_ins",
]
