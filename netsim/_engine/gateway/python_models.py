"""Ask a reception model in Python about a batch of frames, before they are replayed."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from netsim._engine import draws
from netsim._engine.draws import derive
from netsim._engine.frame_log import at
from netsim._engine.gateway.overlaps import NONE, first_overlap, next_overlap, offset_hz, place
from netsim._engine.gateway.verdicts import describe, detects, draw_for, stage_end_s
from netsim._engine.records import DELIVERED, INTERFERENCE, NOISE, WHOLE, Records, State
from netsim._reception import Frames, GatewayModel
from phymodel.gateway import FRAME, Stage
from phymodel.runtime.compiled import inlined, lean_kernel

_SIGNALS_AT_ONCE = 8192
_INTERFERERS_AT_ONCE = 32768

_QUESTION = np.dtype(
    [
        ("signal", "i8"),
        ("seed", "i8"),
        ("interferers", "i8"),
        ("draws", "f8", len(Stage)),
        ("bandwidth_hz", "f8"),
        ("frame", FRAME),
    ]
)
_OVERLAP = np.dtype(
    [
        ("start", "f8"),
        ("end", "f8"),
        ("sir_db", "f8"),
        ("sf", "i8"),
        ("lambda_cfo", "f8"),
        ("band_width", "f8"),
        ("band_offset", "f8"),
    ]
)
"""An interferer as `Frames` has it."""

_SURVEY = np.dtype(
    [("receiver", "i8"), ("stage", "i8"), ("until_s", "f8"), ("frame", "i8"), ("signal", "i8")]
)
"""Whose questions are listed, up to what time, and the frame and link to go on from."""


class PythonModels:
    """It works through buffers of a fixed size, so memory does not grow with the overlaps."""

    def __init__(self, receivers: Sequence[GatewayModel]) -> None:
        self._receivers = receivers
        self._batch = np.zeros(_SIGNALS_AT_ONCE, _QUESTION)
        self._interferers = np.zeros(_INTERFERERS_AT_ONCE, _OVERLAP)

    def judge(self, state: State, until_s: float) -> None:
        """Fill in the links' `verdicts` for every stage that ends from the horizon until then."""
        if self._interferers.size < 2 * state.frames.size:  # One frame's must always fit.
            self._interferers = np.zeros(2 * state.frames.size, _OVERLAP)
        status = state.status[0]
        for index, receiver in enumerate(self._receivers):
            for stage in receiver.models:
                start = (index, stage, until_s, status["first_unsettled"], 0)
                survey = np.array([start], _SURVEY)
                while count := _list(state, survey, self._batch, self._interferers):
                    self._answer(state.signals, receiver, stage, self._batch[:count])

    def _answer(
        self, signals: Records, receiver: GatewayModel, stage: Stage, asked: Records
    ) -> None:
        """At its last stage, a frame that was lost among interferers is tried again without them.

        It is `lost_alone` if the same draws then lose it at any stage.
        """
        places = asked["signal"] % signals.size
        loss = np.where(asked["interferers"] > 0, INTERFERENCE, NOISE)
        lost = self._lost(receiver, stage, asked)
        signals["verdicts"][places, stage] = np.where(lost, loss, DELIVERED)
        if stage != Stage.FRAME:
            return
        verdicts = signals["verdicts"][places][:, list(receiver.models)]
        alone = asked[(verdicts == INTERFERENCE).any(axis=1) | signals["unexplained"][places]]
        alone["interferers"], signals["lost_alone"][places] = 0, False
        for each in receiver.models:
            if alone.size:
                lost = self._lost(receiver, each, alone)
                signals["lost_alone"][alone["signal"][lost] % signals.size] = True
                alone = alone[~lost]

    def _lost(self, receiver: GatewayModel, stage: Stage, asked: Records) -> NDArray[np.bool_]:
        return asked["draws"][:, stage] < self._chances(receiver, stage, asked)

    def _chances(self, receiver: GatewayModel, stage: Stage, asked: Records) -> NDArray[np.float64]:
        chances = np.asarray(receiver.models[stage](self._frames(stage, asked)), np.float64)
        if chances.shape != asked.shape:
            raise ValueError(
                f"the receiver {receiver.name} must return one probability for each of "
                f"{asked.size} frames, got the shape {chances.shape}"
            )
        valid = (chances >= 0) & (chances <= 1)
        if not valid.all():
            raise ValueError(
                f"the receiver {receiver.name} must return probabilities of 0 to 1, "
                f"got {chances[~valid][0]}"
            )
        return chances

    def _frames(self, stage: Stage, asked: Records) -> Frames:
        offsets = np.concatenate([[0], asked["interferers"].cumsum()])
        wanted, others = asked["frame"], self._interferers[: offsets[-1]]
        frames = Frames(
            sf=wanted["sf"].astype(np.int64),
            snr_db=wanted["snr_db"].copy(),
            n_symbols=wanted["n_symbols"].astype(np.int64),
            phase_std_rad=wanted["phase_std_rad"].copy(),
            seed=asked["seed"].copy(),
            draw=asked["draws"][:, stage].copy(),
            offsets=offsets,
            start=others["start"].copy(),
            end=others["end"].copy(),
            sir_db=others["sir_db"].copy(),
            interferer_sf=others["sf"].copy(),
            lambda_cfo=others["lambda_cfo"].copy(),
        )
        frames.phy_bytes = wanted["phy_bytes"].astype(np.int64)
        frames.bandwidth_hz = asked["bandwidth_hz"].copy()
        frames.band_width = others["band_width"].copy()
        frames.band_offset = others["band_offset"].copy()
        return frames


@lean_kernel
def _list(state: State, surveys: Records, questions: Records, interferers: Records) -> int:
    """List the links at which gateways detect frames, until a buffer is full. Give their count."""
    survey, status, count, others = surveys[0], state.status[0], 0, 0
    while survey["frame"] < status["next_frame"]:
        frame = at(state.frames, survey["frame"])
        channel, symbol_s = state.channels[frame["channel"]], frame["symbol_s"]
        end_s = stage_end_s(frame, survey["stage"])
        while (
            survey["signal"] < frame["signals"]
            and status["replayed_s"] <= end_s < survey["until_s"]
        ):
            if count == questions.size or others + state.frames.size > interferers.size:
                return count
            serial = frame["first_signal"] + survey["signal"]
            survey["signal"] += 1
            signal = at(state.signals, serial)
            gateway = state.gateways[signal["gateway"]]
            detected = detects(gateway["radio"], frame, signal)
            if detected and gateway["receiver"] == survey["receiver"]:
                question, counter = questions[count], gateway["key"] * draws.PER_GATEWAY
                describe(state, frame, signal, question["frame"])
                question["signal"], question["bandwidth_hz"] = serial, channel["bandwidth_hz"]
                question["seed"] = derive(frame["key"], counter + draws.WAVEFORM)
                for stage in range(WHOLE + 1):
                    question["draws"][stage] = draw_for(frame, gateway, stage)
                until_s, out = end_s + symbol_s / 2, interferers[others:]
                met = _list_overlaps(state.signals, state.channels, serial, symbol_s, until_s, out)
                question["interferers"], count, others = met, count + 1, others + met
        survey["frame"], survey["signal"] = survey["frame"] + 1, 0
    return count


@inlined
def _list_overlaps(
    signals: Records, channels: Records, serial: int, symbol_s: float, until_s: float, out: Records
) -> int:
    """Write the `_OVERLAP`s that a link meets from its start until then, and give their count."""
    own, count = at(signals, serial), 0
    width_hz = channels[own["channel"]]["bandwidth_hz"]
    met = first_overlap(signals, channels, serial, until_s)
    while met != NONE:
        other, one = at(signals, met), out[count]
        place(channels, own, other, symbol_s, one)
        one["band_width"] = channels[other["channel"]]["bandwidth_hz"] / width_hz
        one["band_offset"] = offset_hz(channels, own, other) / width_hz
        met, count = next_overlap(signals, channels, serial, met, until_s), count + 1
    return count
