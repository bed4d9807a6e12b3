"""A downlink on its way, and at its device, whose receiver must find the preamble.

It meets noise, and the downlinks of other gateways on its frequency. Uplinks do it no harm, as
their chirps run the other way.
"""

import math

from netsim._engine import draws
from netsim._engine.draws import at_gateway, channel_db, fade_db, measured_link_draw, uniform
from netsim._engine.gateway.overlaps import lead_symbols
from netsim._engine.gateway.schedule import book
from netsim._engine.gateway.verdicts import copy_packet
from netsim._engine.records import (
    ARRIVED,
    DOWNLINK,
    MISSED_BY_INTERFERENCE,
    MISSED_BY_NOISE,
    PREAMBLE,
    SCRATCH,
    WHOLE,
    Record,
    State,
)
from netsim._reception import PREAMBLE_SYMBOLS
from netsim._world.paths import NO_SIGNAL_DB
from phymodel.gateway import stage_chance
from phymodel.runtime.compiled import inlined


@inlined
def prepare(state: State, downlink: Record, window: int, start_s: float, phy_bytes: int) -> None:
    """Write the downlink's window, length and times. `window` is an index of `State.windows`."""
    rate = state.windows[window]
    packet = state.packets[DOWNLINK, rate["bandwidth"], rate["sf"], phy_bytes]
    symbols = lead_symbols(rate["sf"]) + packet["n_symbols"]
    downlink["window"], downlink["phy_bytes"] = window, phy_bytes
    downlink["start_s"], downlink["end_s"] = start_s, start_s + symbols * rate["symbol_s"]


@inlined
def transmit(state: State, device: Record, downlink: Record, now_s: float) -> bool:
    """Book the downlink at its gateway, draw its SNR, and return whether the device detects it."""
    book(state, downlink, now_s)
    downlink["snr_db"] = NO_SIGNAL_DB  # It stays so if the device has moved away, or lacks the SF.
    window = state.windows[downlink["window"]]
    min_snr_db = state.macs[device["group"]]["min_snr_db"][window["sf"]]
    for path in range(device["first_path"], device["first_path"] + device["paths"]):
        if state.paths[path]["gateway"] == downlink["gateway"] and min_snr_db < math.inf:
            downlink["snr_db"] = _gain_db(state, device, path, downlink) + window["power_dbm"]
    return downlink["snr_db"] >= min_snr_db


@inlined
def receive(state: State, device: Record, downlink: Record) -> int:
    """Return the downlink's outcome at its device.

    A loss is put down to noise if the same draws lose the downlink with no interferer.
    """
    outcome, interferers = ARRIVED, _list_interferers(state, device, downlink)
    # This loop runs at most twice. Two calls of `_is_lost` would each be compiled in full.
    while _is_lost(state, device, downlink, interferers):
        if interferers == 0:
            return MISSED_BY_NOISE
        outcome, interferers = MISSED_BY_INTERFERENCE, 0
    return outcome


@inlined
def _is_lost(state: State, device: Record, downlink: Record, interferers: int) -> bool:
    """Whether the downlink's draws lose it among so many of `State.interferers`."""
    window, wanted = state.windows[downlink["window"]], state.wanted[SCRATCH]
    packet = state.packets[DOWNLINK, window["bandwidth"], window["sf"], downlink["phy_bytes"]]
    rule, model = state.rules[0]["collision_rule"], state.macs[device["group"]]["model"]
    workspace, others = state.downlink_workspace, state.interferers[:interferers]
    for stage in (WHOLE, PREAMBLE):  # The preamble comes last, since judging it changes `others`.
        copy_packet(packet, wanted)
        wanted["snr_db"], wanted["phase_std_rad"] = downlink["snr_db"], 0.0
        draw = uniform(downlink["key"], draws.DOWNLINK_VERDICTS - stage)
        if draw < stage_chance(rule, workspace, model, stage, wanted, others, (draw, draw)):
            return True
    return False


@inlined
def _list_interferers(state: State, device: Record, downlink: Record) -> int:
    """Write other gateways' overlapping downlinks to `State.interferers`; return their count."""
    window, count = state.windows[downlink["window"]], 0
    start_s, end_s, lead = downlink["start_s"], downlink["end_s"], lead_symbols(window["sf"])
    for path in range(device["first_path"], device["first_path"] + device["paths"]):
        gateway = state.paths[path]["gateway"]
        if gateway == downlink["gateway"]:
            continue
        for slot in range(state.gateways[gateway]["bookings"]):
            other = state.bookings[gateway, slot]
            other_window = state.windows[other["window"]]
            overlaps = other["start_s"] < end_s and other["end_s"] > start_s
            if overlaps and other_window["frequency_mhz"] == window["frequency_mhz"]:
                other_db = _gain_db(state, device, path, downlink) + other_window["power_dbm"]
                interferer = state.interferers[count]
                interferer["start"] = (other["start_s"] - start_s) / window["symbol_s"] - lead
                interferer["end"] = (other["end_s"] - start_s) / window["symbol_s"] - lead
                interferer["sir_db"] = downlink["snr_db"] - other_db
                interferer["sf"], interferer["lambda_cfo"] = other_window["sf"], math.nan
                interferer["preamble_symbols"] = PREAMBLE_SYMBOLS
                count += 1
    return count


@inlined
def _gain_db(state: State, device: Record, path_index: int, downlink: Record) -> float:
    """Return the SNR in 125 kHz at the device, during this downlink, of 0 dBm of EIRP on a path.

    A path loses the same in both directions. So this is the uplink's mean SNR, less the device's
    EIRP, plus the downlink's own fading, plus a term for each end. The gateway's term takes its
    noise figure and its antenna out, as an EIRP already holds the antenna. The device's term puts
    its own noise figure in, and converts from the bandwidth of its uplinks.
    """
    path, rules = state.paths[path_index], state.rules[0]
    gateway, window = state.gateways[path["gateway"]], state.windows[downlink["window"]]
    ends_db = gateway["downlink_db"] + state.macs[device["group"]]["downlink_db"]
    key, gateway_key = downlink["key"], gateway["key"]
    deviation_db = fade_db(rules, key, at_gateway(gateway_key, draws.DOWNLINK_FADE))
    deviation_db += channel_db(rules, device["key"], gateway_key, window["frequency_mhz"])
    if state.path_links.size:
        # Only the spread applies: a log of uplinks shows no downlink's channel or fixed loss.
        traits = state.measured[state.path_links[path_index]]
        spread_db, _ = measured_link_draw(traits, key, draws.MEASURED_DOWNLINK, gateway_key)
        deviation_db += spread_db
    return path["snr_db"] - device["full_power_dbm"] + ends_db + deviation_db
