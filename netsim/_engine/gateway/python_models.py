"""Get the verdicts of reception models in Python, in batches, before the frames are replayed.

Such a model is a user's plugin, or a physical receiver that the kernels cannot run, such as the
waveform method. It is asked about every signal that its gateways detect, since it is not yet known
which of them a radio will follow. The replay then reads the signals' `verdicts`.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from netsim._engine import draws
from netsim._engine.draws import at_gateway, derive
from netsim._engine.frame_log import at
from netsim._engine.gateway.overlaps import (
    describe_interferer,
    first_overlap,
    next_overlap,
    offset_hz,
)
from netsim._engine.gateway.verdicts import describe_wanted, detects, draw_for, stage_end_s
from netsim._engine.records import DELIVERED, INTERFERENCE, NO_SIGNAL, NOISE, WHOLE, Records, State
from netsim._reception import Frames, GatewayModel
from phymodel.gateway import FRAME, Stage
from phymodel.runtime.compiled import inlined, lean_kernel

_SIGNALS_AT_ONCE = 8192
_INTERFERERS_AT_ONCE = 32768

_WANTED = np.dtype(
    [
        ("signal", "i8"),  # Its serial number.
        ("seed", "i8"),  # For a model that simulates.
        ("interferers", "i8"),  # How many `_OVERLAP`s it has.
        ("draws", "f8", len(Stage)),  # By stage, the uniform draw for its verdict.
        ("bandwidth_hz", "f8"),  # The width of its channel.
        ("frame", FRAME),  # Its SF, SNR, length and coding.
    ]
)
"""A signal that a model is to judge."""

_OVERLAP = np.dtype(
    [
        ("start", "f8"),  # In the wanted frame's symbols, from its symbol 0.
        ("end", "f8"),  # In the same measure.
        ("sir_db", "f8"),  # The wanted frame's power over all of the interferer's.
        ("sf", "i8"),  # The interferer's real spreading factor.
        ("lambda_cfo", "f8"),  # Its carrier offset, in the wanted frame's bins.
        ("band_width", "f8"),  # Its bandwidth, in bandwidths of the wanted frame.
        ("band_offset", "f8"),  # The offset of its channel, in the same unit.
    ]
)
"""An interferer as `Frames` has it."""

_CURSOR = np.dtype(
    [
        ("receiver", "i8"),  # The signals at gateways with this receiver are listed,
        ("stage", "i8"),  # if this stage of theirs
        ("until_s", "f8"),  # ends before this time.
        ("frame", "i8"),  # The serial number of the frame to go on from.
        ("signal", "i8"),  # How many of that frame's signals have been looked at.
    ]
)
"""What `_fill_batch` lists, and how far it has got."""


class PythonModels:
    """Asks the models through buffers of a fixed size, so that overlaps take no more memory."""

    def __init__(self, receivers: Sequence[GatewayModel]) -> None:
        self._receivers = receivers
        self._batch = np.zeros(_SIGNALS_AT_ONCE, _WANTED)
        self._interferers = np.zeros(_INTERFERERS_AT_ONCE, _OVERLAP)

    def judge(self, state: State, until_s: float) -> None:
        """Write the verdict on every stage that is not yet replayed, and ends before `until_s`."""
        if self._interferers.size < 2 * state.frames.size:  # Those of one signal must always fit.
            self._interferers = np.zeros(2 * state.frames.size, _OVERLAP)
        first_frame = state.status[0]["first_unsettled"]
        for index, receiver in enumerate(self._receivers):
            for stage in receiver.models:
                cursor = np.array([(index, stage, until_s, first_frame, 0)], _CURSOR)
                while count := _fill_batch(state, cursor, self._batch, self._interferers):
                    self._judge_batch(state.signals, receiver, stage, self._batch[:count])

    def _judge_batch(
        self, signals: Records, receiver: GatewayModel, stage: Stage, batch: Records
    ) -> None:
        """Write the batch's verdicts on one stage, and after the last stage its `lost_alone`.

        For that, a signal that was lost among interferers, or to a measured link's fixed loss, is
        tried again at every stage with the same draws and no interferer.
        """
        places = batch["signal"] % signals.size
        cause = np.where(batch["interferers"] > 0, INTERFERENCE, NOISE)
        lost = self._lost(receiver, stage, batch)
        signals["verdicts"][places, stage] = np.where(lost, cause, DELIVERED)
        if stage != Stage.FRAME:
            return
        verdicts = signals["verdicts"][places][:, list(receiver.models)]
        alone = batch[(verdicts == INTERFERENCE).any(axis=1) | signals["unexplained"][places]]
        alone["interferers"] = 0
        signals["lost_alone"][places] = False
        for any_stage in receiver.models:
            if alone.size:
                lost = self._lost(receiver, any_stage, alone)
                signals["lost_alone"][alone["signal"][lost] % signals.size] = True
                alone = alone[~lost]

    def _lost(self, receiver: GatewayModel, stage: Stage, batch: Records) -> NDArray[np.bool_]:
        """Call the model, check what it returns, and say which of the batch fail the stage."""
        chances = np.asarray(receiver.models[stage](self._frames(stage, batch)), np.float64)
        if chances.shape != batch.shape:
            raise ValueError(
                f"the receiver {receiver.name} must return one probability for each of "
                f"{batch.size} frames, got the shape {chances.shape}"
            )
        valid = (chances >= 0) & (chances <= 1)
        if not valid.all():
            raise ValueError(
                f"the receiver {receiver.name} must return probabilities of 0 to 1, "
                f"got {chances[~valid][0]}"
            )
        return batch["draws"][:, stage] < chances

    def _frames(self, stage: Stage, batch: Records) -> Frames:
        """Return the batch in arrays of its own, which a model may keep or change."""
        offsets = np.concatenate([[0], batch["interferers"].cumsum()])
        wanted, others = batch["frame"], self._interferers[: offsets[-1]]
        frames = Frames(
            sf=wanted["sf"].astype(np.int64),
            snr_db=wanted["snr_db"].copy(),
            n_symbols=wanted["n_symbols"].astype(np.int64),
            phase_std_rad=wanted["phase_std_rad"].copy(),
            seed=batch["seed"].copy(),
            draw=batch["draws"][:, stage].copy(),
            offsets=offsets,
            start=others["start"].copy(),
            end=others["end"].copy(),
            sir_db=others["sir_db"].copy(),
            interferer_sf=others["sf"].copy(),
            lambda_cfo=others["lambda_cfo"].copy(),
        )
        frames.phy_bytes = wanted["phy_bytes"].astype(np.int64)
        frames.bandwidth_hz = batch["bandwidth_hz"].copy()
        frames.band_width = others["band_width"].copy()
        frames.band_offset = others["band_offset"].copy()
        return frames


@lean_kernel
def _fill_batch(state: State, cursors: Records, batch: Records, interferers: Records) -> int:
    """List the detected signals from the cursor on, until a buffer is full; return their count."""
    cursor, status = cursors[0], state.status[0]
    count = interferers_used = 0
    while cursor["frame"] < status["next_frame"]:
        frame = at(state.frames, cursor["frame"])
        channel, symbol_s = state.channels[frame["channel"]], frame["symbol_s"]
        end_s = stage_end_s(frame, cursor["stage"])
        is_due = status["replayed_s"] <= end_s < cursor["until_s"]
        while is_due and cursor["signal"] < frame["signals"]:
            if count == batch.size or interferers_used + state.frames.size > interferers.size:
                return count
            serial = frame["first_signal"] + cursor["signal"]
            cursor["signal"] += 1
            signal = at(state.signals, serial)
            gateway = state.gateways[signal["gateway"]]
            detected = detects(gateway["radio"], frame, signal)
            if detected and gateway["receiver"] == cursor["receiver"]:
                wanted = batch[count]
                describe_wanted(state, frame, signal, wanted["frame"])
                wanted["signal"], wanted["bandwidth_hz"] = serial, channel["bandwidth_hz"]
                wanted["seed"] = derive(frame["key"], at_gateway(gateway["key"], draws.WAVEFORM))
                for stage in range(WHOLE + 1):
                    wanted["draws"][stage] = draw_for(frame, gateway, stage)
                until_s, out = end_s + symbol_s / 2, interferers[interferers_used:]
                wanted["interferers"] = _list_overlaps(
                    state.signals, state.channels, serial, symbol_s, until_s, out
                )
                interferers_used += wanted["interferers"]
                count += 1
        cursor["frame"] += 1
        cursor["signal"] = 0
    return count


@inlined
def _list_overlaps(
    signals: Records, channels: Records, serial: int, symbol_s: float, until_s: float, out: Records
) -> int:
    """Write to `out` the `_OVERLAP`s that a signal meets before `until_s`; return their count."""
    wanted, count = at(signals, serial), 0
    wanted_hz = channels[wanted["channel"]]["bandwidth_hz"]
    overlap = first_overlap(signals, channels, serial, until_s)
    while overlap != NO_SIGNAL:
        other, interferer = at(signals, overlap), out[count]
        describe_interferer(channels, wanted, other, symbol_s, interferer)
        interferer["band_width"] = channels[other["channel"]]["bandwidth_hz"] / wanted_hz
        interferer["band_offset"] = offset_hz(channels, wanted, other) / wanted_hz
        count += 1
        overlap = next_overlap(signals, channels, serial, overlap, until_s)
    return count
