"""Judge one frame at one gateway, at the end of one of its stages."""

import math

from netsim._engine import baselines, draws
from netsim._engine.draws import derive, uniform
from netsim._engine.log import at, list_interferers
from netsim._engine.records import (
    DELIVERED,
    INTERFERENCE,
    NOISE,
    PREAMBLE,
    UPLINK,
    WHOLE,
    Record,
    State,
)
from netsim._lorawan.regions import OVERHEAD_BYTES
from netsim._reception import ALOHA, CAPTURE, IN_PYTHON, NOMINAL_DB, PREAMBLE_SYMBOLS, TABLES
from phymodel.gateway import stage_chance
from phymodel.runtime.compiled import inlined

_HEADER_SYMBOLS = 8
_CLEAR_DB = 10.0  # This far above the nominal SNR, noise alone loses no frame.


@inlined
def stage_end_s(frame: Record, stage: int) -> float:
    symbols = PREAMBLE_SYMBOLS + stage * _HEADER_SYMBOLS
    early_s = min(frame["start_s"] + symbols * frame["symbol_s"], frame["end_s"])
    return frame["end_s"] if stage == WHOLE else early_s


@inlined
def draw_for(frame: Record, gateway: int, stage: int) -> float:
    """A frame whose header fails is lost, so those two stages share a draw."""
    if stage == PREAMBLE:
        return uniform(derive(frame["key"], draws.PREAMBLES), gateway)
    return uniform(frame["key"], gateway * draws.PER_GATEWAY + draws.VERDICT)


@inlined
def copy_packet(packet: Record, wanted: Record) -> None:
    wanted["sf"], wanted["phy_bytes"] = packet["sf"], packet["phy_bytes"]
    wanted["n_symbols"], wanted["block_symbols"] = packet["n_symbols"], packet["block_symbols"]
    wanted["nibbles"], wanted["header_nibbles"] = packet["nibbles"], packet["header_nibbles"]
    wanted["codewords"], wanted["preamble_symbols"] = packet["codewords"], PREAMBLE_SYMBOLS


@inlined
def describe(state: State, frame: Record, link: Record, wanted: Record) -> None:
    """Fill in phymodel's `FRAME`. Transmitters too far to be listed have raised the noise."""
    channel = state.channels[frame["channel"]]
    phy_bytes = frame["payload_bytes"] + OVERHEAD_BYTES
    copy_packet(state.packets[UPLINK, channel["bandwidth"], frame["sf"], phy_bytes], wanted)
    wanted["snr_db"] = (
        link["snr_db"] - state.ears[link["gateway"], frame["channel"]]["far_noise_db"]
    )
    wanted["phase_std_rad"] = state.gateways[link["gateway"]]["phase_std_rad"]


@inlined
def verdict(state: State, frame: Record, serial: int, stage: int) -> int:
    """DELIVERED if the frame passes the stage on this link.

    A loss is put down to noise if the same draw loses the frame with no interferer.
    """
    link = at(state.links, serial)
    gateway = state.gateways[link["gateway"]]
    receiver = state.receivers[gateway["receiver"]]
    if receiver["kind"] == IN_PYTHON:
        return link["answers"][stage]
    # Most gateways that detect a frame hear it faintly. If noise loses it, no more need be known.
    faint = receiver["kind"] == TABLES and link["snr_db"] < NOMINAL_DB[frame["sf"]]
    if faint and _is_lost(state, frame, link, stage, 0):
        return NOISE
    mhz, until_s = state.channels[frame["channel"]]["frequency_mhz"], stage_end_s(frame, stage)
    count = list_interferers(state.links, serial, frame["symbol_s"], mhz, until_s, state.met)
    if receiver["kind"] != TABLES:
        return _by_threshold(state, receiver, frame, link, count)
    if (faint and not count) or not _is_lost(state, frame, link, stage, count):
        return DELIVERED
    clear = link["snr_db"] > NOMINAL_DB[frame["sf"]] + _CLEAR_DB and not gateway["phase_std_rad"]
    by_noise = not count or (not (faint or clear) and _is_lost(state, frame, link, stage, 0))
    return NOISE if by_noise else INTERFERENCE


@inlined
def _is_lost(state: State, frame: Record, link: Record, stage: int, count: int) -> bool:
    """By the tables, under the first `count` interferers of `state.met`."""
    model = state.receivers[state.gateways[link["gateway"]]["receiver"]]["model"]
    wanted, draw = state.wanted[0], draw_for(frame, link["gateway"], stage)
    describe(state, frame, link, wanted)
    wanted["phase_std_rad"] *= model["coherent"]
    rule, met = state.rules[0]["collision_rule"], state.met[:count]
    chance = stage_chance(rule, state.room, model, stage, wanted, met, (draw, draw))
    if math.isnan(chance):
        state.clock[0]["uncovered_sf"] = frame["sf"]
        state.clock[0]["uncovered_snr_db"] = link["snr_db"]
    return draw < chance


@inlined
def _by_threshold(state: State, receiver: Record, frame: Record, link: Record, count: int) -> int:
    wanted, met = state.wanted[0], state.met[:count]
    describe(state, frame, link, wanted)
    wanted["snr_db"] = link["snr_db"]  # These rules know no noise.
    if receiver["kind"] == ALOHA:
        lost = baselines.aloha(wanted, met)
    elif receiver["kind"] == CAPTURE:
        lost = baselines.capture(wanted, met)
    else:
        lost = baselines.energy_rule(wanted, met, receiver["least_sir_db"])
    return INTERFERENCE if lost else DELIVERED
