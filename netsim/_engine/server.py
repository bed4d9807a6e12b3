"""The network server: it replays a batch of frames in time order and answers them."""

from typing import Any

from numpy.typing import NDArray

from netsim._engine import draws
from netsim._engine.adr import command
from netsim._engine.draws import fade_db
from netsim._engine.gateways import begin_frame, book, can_transmit, merge_outcomes, pass_stage
from netsim._engine.records import DELIVERED, RAW, REPLY, Record, Records
from phymodel.gateway import Stage
from phymodel.runtime.compiled import lean_kernel


@lean_kernel
def settle(
    frames: Records,
    begun: int,
    logged: int,
    events: Records,
    snr_db: NDArray[Any],
    verdicts: NDArray[Any],
    states: NDArray[Any],
    gateways: Records,
    locks: Records,
    devices: Records,
    sessions: Records,
    macs: Records,
    link_db: NDArray[Any],
    windows: Records,
    rules: Records,
) -> int:
    """Take the gateways through `events`, which are in time order, and answer frames that end.

    Starts are taken in between, from row `begun`. Returns the first row not yet begun. A downlink
    starts at least 1 s after its uplink ends, so it is booked before any frame that it deafens.
    """
    for event in events:
        row, stage, now_s = event["row"], event["stage"], event["time_s"]
        frame = frames[row]
        while begun < logged and frames[begun]["start_s"] < now_s:
            begin_frame(frames[begun], gateways, snr_db[begun], states[begun])
            begun += 1
        pass_stage(frame, event, gateways, locks, snr_db[row], verdicts[stage, row], states[row])
        if stage != Stage.FRAME.value:
            continue
        merge_outcomes(frame, gateways, snr_db[row], states[row])
        frame["window"], frame["answered"], frame["listen_s"] = 0, False, 0.0
        if frame["request"] == RAW:
            continue

        index, pair = frame["device"], windows[frame["channel"], frame["sf"]]
        device = devices[index]
        mac = macs[device["group"]]
        frame["listen_s"] = pair[0]["empty_s"] + pair[1]["empty_s"]
        if frame["earlier"] != DELIVERED:
            device["outcome"] = frame["outcome"]
        if frame["outcome"] != DELIVERED:
            continue
        sf, power_dbm = frame["sf"], frame["power_dbm"]
        if mac["adr"]:
            sf, power_dbm = command(frame, sessions[index], mac, rules[0])
        changes = sf != frame["sf"] or power_dbm != frame["power_dbm"]
        if not changes and frame["request"] != REPLY:
            continue

        for number in range(2):
            window = pair[number]
            start_s, airtime_s = (
                frame["end_s"] + window["delay_s"],
                window["airtime_s"][int(changes)],
            )
            end_s = start_s + airtime_s
            sender = _sender(gateways, snr_db[row], states[row], window, start_s, end_s)
            if sender < 0:
                continue
            gateway = gateways[sender]
            book(gateway, window, start_s, end_s)
            gateway["downlinks"][number] += frame["counted"]
            gateway["transmit_s"] += frame["counted"] * airtime_s
            frame["answered"] = True
            fade = fade_db(rules[0], frame["key"], sender * draws.PER_GATEWAY + draws.DOWNLINK_FADE)
            level_db = (
                link_db[index, sender] + gateway["downlink_dbm"] - mac["full_power_dbm"] + fade
            )
            if level_db >= window["floor_db"]:
                frame["window"] = number + 1
                frame["listen_s"] = airtime_s + number * pair[0]["empty_s"]
                device["replied"], device["unanswered"] = True, 0
                device["sf"], device["power_dbm"] = sf, power_dbm
                device["free_s"] = max(device["free_s"], end_s)
            break
    return begun


@lean_kernel
def _sender(
    gateways: Records,
    snr_db: NDArray[Any],
    outcomes: NDArray[Any],
    window: Record,
    start_s: float,
    end_s: float,
) -> int:
    """The strongest gateway that decoded the uplink and is free to answer, or -1."""
    best = -1
    for index in range(gateways.size):
        better = outcomes[index] == DELIVERED and (best < 0 or snr_db[index] > snr_db[best])
        if better and can_transmit(gateways[index], window["band"], start_s, end_s):
            best = index
    return best
