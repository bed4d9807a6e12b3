"""Take each frame through the radios of the gateways that it reaches.

The rule of a radio, with its lock and its demodulators, is phymodel's (docs/gateways.md). It keeps
a signal's `state` at SOUGHT or above while the signal is still being received, and else gives the
signal's outcome.
"""

from netsim._engine.frame_log import at, reported_db
from netsim._engine.gateway.schedule import start_downlinks
from netsim._engine.gateway.verdicts import detects, final_cause, verdict
from netsim._engine.records import (
    DELIVERED,
    HEADER,
    INTERFERENCE,
    OUT_OF_RANGE,
    PREAMBLE,
    UNEXPLAINED,
    WHOLE,
    Record,
    State,
)
from netsim._reception import UPCHIRPS
from phymodel.gateway import SOUGHT, Heard, admit, begin, conclude
from phymodel.runtime.compiled import inlined


@inlined
def begin_frame(state: State, frame: Record) -> int:
    """Start the frame at each gateway, and return the first stage at whose end it is judged.

    That is the preamble if some radio must find it, and else the whole frame.
    """
    stage = WHOLE
    for serial in range(frame["first_signal"], frame["first_signal"] + frame["signals"]):
        signal = at(state.signals, serial)
        start_downlinks(state, signal["gateway"], frame["start_s"])
        radio = state.gateways[signal["gateway"]]["radio"]
        if not detects(radio, frame, signal):
            signal["state"] = OUT_OF_RANGE
        elif signal["unexplained"]:
            signal["state"] = UNEXPLAINED
        else:
            signal["state"] = begin(radio, _as_heard(state, frame, signal))
        if signal["state"] == SOUGHT:
            stage = PREAMBLE
    return stage


@inlined
def end_stage(state: State, frame: Record, stage: int, now_s: float) -> int:
    """Judge a stage that has ended at each gateway that still receives it; return the next stage.

    A radio that is told where frames are, and so does not search, judges only the whole frame.
    """
    next_stage = WHOLE
    for serial in range(frame["first_signal"], frame["first_signal"] + frame["signals"]):
        signal = at(state.signals, serial)
        radio = state.gateways[signal["gateway"]]["radio"]
        if signal["state"] < SOUGHT or not (stage == WHOLE or radio["searches"]):
            continue
        start_downlinks(state, signal["gateway"], now_s)
        lock = state.gateway_channels[signal["gateway"], frame["channel"]]["locks"][frame["sf"]]
        heard = _as_heard(state, frame, signal)
        signal["state"] = admit(radio, lock, heard, signal["state"], now_s)
        if signal["state"] >= SOUGHT:
            judged = verdict(state, frame, serial, stage)
            signal["state"] = conclude(radio, lock, heard, signal["state"], stage, judged, now_s)
        if stage == PREAMBLE and signal["state"] >= SOUGHT:
            next_stage = HEADER
    return next_stage


@inlined
def _as_heard(state: State, frame: Record, signal: Record) -> Heard:
    """Return the signal as phymodel's radio takes it. The frame's key serves as its number."""
    bandwidth_hz = state.channels[frame["channel"]]["bandwidth_hz"]
    return Heard(
        frame["key"], frame["start_s"], frame["end_s"], frame["sf"], bandwidth_hz,
        frame["symbol_s"], signal["snr_db"], UPCHIRPS,
    )  # fmt: skip


@inlined
def merge_outcomes(state: State, frame: Record) -> None:
    """Count the outcome of a frame that has ended at each gateway, and give the frame its own.

    That is its outcome at its best gateway: the strongest of those that decoded it, or else of
    those that detected it, or else of all.
    """
    best, best_rank, best_db = at(state.signals, frame["first_signal"]), -1, 0.0
    copies = 0
    for number in range(frame["signals"]):
        signal = at(state.signals, frame["first_signal"] + number)
        if signal["state"] in (INTERFERENCE, UNEXPLAINED):
            signal["state"] = final_cause(state, frame, signal)
        rank = 0
        if signal["state"] != OUT_OF_RANGE:
            rank = 1
            if frame["counted"]:
                state.gateways[signal["gateway"]]["outcomes"][signal["state"]] += 1
        if signal["state"] == DELIVERED:
            rank = 2
            copies += 1
            if state.path_links.size and frame["counted"]:
                path = state.devices[frame["device"]]["first_path"] + number
                state.measured[state.path_links[path]]["decoded"] += 1
        snr_db = reported_db(state, signal)
        if rank > best_rank or (rank == best_rank and snr_db > best_db):
            best, best_rank, best_db = signal, rank, snr_db
    if frame["counted"] and copies == 1:
        state.gateways[best["gateway"]]["exclusive"] += 1
    frame["outcome"], frame["gateway"] = best["state"], best["gateway"]
    frame["snr_db"], frame["copies"] = best_db, copies
