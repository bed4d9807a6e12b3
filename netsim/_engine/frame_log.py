"""The log of frames, and of their signals at the gateways.

Both are rings, indexed by serial numbers that only grow. The signals at one gateway on channels
that overlap are chained in the order of their starts, so that the search for a frame's interferers
visits only those that it can meet.
"""

from netsim._engine import draws
from netsim._engine.draws import at_gateway, channel_db, fade_db, measured_link_draw
from netsim._engine.records import NO_SIGNAL, Record, Records, State
from phymodel.runtime.compiled import inlined, optional

LOOK_AHEAD_S = 0.02
"""The replay stays this far behind the present, which is more than half of the longest symbol. A
model in Python is shown the frames that start up to half a symbol after the one that it judges."""


@inlined
def at(ring: Records, serial: int) -> Record:
    """Return the record with this serial number. The size of the ring is a power of two."""
    return ring[serial & (ring.size - 1)]


@inlined
def reported_db(state: State, signal: Record) -> float:
    """Return the SNR that the signal's gateway reports to the server."""
    return signal["snr_db"] + state.gateways[signal["gateway"]]["threshold_db"]


@inlined
def has_space(state: State, device: Record) -> bool:
    """Whether the log can take one more frame of this device, with all of its signals."""
    status = state.status[0]
    frames = status["next_frame"] - status["first_frame"]
    signals = status["next_signal"] - status["first_signal"]
    return frames < state.frames.size and signals + device["paths"] <= state.signals.size


@inlined
def log_frame(state: State, frame: Record, device: Record) -> None:
    """Log the next frame, whose device has written its part, and draw its signal on each path.

    A signal's SNR is its path's mean at full power, less the dB by which the device has lowered its
    power, plus the frame's fading, plus the path's deviation on this channel.
    """
    status, rules, channel = state.status[0], state.rules[0], state.channels[frame["channel"]]
    frame["symbol_s"] = (1 << frame["sf"]) / channel["bandwidth_hz"]
    frame["first_signal"], frame["signals"] = status["next_signal"], device["paths"]
    frame["settled"] = False
    power_db = frame["power_dbm"] - device["full_power_dbm"]
    for number in range(device["paths"]):
        path_index, serial = device["first_path"] + number, status["next_signal"] + number
        path, signal = state.paths[path_index], at(state.signals, serial)
        gateway = state.gateways[path["gateway"]]
        signal["gateway"], signal["channel"] = path["gateway"], frame["channel"]
        signal["start_s"], signal["end_s"] = frame["start_s"], frame["end_s"]
        signal["sf"], signal["crystal_ppm"] = frame["sf"], device["crystal_ppm"]
        signal["unexplained"] = False
        deviation_db = fade_db(rules, frame["key"], at_gateway(gateway["key"], draws.UPLINK_FADE))
        deviation_db += channel_db(rules, device["key"], gateway["key"], channel["frequency_mhz"])
        if state.path_links.size:
            deviation_db += _draw_on_measured_link(state, frame, signal, path_index)
        signal["snr_db"] = path["snr_db"] + power_db + deviation_db - gateway["threshold_db"]

        chain = state.gateway_channels[path["gateway"], channel["cluster"]]
        signal["previous"], signal["next"] = chain["last_signal"], NO_SIGNAL
        signal["latest_end_s"] = chain["latest_end_s"]
        # After a silence the chain starts anew, which spares a visit to a signal long out of cache.
        last_is_logged = chain["last_signal"] >= status["first_signal"]
        if last_is_logged and chain["latest_end_s"] + LOOK_AHEAD_S > frame["start_s"]:
            at(state.signals, chain["last_signal"])["next"] = serial
        chain["last_signal"] = serial
        chain["latest_end_s"] = max(chain["latest_end_s"], frame["end_s"])
    status["next_signal"] += device["paths"]
    status["next_frame"] += 1
    status["longest_s"] = max(status["longest_s"], frame["end_s"] - frame["start_s"])


@optional
def _draw_on_measured_link(state: State, frame: Record, signal: Record, path_index: int) -> float:
    """Draw whether a measured link's fixed loss takes the signal; return its deviation in dB."""
    link, gateway_key = state.path_links[path_index], state.gateways[signal["gateway"]]["key"]
    deviation_db, signal["unexplained"] = measured_link_draw(
        state.measured[link], frame["key"], draws.MEASURED_UPLINK, gateway_key
    )
    return deviation_db + state.measured_channels_db[link, frame["channel"]]
