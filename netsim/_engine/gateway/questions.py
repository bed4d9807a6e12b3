"""Ask a reception model in Python about a batch of frames, before they are replayed."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from netsim._engine import draws
from netsim._engine.draws import derive
from netsim._engine.gateway.verdicts import describe, draw_for, stage_end_s
from netsim._engine.log import at, list_interferers
from netsim._engine.records import DELIVERED, INTERFERENCE, NOISE, Records, State
from netsim._reception import Frames, Receiver
from phymodel.gateway import FRAME, INTERFERER, Stage, is_detected
from phymodel.runtime.compiled import lean_kernel

_LINKS_AT_ONCE = 8192
_INTERFERERS_AT_ONCE = 32768

_QUESTION = np.dtype(
    [
        ("link", "i8"),
        ("seed", "i8"),
        ("interferers", "i8"),
        ("draw", "f8"),
        ("bandwidth_hz", "f8"),
        ("frame", FRAME),
    ]
)
_SURVEY = np.dtype(
    [("receiver", "i8"), ("stage", "i8"), ("until_s", "f8"), ("frame", "i8"), ("link", "i8")]
)
"""Whose questions are listed, up to what time, and the frame and link to go on from."""


class Questions:
    """It works through buffers of a fixed size, so memory does not grow with the overlaps."""

    def __init__(self, receivers: Sequence[Receiver]) -> None:
        self._receivers = receivers
        self._questions = np.zeros(_LINKS_AT_ONCE, _QUESTION)
        self._interferers = np.zeros(_INTERFERERS_AT_ONCE, INTERFERER)

    def answer(self, state: State, until_s: float) -> None:
        """Fill in the links' `answers` for every stage that ends from the horizon until then."""
        if self._interferers.size < 2 * state.frames.size:  # One frame's must always fit.
            self._interferers = np.zeros(2 * state.frames.size, INTERFERER)
        clock = state.clock[0]
        for index, receiver in enumerate(self._receivers):
            for stage in receiver.models:
                start = (index, stage, until_s, clock["first_open"], 0)
                survey = np.array([start], _SURVEY)
                while count := _list(state, survey, self._questions, self._interferers):
                    asked = self._questions[:count]
                    outcomes = self._outcomes(receiver, stage, asked)
                    state.links["answers"][asked["link"] % state.links.size, stage] = outcomes

    def _outcomes(self, receiver: Receiver, stage: Stage, asked: Records) -> NDArray[np.int64]:
        """A loss is put down to noise if the same draw loses the frame with no interferer."""
        lost = asked["draw"] < self._chances(receiver, stage, asked)
        outcomes = np.where(lost, NOISE, DELIVERED)
        collided = np.flatnonzero(lost & (asked["interferers"] > 0))
        if collided.size:
            alone = asked[collided]
            alone["interferers"] = 0
            outcomes[collided[alone["draw"] >= self._chances(receiver, stage, alone)]] = (
                INTERFERENCE
            )
        return outcomes

    def _chances(self, receiver: Receiver, stage: Stage, asked: Records) -> NDArray[np.float64]:
        chances = np.asarray(receiver.models[stage](self._frames(asked)), dtype=np.float64)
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

    def _frames(self, asked: Records) -> Frames:
        offsets = np.concatenate([[0], asked["interferers"].cumsum()])
        wanted, others = asked["frame"], self._interferers[: offsets[-1]]
        frames = Frames(
            sf=wanted["sf"].astype(np.int64),
            snr_db=wanted["snr_db"].copy(),
            n_symbols=wanted["n_symbols"].astype(np.int64),
            phase_std_rad=wanted["phase_std_rad"].copy(),
            seed=asked["seed"].copy(),
            draw=asked["draw"].copy(),
            offsets=offsets,
            start=others["start"].copy(),
            end=others["end"].copy(),
            sir_db=others["sir_db"].copy(),
            interferer_sf=others["sf"].copy(),
            lambda_cfo=others["lambda_cfo"].copy(),
        )
        frames.phy_bytes = wanted["phy_bytes"].astype(np.int64)
        frames.bandwidth_hz = asked["bandwidth_hz"].copy()
        return frames


@lean_kernel
def _list(state: State, surveys: Records, questions: Records, interferers: Records) -> int:
    """List the links at which gateways detect frames, until a buffer is full. Give their count."""
    survey, clock, count, others = surveys[0], state.clock[0], 0, 0
    while survey["frame"] < clock["frames"]:
        frame = at(state.frames, survey["frame"])
        channel, symbol_s = state.channels[frame["channel"]], frame["symbol_s"]
        end_s = stage_end_s(frame, survey["stage"])
        while survey["link"] < frame["links"] and clock["horizon_s"] <= end_s < survey["until_s"]:
            if count == questions.size or others + state.frames.size > interferers.size:
                return count
            serial = frame["first_link"] + survey["link"]
            survey["link"] += 1
            link = at(state.links, serial)
            gateway = state.gateways[link["gateway"]]
            detected = is_detected(gateway["radio"], frame["sf"], link["snr_db"])
            if detected and gateway["receiver"] == survey["receiver"]:
                question, counter = questions[count], gateway["key"] * draws.PER_GATEWAY
                describe(state, frame, link, question["frame"])
                question["link"], question["bandwidth_hz"] = serial, channel["bandwidth_hz"]
                question["seed"] = derive(frame["key"], counter + draws.WAVEFORM)
                question["draw"] = draw_for(frame, gateway, survey["stage"])
                until_s, out = end_s + symbol_s / 2, interferers[others:]
                met = list_interferers(state.links, state.channels, serial, symbol_s, until_s, out)
                question["interferers"], count, others = met, count + 1, others + met
        survey["frame"], survey["link"] = survey["frame"] + 1, 0
    return count
