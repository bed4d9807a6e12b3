"""Judge one signal at the end of one of its stages, with whichever receiver its gateway has."""

from netsim._engine import draws
from netsim._engine.draws import at_gateway, derive, uniform
from netsim._engine.frame_log import at
from netsim._engine.gateway import threshold_rules
from netsim._engine.gateway.overlaps import lead_symbols, list_interferers
from netsim._engine.records import (
    DELIVERED,
    INTERFERENCE,
    NOISE,
    ON_TRIAL,
    PREAMBLE,
    SCRATCH,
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
    """Return when the frame's preamble, its header or the whole of it ends."""
    if stage == WHOLE:
        return frame["end_s"]
    symbols = PREAMBLE_SYMBOLS if stage == PREAMBLE else lead_symbols(frame["sf"]) + _HEADER_SYMBOLS
    return min(frame["start_s"] + symbols * frame["symbol_s"], frame["end_s"])


@inlined
def draw_for(frame: Record, gateway: Record, stage: int) -> float:
    """Return the uniform draw for a stage at a gateway. The stage fails if its chance exceeds that.

    A frame whose header fails is lost, so the header and the whole frame share a draw.
    """
    if stage == PREAMBLE:
        return uniform(derive(frame["key"], draws.PREAMBLE_VERDICTS), gateway["key"])
    return uniform(frame["key"], at_gateway(gateway["key"], draws.VERDICT))


@inlined
def detects(radio: Record, frame: Record, signal: Record) -> bool:
    """Whether the radio detects the signal. It never does at an SF that its chip lacks."""
    lacks_sf = radio["lacking_sfs"] & (1 << frame["sf"])
    return not lacks_sf and is_detected(radio, frame["sf"], signal["snr_db"])


@inlined
def copy_packet(packet: Record, wanted: Record) -> None:
    """Copy a frame's SF, lengths and coding from one of `State.packets` to `wanted`."""
    wanted["sf"], wanted["phy_bytes"] = packet["sf"], packet["phy_bytes"]
    wanted["n_symbols"], wanted["block_symbols"] = packet["n_symbols"], packet["block_symbols"]
    wanted["nibbles"], wanted["header_nibbles"] = packet["nibbles"], packet["header_nibbles"]
    wanted["codewords"], wanted["preamble_symbols"] = packet["codewords"], PREAMBLE_SYMBOLS
    wanted["bandwidth_khz"] = packet["bandwidth_khz"]


@inlined
def describe_wanted(state: State, frame: Record, signal: Record, wanted: Record) -> None:
    """Write the signal into `wanted`, a `phymodel.gateway.FRAME`.

    Its SNR is lowered by the noise from the paths that are too weak to simulate.
    """
    channel = state.channels[frame["channel"]]
    phy_bytes = frame["payload_bytes"] + OVERHEAD_BYTES
    copy_packet(state.packets[UPLINK, channel["bandwidth"], frame["sf"], phy_bytes], wanted)
    far_noise_db = state.gateway_channels[signal["gateway"], frame["channel"]]["far_noise_db"]
    wanted["snr_db"] = signal["snr_db"] - far_noise_db
    wanted["phase_std_rad"] = state.gateways[signal["gateway"]]["phase_std_rad"]


@inlined
def verdict(state: State, frame: Record, serial: int, stage: int) -> int:
    """Return DELIVERED if the signal `serial` passes the stage, and else NOISE or INTERFERENCE.

    With the tables, noise alone is tried first, which spares most faint signals the search for
    their interferers.
    """
    signal, wanted = at(state.signals, serial), state.wanted[ON_TRIAL]
    receiver = state.receivers[state.gateways[signal["gateway"]]["receiver"]]
    if receiver["kind"] == IN_PYTHON:
        return signal["verdicts"][stage]
    if receiver["kind"] != TABLES:
        return _by_threshold(state, receiver, serial)
    describe_wanted(state, frame, signal, wanted)
    if not receiver["model"]["coherent"]:
        wanted["phase_std_rad"] = 0.0
    rule, gateway = state.rules[0]["collision_rule"], state.gateways[signal["gateway"]]
    draw = draw_for(frame, gateway, stage)
    trial = Trial(rule, state.workspace, receiver["model"], stage, wanted, state.wanted, draw)
    outcome = in_noise(trial, state.interferers)
    if outcome == DELIVERED:
        until_s = stage_end_s(frame, stage)
        count = list_interferers(
            state.signals, state.channels, serial, frame["symbol_s"], until_s, state.interferers
        )
        outcome = among(trial, state.interferers[:count], draw_for(frame, gateway, WHOLE))
    if outcome == UNCOVERED:
        state.status[0]["uncovered_sf"] = frame["sf"]
        state.status[0]["uncovered_snr_db"] = signal["snr_db"]
        return NOISE
    return outcome


@inlined
def final_cause(state: State, frame: Record, signal: Record) -> int:
    """Return the cause of a loss that stands as INTERFERENCE or UNEXPLAINED.

    It becomes NOISE if the same draws lose the frame with no interferer. `among` has already tried
    that for the frames that it judged. This function does it for those of a model in Python, and
    for those that a measured link's fixed loss took unjudged.
    """
    receiver = state.receivers[state.gateways[signal["gateway"]]["receiver"]]
    if receiver["kind"] == IN_PYTHON:
        return NOISE if signal["lost_alone"] else signal["state"]
    if receiver["kind"] != TABLES or not signal["unexplained"]:
        return signal["state"]
    return NOISE if _is_lost_alone(state, frame, signal, receiver["model"]) else signal["state"]


@optional
def _is_lost_alone(state: State, frame: Record, signal: Record, model: Record) -> bool:
    """Whether the signal's draws lose it by the tables with no interferer, at any stage."""
    gateway, wanted = state.gateways[signal["gateway"]], state.wanted[SCRATCH]
    rule, none = state.rules[0]["collision_rule"], state.interferers[:0]
    for stage in (PREAMBLE, WHOLE):
        if stage == WHOLE or gateway["radio"]["searches"]:
            describe_wanted(state, frame, signal, wanted)
            if not model["coherent"]:
                wanted["phase_std_rad"] = 0.0
            draw = draw_for(frame, gateway, stage)
            if draw < stage_chance(rule, state.workspace, model, stage, wanted, none, (draw, draw)):
                return True
    return False


@optional
def _by_threshold(state: State, receiver: Record, serial: int) -> int:
    """Return the verdict of a threshold rule on the whole of the signal `serial`."""
    signals, channels = state.signals, state.channels
    if receiver["kind"] == ALOHA:
        lost = threshold_rules.lost_by_aloha(signals, channels, serial)
    elif receiver["kind"] == CAPTURE:
        lost = threshold_rules.lost_by_capture(signals, channels, serial)
    else:
        lost = threshold_rules.lost_by_energy(signals, channels, serial, receiver["least_sir_db"])
    return INTERFERENCE if lost else DELIVERED
