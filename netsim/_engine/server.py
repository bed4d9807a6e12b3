"""The network server: it answers a frame that has ended, through the best gateway that is free."""

from netsim._engine import draws
from netsim._engine.adr import command
from netsim._engine.draws import fade_db
from netsim._engine.gateways import book, can_transmit
from netsim._engine.log import at
from netsim._engine.records import DELIVERED, RAW, REPLY, Record, State
from phymodel.runtime.compiled import inlined


@inlined
def serve(state: State, frame: Record) -> None:
    """A downlink starts at least 1 s after its uplink ends, so it is booked before any frame that
    it deafens is replayed, and before its device can need to know of it."""
    frame["window"], frame["answered"], frame["listen_s"] = 0, False, 0.0
    if frame["request"] == RAW:
        return
    windows, device = state.windows[frame["channel"], frame["sf"]], state.devices[frame["device"]]
    mac = state.macs[device["group"]]
    frame["listen_s"] = windows[0]["empty_s"] + windows[1]["empty_s"]
    if frame["earlier"] != DELIVERED:
        device["outcome"] = frame["outcome"]
    if frame["outcome"] != DELIVERED:
        return
    sf, power_dbm = int(frame["sf"]), frame["power_dbm"]
    if mac["adr"]:
        sf, power_dbm = command(frame, state.sessions[frame["device"]], mac, state.rules[0])
    changes = sf != frame["sf"] or power_dbm != frame["power_dbm"]
    if (changes or frame["request"] == REPLY) and _reply(state, frame, device, changes):
        device["replied"], device["unanswered"] = True, 0
        device["sf"], device["power_dbm"] = sf, power_dbm


@inlined
def _reply(state: State, frame: Record, device: Record, with_command: bool) -> bool:
    """Send a downlink in the first window that has a gateway, and say whether it arrived."""
    windows = state.windows[frame["channel"], frame["sf"]]
    for number in range(2):
        window = windows[number]
        start_s, airtime_s = (
            frame["end_s"] + window["delay_s"],
            window["airtime_s"][int(with_command)],
        )
        sender = _sender(state, frame, window["band"], start_s, start_s + airtime_s)
        if sender < 0:
            continue
        link = at(state.links, sender)
        gateway, counter = state.gateways[link["gateway"]], link["gateway"] * draws.PER_GATEWAY
        book(gateway, window, start_s, start_s + airtime_s)
        gateway["downlinks"][number] += frame["counted"]
        gateway["transmit_s"] += frame["counted"] * airtime_s
        frame["answered"] = True
        louder_db = gateway["downlink_dbm"] - state.macs[device["group"]]["full_power_dbm"]
        fade = fade_db(state.rules[0], frame["key"], counter + draws.DOWNLINK_FADE)
        if link["mean_snr_db"] + louder_db + fade < window["floor_db"]:
            return False
        frame["window"], frame["listen_s"] = number + 1, airtime_s + number * windows[0]["empty_s"]
        device["free_s"] = max(device["free_s"], start_s + airtime_s)
        return True
    return False


@inlined
def _sender(state: State, frame: Record, band: int, start_s: float, end_s: float) -> int:
    """The link of the strongest gateway that decoded the uplink and is free to answer, or −1."""
    best = -1
    for serial in range(frame["first_link"], frame["first_link"] + frame["links"]):
        link = at(state.links, serial)
        stronger = best < 0 or link["snr_db"] > at(state.links, best)["snr_db"]
        decoded = link["state"] == DELIVERED
        if (
            decoded
            and stronger
            and can_transmit(state.gateways[link["gateway"]], band, start_s, end_s)
        ):
            best = serial
    return best
