"""The log of frames, and of the links on which gateways hear them.

Both are rings, indexed by serial numbers that only grow. The links of one gateway on channels that
overlap are chained in the order of their starts, so a frame meets only those that it can.
"""

from netsim._engine import draws
from netsim._engine.draws import channel_db, fade_db
from netsim._engine.records import Record, Records, State
from phymodel.runtime.compiled import inlined, optional

LOOK_AHEAD_S = 0.02
"""A frame is judged this long after its end: more than half of the longest symbol."""


@inlined
def at(ring: Records, serial: int) -> Record:
    return ring[serial & (ring.size - 1)]


@inlined
def reported_db(state: State, signal: Record) -> float:
    """The SNR that the link's gateway tells the server."""
    return signal["snr_db"] + state.gateways[signal["gateway"]]["threshold_db"]


@inlined
def has_space(state: State, device: Record) -> bool:
    status = state.status[0]
    frames, signals = (
        status["next_frame"] - status["first_frame"],
        status["next_signal"] - status["first_signal"],
    )
    return frames < state.frames.size and signals + device["paths"] <= state.signals.size


@inlined
def log_frame(state: State, frame: Record, device: Record) -> None:
    """Log the next frame, whose device has written its part, and draw its SNR on each path."""
    status, channel = state.status[0], state.channels[frame["channel"]]
    frame["symbol_s"] = (1 << frame["sf"]) / channel["bandwidth_hz"]
    frame["first_signal"], frame["signals"], frame["settled"] = (
        status["next_signal"],
        device["paths"],
        False,
    )
    power_db = frame["power_dbm"] - device["full_power_dbm"]
    for number in range(device["paths"]):
        path, serial = state.paths[device["first_path"] + number], status["next_signal"] + number
        signal, gateway = at(state.signals, serial), path["gateway"]
        rules, gateway_key = state.rules[0], state.gateways[gateway]["key"]
        fade = fade_db(rules, frame["key"], gateway_key * draws.PER_GATEWAY + draws.UPLINK_FADE)
        fade += channel_db(rules, device["key"], gateway_key, channel["frequency_mhz"])
        signal["gateway"], signal["channel"], signal["unexplained"] = (
            gateway,
            frame["channel"],
            False,
        )
        if state.path_links.size:
            fade += _draw_as_measured(state, frame, signal, device["first_path"] + number)
        signal["snr_db"] = (
            path["snr_db"] + power_db + fade - state.gateways[gateway]["threshold_db"]
        )
        signal["crystal_ppm"] = device["crystal_ppm"]
        signal["start_s"], signal["end_s"], signal["sf"] = (
            frame["start_s"],
            frame["end_s"],
            frame["sf"],
        )

        chain = state.gateway_channels[gateway, channel["cluster"]]
        signal["previous"], signal["next"], signal["latest_end_s"] = (
            chain["last_signal"],
            -1,
            chain["latest_end_s"],
        )
        # After a silence the chain starts anew, which spares a visit to a link long out of cache.
        if (
            chain["last_signal"] >= status["first_signal"]
            and chain["latest_end_s"] + LOOK_AHEAD_S > frame["start_s"]
        ):
            at(state.signals, chain["last_signal"])["next"] = serial
        chain["last_signal"], chain["latest_end_s"] = (
            serial,
            max(chain["latest_end_s"], frame["end_s"]),
        )
    status["next_signal"] += device["paths"]
    status["next_frame"] += 1
    status["longest_s"] = max(status["longest_s"], frame["end_s"] - frame["start_s"])


@optional
def _draw_as_measured(state: State, frame: Record, signal: Record, path: int) -> float:
    """Draw whether a measured link's fixed loss takes the frame, and give its deviation in dB."""
    row, gateway_key = state.path_links[path], state.gateways[signal["gateway"]]["key"]
    off_db, signal["unexplained"] = draws.measured_link_draw(
        state.measured[row], frame["key"], draws.MEASURED_UPLINK, gateway_key
    )
    return off_db + state.measured_channels_db[row, frame["channel"]]
