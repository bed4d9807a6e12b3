"""How strongly each gateway hears each frame, and which frames meet."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._engine import draws
from netsim._engine.draws import derive, fade_db, uniform
from netsim._engine.mac import frame_key
from netsim._engine.records import EVENT, Records
from netsim._lorawan.regions import OVERHEAD_BYTES
from netsim._reception import PREAMBLE_SYMBOLS
from phymodel.gateway import Stage
from phymodel.runtime.compiled import kernel, lean_kernel

# The rows of the buffers that `gather` fills: for each link, and for each of its interferers.
ROW, GATEWAY, SF, N_SYMBOLS, SEED, OFFSETS, BYTES = range(7)
SNR, PHASE, DRAW, BANDWIDTH = range(4)
START, END, SIR, CFO = range(4)
INTERFERER_SF, NEIGHBOUR = range(2)
_HEADER_SYMBOLS = 8


@lean_kernel
def arrive(
    frames: Records,
    first: int,
    last: int,
    devices: Records,
    macs: Records,
    link_db: NDArray[Any],
    rules: Records,
    channels: Records,
    snr_db: NDArray[Any],
) -> None:
    """Complete newly logged frames, and draw their SNR at every gateway."""
    for row in range(first, last):
        frame = frames[row]
        device = devices[frame["device"]]
        key = frame_key(device["key"], frame["message"], frame["attempt"])
        frame["key"] = key
        frame["crystal_ppm"] = device["crystal_ppm"]
        frame["symbol_s"] = (1 << frame["sf"]) / channels[frame["channel"]]["bandwidth_hz"]
        frame["reach_s"] = max(frame["end_s"], frames[row - 1]["reach_s"] if row else 0.0)
        power_db = frame["power_dbm"] - macs[device["group"]]["full_power_dbm"]
        for gateway in range(snr_db.shape[1]):
            fade = fade_db(rules[0], key, gateway * draws.PER_GATEWAY + draws.UPLINK_FADE)
            snr_db[row, gateway] = link_db[frame["device"], gateway] + power_db + fade


@kernel
def list_events(
    frames: Records, rows: NDArray[Any], first_stage: int, from_s: float, until_s: float
) -> Records:
    """The stages of these rows that end in that time, by stage."""
    events, count = np.empty(3 * rows.size, EVENT), 0
    for stage in range(first_stage, 3):
        for row in rows:
            frame = frames[row]
            symbols = PREAMBLE_SYMBOLS + stage * _HEADER_SYMBOLS
            time_s = min(frame["start_s"] + symbols * frame["symbol_s"], frame["end_s"])
            time_s = frame["end_s"] if stage == Stage.FRAME.value else time_s
            if from_s <= time_s < until_s:
                event = events[count]
                event["time_s"], event["row"], event["stage"] = time_s, row, stage
                count += 1
    return events[:count]


@lean_kernel
def gather(
    frames: Records,
    logged: int,
    rows: NDArray[Any],
    cursor: int,
    receiver: int,
    acquiring: bool,
    gateways: Records,
    channels: Records,
    snr_db: NDArray[Any],
    link_integers: NDArray[Any],
    link_reals: NDArray[Any],
    other_integers: NDArray[Any],
    other_reals: NDArray[Any],
) -> tuple[int, int]:
    """List each of `rows` at each gateway with this `receiver` that detects it, and who meets it.

    `cursor` counts through rows and gateways. Returns the links listed, and the cursor at which
    the buffers were full or the work done.
    """
    links = others = 0
    link_integers[OFFSETS, 0] = 0
    neighbours = other_integers[NEIGHBOUR]
    first_place, first_gateway = cursor // gateways.size, cursor % gateways.size
    for place in range(first_place, rows.size):
        row = rows[place]
        frame = frames[row]
        channel = channels[frame["channel"]]
        symbol_s = frame["symbol_s"]
        met = -1
        for gateway in range(first_gateway if place == first_place else 0, gateways.size):
            site, level_db = gateways[gateway], snr_db[row, gateway]
            if site["receiver"] != receiver or level_db < site["floor_db"][frame["sf"]]:
                continue
            if met < 0:
                met = _find_neighbours(frames, logged, row, symbol_s / 2, neighbours)
            if links + 1 == link_reals.shape[1] or others + met > other_reals.shape[1]:
                return links, place * gateways.size + gateway
            for index in range(met):
                other = frames[neighbours[index]]
                offset_hz = (other["crystal_ppm"] - frame["crystal_ppm"]) * channel["frequency_mhz"]
                start = (other["start_s"] - frame["start_s"]) / symbol_s
                end = (other["end_s"] - frame["start_s"]) / symbol_s
                other_reals[START, others] = start - PREAMBLE_SYMBOLS
                other_reals[END, others] = end - PREAMBLE_SYMBOLS
                other_reals[SIR, others] = level_db - snr_db[neighbours[index], gateway]
                other_reals[CFO, others] = offset_hz * symbol_s
                other_integers[INTERFERER_SF, others] = other["sf"]
                others += 1
            symbols = (frame["end_s"] - frame["start_s"]) / symbol_s - PREAMBLE_SYMBOLS
            counter = gateway * draws.PER_GATEWAY
            link_integers[ROW, links] = row
            link_integers[GATEWAY, links] = gateway
            link_integers[SF, links] = frame["sf"]
            link_integers[N_SYMBOLS, links] = int(symbols + 0.5)
            link_integers[SEED, links] = derive(frame["key"], counter + draws.WAVEFORM)
            link_integers[BYTES, links] = frame["payload_bytes"] + OVERHEAD_BYTES
            link_reals[BANDWIDTH, links] = channel["bandwidth_hz"]
            link_reals[SNR, links] = level_db
            link_reals[PHASE, links] = site["phase_std_rad"]
            link_reals[DRAW, links] = uniform(frame["key"], counter + draws.VERDICT)
            if acquiring:
                link_reals[DRAW, links] = uniform(derive(frame["key"], draws.PREAMBLES), gateway)
            links += 1
            link_integers[OFFSETS, links] = others
    return links, rows.size * gateways.size


@lean_kernel
def _find_neighbours(
    frames: Records, logged: int, row: int, after_s: float, found: NDArray[Any]
) -> int:
    """The rows on this row's channel from its start until `after_s` past its end."""
    frame, first, count = frames[row], row, 0
    while first > 0 and frames[first - 1]["reach_s"] > frame["start_s"]:
        first -= 1
    for index in range(first, logged):
        other = frames[index]
        if other["start_s"] >= frame["end_s"] + after_s:
            break
        if (
            other["channel"] == frame["channel"]
            and other["end_s"] > frame["start_s"]
            and index != row
        ):
            found[count] = index
            count += 1
    return count
