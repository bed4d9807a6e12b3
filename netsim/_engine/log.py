"""The log of frames, and of the links on which gateways hear them.

Both are rings, indexed by serial numbers that only grow. The links of one gateway on channels that
overlap are chained in the order of their starts, so a frame meets only those that it can.
"""

import math

from netsim._engine import draws
from netsim._engine.draws import channel_db, fade_db
from netsim._engine.records import Record, Records, State
from netsim._reception import PREAMBLE_SYMBOLS
from phymodel.gateway import equivalent
from phymodel.runtime.compiled import inlined, subroutine

LOOK_AHEAD_S = 0.02
"""A frame is judged this long after its end: more than half of the longest symbol."""


@inlined
def at(ring: Records, serial: int) -> Record:
    return ring[serial & (ring.size - 1)]


@inlined
def has_space(state: State, device: Record) -> bool:
    clock = state.clock[0]
    frames, links = clock["frames"] - clock["first_frame"], clock["links"] - clock["first_link"]
    return frames < state.frames.size and links + device["paths"] <= state.links.size


@inlined
def enter(state: State, frame: Record, device: Record) -> None:
    """Log the next frame, whose device has written its part, and draw its SNR on each path."""
    clock, channel = state.clock[0], state.channels[frame["channel"]]
    frame["symbol_s"] = (1 << frame["sf"]) / channel["bandwidth_hz"]
    frame["first_link"], frame["links"], frame["settled"] = clock["links"], device["paths"], False
    power_db = frame["power_dbm"] - device["full_power_dbm"]
    for number in range(device["paths"]):
        path, serial = state.paths[device["first_path"] + number], clock["links"] + number
        link, gateway = at(state.links, serial), path["gateway"]
        rules, gateway_key = state.rules[0], state.gateways[gateway]["key"]
        fade = fade_db(rules, frame["key"], gateway_key * draws.PER_GATEWAY + draws.UPLINK_FADE)
        fade += channel_db(rules, device["key"], gateway_key, channel["frequency_mhz"])
        link["gateway"], link["channel"], link["spoilt"] = gateway, frame["channel"], False
        if state.path_links.size:
            row = state.path_links[device["first_path"] + number]
            off_db, link["spoilt"] = draws.as_measured(
                state.measured[row], frame["key"], gateway_key
            )
            fade += off_db + state.measured_channels_db[row, frame["channel"]]
        link["snr_db"], link["crystal_ppm"] = (
            path["snr_db"] + power_db + fade,
            device["crystal_ppm"],
        )
        link["start_s"], link["end_s"], link["sf"] = frame["start_s"], frame["end_s"], frame["sf"]

        chain = state.gateway_channels[gateway, channel["cluster"]]
        link["previous"], link["next"], link["reach_s"] = chain["last_link"], -1, chain["reach_s"]
        # After a silence the chain starts anew, which spares a visit to a link long out of cache.
        if (
            chain["last_link"] >= clock["first_link"]
            and chain["reach_s"] + LOOK_AHEAD_S > frame["start_s"]
        ):
            at(state.links, chain["last_link"])["next"] = serial
        chain["last_link"], chain["reach_s"] = serial, max(chain["reach_s"], frame["end_s"])
    clock["links"] += device["paths"]
    clock["frames"] += 1
    clock["longest_s"] = max(clock["longest_s"], frame["end_s"] - frame["start_s"])


@subroutine
def list_interferers(
    links: Records, channels: Records, serial: int, symbol_s: float, until_s: float, out: Records
) -> int:
    """Write the `INTERFERER`s that a link meets from its start until then, and give their count."""
    own, first, count = at(links, serial), serial, 0
    while at(links, first)["reach_s"] > own["start_s"]:
        first = at(links, first)["previous"]
    per_s, bins_a_ppm = 1 / symbol_s, channels[own["channel"]]["frequency_mhz"] * symbol_s
    while first >= 0 and at(links, first)["start_s"] < until_s:
        other = at(links, first)
        if other["end_s"] > own["start_s"] and first != serial:
            one = out[count]
            one["start"] = (other["start_s"] - own["start_s"]) * per_s - PREAMBLE_SYMBOLS
            one["end"] = (other["end_s"] - own["start_s"]) * per_s - PREAMBLE_SYMBOLS
            one["sir_db"], one["sf"] = own["snr_db"] - other["snr_db"], other["sf"]
            one["lambda_cfo"] = (other["crystal_ppm"] - own["crystal_ppm"]) * bins_a_ppm
            one["preamble_symbols"] = PREAMBLE_SYMBOLS
            count += other["channel"] == own["channel"] or _crosses(channels, own, other, one)
        first = other["next"]
    return count


@subroutine
def _crosses(channels: Records, own: Record, other: Record, one: Record) -> bool:
    """Whether a frame on another channel reaches this one's. `one` becomes what stands for it."""
    here, there = channels[own["channel"]], channels[other["channel"]]
    width_hz, other_hz = here["bandwidth_hz"], there["bandwidth_hz"]
    apart_hz = 1e6 * abs(there["frequency_mhz"] - here["frequency_mhz"])
    sf, shift_db = equivalent(own["sf"], width_hz, other["sf"], other_hz, apart_hz, False)
    # Each SNR is over the noise in its own bandwidth.
    one["sir_db"] += shift_db + 10 * math.log10(width_hz / other_hz)
    one["sf"], one["lambda_cfo"] = sf, math.nan
    one["preamble_symbols"] *= (1 << other["sf"]) / other_hz * width_hz / (1 << sf)
    return shift_db < math.inf
