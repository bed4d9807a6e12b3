"""Judge one frame at one gateway, at the end of one of its stages."""

from netsim._engine import draws
from netsim._engine.draws import derive, uniform
from netsim._engine.frame_log import at
from netsim._engine.gateway import threshold_rules
from netsim._engine.gateway.overlaps import lead_symbols, list_interferers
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
from netsim._reception import ALOHA, CAPTURE, IN_PYTHON, PREAMBLE_SYMBOLS, TABLES
from phymodel.gateway import UNCOVERED, Trial, among, in_noise, is_detected, stage_chance
from phymodel.runtime.compiled import inlined, optional

_HEADER_SYMBOLS = 8


@inlined
def stage_end_s(frame: Record, stage: int) -> float:
    symbols = PREAMBLE_SYMBOLS if stage == PREAMBLE else lead_symbols(frame["sf"]) + _HEADER_SYMBOLS
    early_s = min(frame["start_s"] + symbols * frame["symbol_s"], frame["end_s"])
    return frame["end_s"] if stage == WHOLE else early_s


@inlined
def draw_for(frame: Record, gateway: Record, stage: int) -> float:
    """A frame whose header fails is lost, so those two stages share a draw."""
    if stage == PREAMBLE:
        return uniform(derive(frame["key"], draws.PREAMBLE_VERDICTS), gateway["key"])
    return uniform(frame["key"], gateway["key"] * draws.PER_GATEWAY + draws.VERDICT)


@inlined
def detects(radio: Record, frame: Record, signal: Record) -> bool:
    """A frame at an SF that the chip lacks is not detected, however strong it is."""
    lacks = radio["lacking_sfs"] >> frame["sf"] & 1
    return not lacks and is_detected(radio, frame["sf"], signal["snr_db"])


@inlined
def copy_packet(packet: Record, wanted: Record) -> None:
    wanted["sf"], wanted["phy_bytes"] = packet["sf"], packet["phy_bytes"]
    wanted["n_symbols"], wanted["block_symbols"] = packet["n_symbols"], packet["block_symbols"]
    wanted["nibbles"], wanted["header_nibbles"] = packet["nibbles"], packet["header_nibbles"]
    wanted["codewords"], wanted["preamble_symbols"] = packet["codewords"], PREAMBLE_SYMBOLS
    wanted["bandwidth_khz"] = packet["bandwidth_khz"]


@inlined
def describe(state: State, frame: Record, signal: Record, wanted: Record) -> None:
    """Fill in phymodel's `FRAME`. Transmitters too far to be listed have raised the noise."""
    channel = state.channels[frame["channel"]]
    phy_bytes = frame["payload_bytes"] + OVERHEAD_BYTES
    copy_packet(state.packets[UPLINK, channel["bandwidth"], frame["sf"], phy_bytes], wanted)
    wanted["snr_db"] = (
        signal["snr_db"]
        - state.gateway_channels[signal["gateway"], frame["channel"]]["far_noise_db"]
    )
    wanted["phase_std_rad"] = state.gateways[signal["gateway"]]["phase_std_rad"]


@inlined
def verdict(state: State, frame: Record, serial: int, stage: int) -> int:
    """DELIVERED if the frame passes the stage on this link."""
    signal, wanted = at(state.signals, serial), state.wanted[1]
    receiver = state.receivers[state.gateways[signal["gateway"]]["receiver"]]
    if receiver["kind"] == IN_PYTHON:
        return signal["verdicts"][stage]
    if receiver["kind"] != TABLES:
        return _by_threshold(state, receiver, serial)
    describe(state, frame, signal, wanted)
    wanted["phase_std_rad"] *= receiver["model"]["coherent"]
    rule, gateway = state.rules[0]["collision_rule"], state.gateways[signal["gateway"]]
    draw = draw_for(frame, gateway, stage)
    trial = Trial(rule, state.workspace, receiver["model"], stage, wanted, state.wanted, draw)
    outcome = in_noise(trial, state.interferers)
    if outcome == DELIVERED:
        interferers = state.interferers[: _list(state, frame, serial, stage)]
        outcome = among(trial, interferers, draw_for(frame, gateway, WHOLE))
    if outcome == UNCOVERED:
        state.status[0]["uncovered_sf"] = frame["sf"]
        state.status[0]["uncovered_snr_db"] = signal["snr_db"]
        return NOISE
    return outcome


@inlined
def final_cause(state: State, frame: Record, signal: Record) -> int:
    """The cause of a loss that stands as INTERFERENCE or UNEXPLAINED: that, or else NOISE.

    `among` has already tried a frame alone. That leaves those that a model in Python judges, which
    answers stage by stage, and those that a measured link's unexplained loss took unjudged.
    """
    receiver = state.receivers[state.gateways[signal["gateway"]]["receiver"]]
    if receiver["kind"] == IN_PYTHON:
        return NOISE if signal["lost_alone"] else signal["state"]
    if receiver["kind"] != TABLES or not signal["unexplained"]:
        return signal["state"]
    return NOISE if _is_lost_alone(state, frame, signal, receiver["model"]) else signal["state"]


@optional
def _is_lost_alone(state: State, frame: Record, signal: Record, model: Record) -> bool:
    gateway, wanted = state.gateways[signal["gateway"]], state.wanted[0]
    rule, none = state.rules[0]["collision_rule"], state.interferers[:0]
    for stage in (PREAMBLE, WHOLE):
        if stage == WHOLE or gateway["radio"]["searches"]:
            describe(state, frame, signal, wanted)
            wanted["phase_std_rad"] *= model["coherent"]
            draw = draw_for(frame, gateway, stage)
            if draw < stage_chance(rule, state.workspace, model, stage, wanted, none, (draw, draw)):
                return True
    return False


@inlined
def _list(state: State, frame: Record, serial: int, stage: int) -> int:
    until_s = stage_end_s(frame, stage)
    return list_interferers(
        state.signals, state.channels, serial, frame["symbol_s"], until_s, state.interferers
    )


@optional
def _by_threshold(state: State, receiver: Record, serial: int) -> int:
    signals, channels = state.signals, state.channels
    if receiver["kind"] == ALOHA:
        lost = threshold_rules.aloha(signals, channels, serial)
    elif receiver["kind"] == CAPTURE:
        lost = threshold_rules.capture(signals, channels, serial)
    else:
        lost = threshold_rules.energy_rule(signals, channels, serial, receiver["least_sir_db"])
    return INTERFERENCE if lost else DELIVERED
