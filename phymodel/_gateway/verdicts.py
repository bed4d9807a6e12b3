"""Decide from the tables whether a frame passes a stage, and if it does not, name the cause.

The caller asks `in_noise` first, and `among` only if the frame passes that. A loss is put down to
noise if the same draws would have lost the frame with no interferer, at that stage or a later one.
See docs/gateways.md, "The cause of a loss".
"""

import math
from typing import NamedTuple

from phymodel._gateway.rule import DELIVERED, INTERFERENCE, NOISE, UNCOVERED, nominal_snr_db
from phymodel._interferers import Record, Records
from phymodel._lookup.stages import PREAMBLE, WHOLE, Workspace, snr_offset_db, stage_chance
from phymodel.runtime.compiled import inlined

_CLEAR_DB = 10.0  # This far above the nominal SNR, noise alone loses no frame.


class Trial(NamedTuple):
    """A frame at the end of a stage, with all that `in_noise` and `among` need to judge it.

    Attributes:
        rule: The address of the collision rule, from `compile_rule`.
        workspace: The tables and space to work in, from `Reception.room`.
        model: The receiver: the one record of `Reception.model`.
        stage: The `Stage` that ends.
        frame: The wanted frame's `FRAME` record. It is left as it is.
        scratch: An array of at least one `FRAME`, for the copy that the lookup changes.
        draw: A uniform draw from 0 to 1. The frame fails if its chance of failing is higher.

    Example:
        >>> import numpy as np
        >>> from phymodel import gateway
        >>> reception = gateway.Reception(receiver="noncoherent")
        >>> reception.prepare([7], phase_std_rad=0.0)
        >>> packet = {"phy_bytes": 22, "bandwidth_hz": 125e3, "coding_rate": "4/5"}
        >>> frames = gateway.frame_records(sf=[7], **packet)
        >>> trial = gateway.Trial(
        ...     rule=gateway.compile_rule(), workspace=reception.room(1, decoded=False),
        ...     model=reception.model[0], stage=gateway.Stage.FRAME,
        ...     frame=frames[0], scratch=frames.copy(), draw=0.5,
        ... )
        >>> nobody = np.zeros(0, gateway.INTERFERER)
        >>> gateway.OUTCOMES[gateway.among(trial, nobody)]
        'delivered'
    """

    rule: int
    workspace: Workspace
    model: Record
    stage: int
    frame: Record
    scratch: Records
    draw: float


@inlined
def in_noise(trial: Trial, interferers: Records) -> int:
    """A first verdict on a frame, which needs no knowledge of its interferers.

    Most of the radios that detect a frame hear it faintly, and lose it to noise alone. This finds
    those losses, so that the caller is spared listing the interferers. It looks only at a frame
    below its SF's nominal SNR, and passes any stronger one on to `among`.

    Args:
        trial: The frame and its stage.
        interferers: Any array of `INTERFERER`s. None is read: a kernel cannot make an empty array,
            so it slices this one.

    Returns:
        The index of "noise" or of "delivered" in `OUTCOMES`, or `UNCOVERED`. After "delivered",
        the caller must go on to `among`.

    Source:
        docs/gateways.md, "The cause of a loss".

    Example:
        >>> import numpy as np
        >>> from phymodel import gateway
        >>> reception = gateway.Reception(receiver="noncoherent")
        >>> reception.prepare([7], phase_std_rad=0.0)
        >>> packet = {"phy_bytes": 22, "bandwidth_hz": 125e3, "coding_rate": "4/5"}
        >>> frames = gateway.frame_records(sf=[7], **packet)
        >>> frames["snr_db"] = -12
        >>> tools = gateway.compile_rule(), reception.room(1, decoded=False), reception.model[0]
        >>> trial = gateway.Trial(*tools, gateway.Stage.FRAME, frames[0], frames.copy(), draw=0.5)
        >>> gateway.OUTCOMES[gateway.in_noise(trial, np.zeros(0, gateway.INTERFERER))]
        'noise'
    """
    if _is_faint(trial):
        return _verdict(trial, interferers[:0], NOISE)
    return DELIVERED


@inlined
def among(trial: Trial, interferers: Records, frame_draw: float = 1.0) -> int:
    """The verdict on a frame among its interferers, once it has passed `in_noise`.

    Args:
        trial: The frame and its stage.
        interferers: The `INTERFERER` records of the frames that overlap it. The lookup changes
            them, so they cannot be used again.
        frame_draw: For `Stage.PREAMBLE`, which has a draw of its own, the draw that the header and
            the whole frame would get. Without it, a hidden preamble counts as "interference" even
            if noise would have lost the rest of the frame.

    Returns:
        The index of "delivered", "noise" or "interference" in `OUTCOMES`, or `UNCOVERED`.

    Source:
        docs/gateways.md, "The cause of a loss".

    Example:
        A frame of the same SF is 6 dB stronger, and covers the first 40 symbols.

        >>> import numpy as np
        >>> from phymodel import gateway
        >>> reception = gateway.Reception(receiver="noncoherent")
        >>> reception.prepare([7], phase_std_rad=0.0)
        >>> packet = {"phy_bytes": 22, "bandwidth_hz": 125e3, "coding_rate": "4/5"}
        >>> frames = gateway.frame_records(sf=[7], **packet)
        >>> tools = gateway.compile_rule(), reception.room(1, decoded=False), reception.model[0]
        >>> trial = gateway.Trial(*tools, gateway.Stage.FRAME, frames[0], frames.copy(), draw=0.5)
        >>> others = np.zeros(1, gateway.INTERFERER)
        >>> others["end"], others["sir_db"], others["sf"], others["lambda_cfo"] = 40, -6, 7, np.nan
        >>> gateway.OUTCOMES[gateway.among(trial, others)]
        'interference'
    """
    nobody = interferers[:0]
    passed_in_noise = _is_faint(trial)  # `in_noise` has looked up only the faint frames.
    if passed_in_noise and not interferers.size:
        return DELIVERED
    verdict = _verdict(trial, interferers, INTERFERENCE if interferers.size else NOISE)
    if verdict != INTERFERENCE or _is_clear_of_noise(trial):
        return verdict

    # The frame is lost. It remains to see whether noise alone would have lost it too.
    alone = DELIVERED if passed_in_noise else _verdict(trial, nobody, NOISE)
    if alone == DELIVERED and trial.stage != WHOLE:
        # A draw that fails the header fails the whole frame, so the last stage answers for both.
        rule, workspace, model, stage, frame, scratch, draw = trial
        draw = frame_draw if stage == PREAMBLE else draw
        whole = Trial(rule, workspace, model, WHOLE, frame, scratch, draw)
        alone = _verdict(whole, nobody, NOISE)
    return INTERFERENCE if alone == DELIVERED else alone


@inlined
def _margin_db(trial: Trial) -> float:
    """How far the frame's SNR lies above the nominal SNR of its SF."""
    return trial.frame["snr_db"] - nominal_snr_db(trial.frame["sf"])


@inlined
def _is_faint(trial: Trial) -> bool:
    return _margin_db(trial) < 0


@inlined
def _is_clear_of_noise(trial: Trial) -> bool:
    """Whether noise alone cannot lose the frame, even at a chip of poor sensitivity."""
    chip_loss_db = -min(snr_offset_db(trial.model["offsets"], trial.frame), 0.0)
    return _margin_db(trial) - chip_loss_db > _CLEAR_DB and trial.frame["phase_std_rad"] == 0


@inlined
def _verdict(trial: Trial, interferers: Records, cause: int) -> int:
    """DELIVERED if the frame passes its stage under these interferers, and else the `cause`."""
    rule, workspace, model, stage, frame, scratch, draw = trial
    scratch[0] = frame
    chance = stage_chance(rule, workspace, model, stage, scratch[0], interferers, (draw, draw))
    if math.isnan(chance):
        return UNCOVERED
    return cause if draw < chance else DELIVERED
