"""Take each frame through the radios of the gateways that hear it. The rule is phymodel's."""

from netsim._engine.frame_log import at, reported_db
from netsim._engine.gateway.schedule import catch_up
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
    """Give the frame's first stage."""
    stage = WHOLE
    for serial in range(frame["first_signal"], frame["first_signal"] + frame["signals"]):
        signal = at(state.signals, serial)
        catch_up(state, signal["gateway"], frame["start_s"])
        radio = state.gateways[signal["gateway"]]["radio"]
        if not detects(radio, frame, signal):
            signal["state"] = OUT_OF_RANGE
        elif signal["unexplained"]:
            signal["state"] = UNEXPLAINED
        else:
            signal["state"] = begin(radio, _heard(state, frame, signal))
        if signal["state"] == SOUGHT:
            stage = PREAMBLE
    return stage


@inlined
def pass_stage(state: State, frame: Record, stage: int, now_s: float) -> int:
    """The frame's preamble, its header or the whole of it has ended. Give the next stage."""
    following = WHOLE
    for serial in range(frame["first_signal"], frame["first_signal"] + frame["signals"]):
        signal = at(state.signals, serial)
        radio = state.gateways[signal["gateway"]]["radio"]
        if signal["state"] < SOUGHT or not (stage == WHOLE or radio["searches"]):
            continue
        catch_up(state, signal["gateway"], now_s)
        lock = state.gateway_channels[signal["gateway"], frame["channel"]]["locks"][frame["sf"]]
        heard = _heard(state, frame, signal)
        signal["state"] = admit(radio, lock, heard, signal["state"], now_s)
        if signal["state"] >= SOUGHT:
            judged = verdict(state, frame, serial, stage)
            signal["state"] = conclude(radio, lock, heard, signal["state"], stage, judged, now_s)
        if stage == PREAMBLE and signal["state"] >= SOUGHT:
            following = HEADER
    return following


@inlined
def _heard(state: State, frame: Record, signal: Record) -> Heard:
    bandwidth_hz = state.channels[frame["channel"]]["bandwidth_hz"]
    return Heard(
        frame["key"], frame["start_s"], frame["end_s"], frame["sf"], bandwidth_hz,
        frame["symbol_s"], signal["snr_db"], UPCHIRPS,
    )  # fmt: skip


@inlined
def merge_outcomes(state: State, frame: Record) -> None:
    """Count each gateway's outcome, and merge them into the frame's.

    The frame's gateway is the strongest that decoded it, or else that detected it, or else of all.
    """
    best, best_rank, best_db, copies = at(state.signals, frame["first_signal"]), -1, 0.0, 0
    for serial in range(frame["first_signal"], frame["first_signal"] + frame["signals"]):
        signal = at(state.signals, serial)
        if signal["state"] in (INTERFERENCE, UNEXPLAINED):
            signal["state"] = final_cause(state, frame, signal)
        if signal["state"] != OUT_OF_RANGE:
            state.gateways[signal["gateway"]]["outcomes"][signal["state"]] += frame["counted"]
        copies += signal["state"] == DELIVERED
        if state.path_links.size and signal["state"] == DELIVERED:
            path = state.devices[frame["device"]]["first_path"] + serial - frame["first_signal"]
            state.measured[state.path_links[path]]["decoded"] += frame["counted"]
        rank = int(signal["state"] == DELIVERED) + int(signal["state"] != OUT_OF_RANGE)
        snr_db = reported_db(state, signal)
        if rank > best_rank or (rank == best_rank and snr_db > best_db):
            best, best_rank, best_db = signal, rank, snr_db
    state.gateways[best["gateway"]]["exclusive"] += frame["counted"] and copies == 1
    frame["outcome"], frame["gateway"] = best["state"], best["gateway"]
    frame["snr_db"], frame["copies"] = best_db, copies
