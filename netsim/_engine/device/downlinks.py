"""A downlink on its way, and at its device, whose receiver must find the preamble.

It meets noise, and the downlinks of other gateways on its frequency. Uplinks do it no harm, as
their chirps run the other way.
"""

import math

from netsim._engine import draws
from netsim._engine.draws import channel_db, fade_db, uniform
from netsim._engine.gateway.overlaps import lead_symbols
from netsim._engine.gateway.schedule import book
from netsim._engine.gateway.verdicts import copy_packet
from netsim._engine.records import DOWNLINK, PREAMBLE, WHOLE, Record, State
from netsim._reception import PREAMBLE_SYMBOLS
from netsim._world.paths import NO_SIGNAL_DB
from phymodel.gateway import stage_chance
from phymodel.runtime.compiled import inlined

# Places among the `DOWNLINK_OUTCOMES`.
ARRIVED, BY_NOISE, BY_INTERFERENCE, DEVICE_BUSY = range(4)


@inlined
def prepare(state: State, downlink: Record, window: int, start_s: float, phy_bytes: int) -> None:
    own = state.windows[window]
    packet = state.packets[DOWNLINK, own["bandwidth"], own["sf"], phy_bytes]
    downlink["window"], downlink["phy_bytes"], downlink["start_s"] = window, phy_bytes, start_s
    downlink["end_s"] = start_s + (lead_symbols(own["sf"]) + packet["n_symbols"]) * own["symbol_s"]


@inlined
def transmit(state: State, device: Record, downlink: Record, now_s: float) -> bool:
    """Book it at its gateway, and say whether the device will notice it at all."""
    book(state, downlink, now_s)
    downlink["snr_db"] = NO_SIGNAL_DB  # If the device has moved out of reach, or lacks the SF.
    window = state.windows[downlink["window"]]
    min_snr_db = state.macs[device["group"]]["min_snr_db"][window["sf"]]
    for number in range(device["first_path"], device["first_path"] + device["paths"]):
        if state.paths[number]["gateway"] == downlink["gateway"] and min_snr_db < math.inf:
            downlink["snr_db"] = _path_db(state, device, number, downlink) + window["power_dbm"]
    return downlink["snr_db"] >= min_snr_db


@inlined
def receive(state: State, device: Record, downlink: Record) -> int:
    """How it fares. A loss is put down to noise if the same draws lose it with no interferer."""
    outcome, count = ARRIVED, _list_interferers(state, device, downlink)
    while outcome != BY_NOISE and _is_lost(state, device, downlink, count):
        outcome, count = (BY_INTERFERENCE if count else BY_NOISE), 0
    return outcome


@inlined
def _is_lost(state: State, device: Record, downlink: Record, count: int) -> bool:
    rules, window, wanted = state.rules[0], state.windows[downlink["window"]], state.wanted[0]
    packet = state.packets[DOWNLINK, window["bandwidth"], window["sf"], downlink["phy_bytes"]]
    rule, model = rules["collision_rule"], state.macs[device["group"]]["model"]
    workspace, others = state.downlink_workspace, state.interferers[:count]
    for stage in (WHOLE, PREAMBLE):  # The preamble comes last, since judging it changes `others`.
        copy_packet(packet, wanted)
        wanted["snr_db"], wanted["phase_std_rad"] = downlink["snr_db"], 0.0
        draw = uniform(downlink["key"], draws.AT_THE_DEVICE - stage)
        if draw < stage_chance(rule, workspace, model, stage, wanted, others, (draw, draw)):
            return True
    return False


@inlined
def _list_interferers(state: State, device: Record, downlink: Record) -> int:
    window, count = state.windows[downlink["window"]], 0
    lead = lead_symbols(window["sf"])
    for number in range(device["first_path"], device["first_path"] + device["paths"]):
        gateway = state.paths[number]["gateway"]
        for slot in range(state.gateways[gateway]["bookings"] * (gateway != downlink["gateway"])):
            other = state.bookings[gateway, slot]
            theirs = state.windows[other["window"]]
            meets = other["start_s"] < downlink["end_s"] and other["end_s"] > downlink["start_s"]
            if meets and theirs["frequency_mhz"] == window["frequency_mhz"]:
                one, origin_s = state.interferers[count], downlink["start_s"]
                one["start"] = (other["start_s"] - origin_s) / window["symbol_s"] - lead
                one["end"] = (other["end_s"] - origin_s) / window["symbol_s"] - lead
                snr_db = _path_db(state, device, number, downlink) + theirs["power_dbm"]
                one["sir_db"], one["sf"] = downlink["snr_db"] - snr_db, theirs["sf"]
                one["lambda_cfo"], one["preamble_symbols"] = math.nan, PREAMBLE_SYMBOLS
                count += 1
    return count


@inlined
def _path_db(state: State, device: Record, number: int, downlink: Record) -> float:
    """The SNR at the device, during this downlink, of 0 dBm of EIRP from the path's gateway."""
    path, rules = state.paths[number], state.rules[0]
    gateway, window = state.gateways[path["gateway"]], state.windows[downlink["window"]]
    ends_db = gateway["downlink_db"] + state.macs[device["group"]]["downlink_db"]
    fade = fade_db(rules, downlink["key"], gateway["key"] * draws.PER_GATEWAY + draws.DOWNLINK_FADE)
    fade += channel_db(rules, device["key"], gateway["key"], window["frequency_mhz"])
    if state.path_links.size:  # What a link's channels and losses are downwards, no log tells.
        traits = state.measured[state.path_links[number]]
        fade += draws.measured_link_draw(
            traits, downlink["key"], draws.MEASURED_DOWNLINK, gateway["key"]
        )[0]
    return path["snr_db"] - device["full_power_dbm"] + ends_db + fade
