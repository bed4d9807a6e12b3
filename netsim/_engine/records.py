"""The records and codes that Python and the kernels share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phymodel import gateway

Records = NDArray[Any]
Record = Any

OUTCOMES = (
    "delivered",
    "out_of_range",
    "gateway_transmitting",
    "no_demodulator",
    "noise",
    "interference",
    "receiver_busy",
)
DELIVERED, OUT_OF_RANGE, GATEWAY_TRANSMITTING, NO_DEMODULATOR, NOISE, INTERFERENCE = range(6)
RECEIVER_BUSY = 6
NO_OUTCOME = -1
PREAMBLE, HEADER, WHOLE = map(int, gateway.Stage)

# What a frame asks of the network server. A raw frame is outside its device's MAC.
RAW, NO_REPLY, REPLY = range(3)

MAX_ATTEMPTS = 16
ADR_HISTORY = 20
POWER_STEP_DB = 2.0
RX_DELAYS_S = (1.0, 2.0)
# Downlinks are booked at most 2 s ahead, and the shortest lasts 10 ms.
_MAX_BOOKINGS = 256
_MAX_SUB_BANDS = 6
_MAX_CHANNELS = 128
MAX_PAYLOAD_BYTES = 242

FRAME = np.dtype(
    [
        # The device writes these,
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("power_dbm", "f8"),
        ("message", "i8"),
        ("device", "i4"),
        ("channel", "i2"),
        ("payload_bytes", "i2"),
        ("sf", "i1"),
        ("attempt", "i1"),
        ("earlier", "i1"),  # The message's outcome after the attempts before this one.
        ("request", "i1"),
        ("counted", "?"),
        ("outcome", "i1"),
        # and its resolution these.
        ("window", "i1"),  # In which the device got a downlink: 1, 2, or 0 for none.
        ("answered", "?"),  # Whether a downlink was sent.
        ("gateway", "i4"),  # The one that hears it best.
        ("copies", "i4"),
        ("snr_db", "f8"),
        ("listen_s", "f8"),
        ("key", "i8"),
        ("symbol_s", "f8"),
        ("first_link", "i8"),
        ("links", "i8"),
    ],
    align=True,
)

LINK = np.dtype(
    [
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("snr_db", "f8"),
        ("crystal_ppm", "f8"),
        # Among the links of its gateway and channel: its neighbours, and the latest end before it.
        ("previous", "i8"),
        ("next", "i8"),
        ("reach_s", "f8"),
        ("mean_snr_db", "f4"),
        ("gateway", "i8"),
        ("sf", "i1"),
        ("state", "i1"),
        ("answers", "i1", len(gateway.Stage)),  # From a model in Python.
    ],
    align=True,
)
"""A frame as one gateway hears it."""

EVENT = np.dtype([("time_s", "f8"), ("order", "i8")])

CLOCK = np.dtype(
    [
        # Serial numbers: of the oldest in the log, and of the next to be logged.
        ("first_frame", "i8"),
        ("frames", "i8"),
        ("first_link", "i8"),
        ("links", "i8"),
        ("first_open", "i8"),  # The first frame with no outcome,
        ("first_unbegun", "i8"),  # and the first that the replay has not reached.
        ("events", "i8"),
        ("open_messages", "i8"),  # Counted ones that may yet be repeated.
        ("horizon_s", "f8"),  # How far the air has been replayed,
        ("asked_s", "f8"),  # how far models in Python are to answer,
        ("answered_s", "f8"),  # and how far they have.
        ("uncovered_sf", "i8"),  # Of a frame that lay outside the tables.
        ("uncovered_snr_db", "f8"),
    ]
)

DEVICE = np.dtype(
    [
        ("key", "i8"),
        ("crystal_ppm", "f8"),
        ("power_dbm", "f8"),
        ("due_s", "f8"),  # Of the first message that is neither sent nor dropped.
        ("arrivals", "i8"),
        ("dropped", "i8"),
        ("messages", "i8"),
        ("first_path", "i8"),
        ("paths", "i4"),
        ("unanswered", "i4"),
        ("group", "i2"),
        ("payload_bytes", "i2"),
        ("sf", "i1"),
        ("step", "i1"),
        # Of the last message and its last frame:
        ("attempt", "i1"),
        ("outcome", "i1"),
        ("counted", "?"),
        ("replied", "?"),
        ("message", "i8"),
        ("end_s", "f8"),
        ("closed_s", "f8"),  # When RX2 closes.
        ("retry_s", "f8"),
        ("free_s", "f8"),  # When the device may next transmit.
        ("band_free_s", "f8", _MAX_SUB_BANDS),
    ],
    align=True,
)

MAC = np.dtype(
    [
        ("warmup_s", "f8"),
        ("duration_s", "f8"),
        ("period_s", "f8"),
        ("jitter_s", "f8"),
        ("windows_s", "f8"),
        ("full_power_dbm", "f8"),
        ("poisson", "?"),
        ("drops", "?"),
        ("adr", "?"),
        ("request", "i1"),
        ("retries", "i1"),
        ("fastest_sf", "i1"),
        ("slowest_sf", "i1"),
        ("power_steps", "i2"),
        ("bands", "i4"),
        ("channels", "i4"),
        # For each channel: its index, its sub-band, and for how long a second on it closes that.
        ("channel", "i2", _MAX_CHANNELS),
        ("band", "i1", _MAX_CHANNELS),
        ("stretch", "f8", _MAX_CHANNELS),
        ("airtime_s", "f8", (13, MAX_PAYLOAD_BYTES + 1)),
    ],
    align=True,
)
"""The rules of one group of devices."""

SESSION = np.dtype(
    [
        ("sf", "i1"),
        ("power_dbm", "f8"),
        ("heard", "i8"),
        ("history_db", "f4", ADR_HISTORY),
    ],
    align=True,
)
"""What the network server remembers of a device, for ADR."""

GATEWAY = np.dtype(
    [
        ("receiver", "i8"),
        ("searches", "?"),  # Whether it must find its frames,
        ("locks", "?"),  # and follows only one at a time on a channel and SF.
        ("takeover_symbols", "f8"),
        ("phase_std_rad", "f8"),
        ("downlink_dbm", "f8"),  # With the noise figures, so that the uplink's SNR gives the rest.
        ("floor_db", "f8", 13),
        ("demodulators", "i8", 2),
        ("busy", "i8", 2),
        ("deaf_until_s", "f8"),
        ("next_booking_s", "f8"),
        ("bookings", "i8"),
        ("outcomes", "i8", len(OUTCOMES)),
        ("exclusive", "i8"),
        ("downlinks", "i8", 2),
        ("transmit_s", "f8"),
        ("band_free_s", "f8", _MAX_SUB_BANDS),
        ("booked_start_s", "f8", _MAX_BOOKINGS),
        ("booked_end_s", "f8", _MAX_BOOKINGS),
    ],
    align=True,
)

LOCK = np.dtype([*gateway.LOCK.descr, ("demodulator", "i8")])
"""phymodel's lock, with the state of its holder, which a takeover passes on."""

EAR = np.dtype([("last_link", "i8"), ("reach_s", "f8"), ("far_noise_db", "f8"), ("locks", LOCK, 6)])
"""One gateway on one channel. `reach_s` is the latest end of its links, and `locks` go by SF."""

RECEIVER = np.dtype([("kind", "i8"), ("model", gateway.MODEL), ("least_sir_db", "f8", (6, 6))])

CHANNEL = np.dtype([("frequency_mhz", "f8"), ("bandwidth_hz", "f8"), ("bandwidth", "i8")])
"""`bandwidth` is its place among `State.packets`."""

WINDOW = np.dtype(
    [
        ("delay_s", "f8"),
        ("band", "i8"),
        ("duty", "f8"),
        ("floor_db", "f8"),  # The least SNR, in the uplink's bandwidth.
        ("empty_s", "f8"),
        ("airtime_s", "f8", 2),  # Without and with an ADR command.
    ],
    align=True,
)
"""A receive window. They are held by the uplink's channel and SF, and then RX1 and RX2."""

RULES = np.dtype(
    [
        ("spread_db", "f8"),
        ("scattered", "f8"),
        ("adr_margin_db", "f8"),
        ("nominal_db", "f8", 13),
        ("collision_rule", "i8"),
    ],
    align=True,
)
"""`scattered` is the share of the power that fades: 0 for none, 1 for Rayleigh fading."""


class State(NamedTuple):
    """All that the kernels read and write. `clock`, `rules` and `wanted` hold one record each."""

    clock: Records
    # The network.
    devices: Records
    sessions: Records
    macs: Records
    paths: Records
    gateways: Records
    ears: Records
    receivers: Records
    channels: Records
    windows: Records
    rules: Records
    # The built-in devices' next steps, the log, and the stages of its frames that have yet to end.
    wakes: Records
    frames: Records
    links: Records
    events: Records
    # For phymodel: its `FRAME`s by bandwidth, SF and payload, its tables, and room to judge one.
    packets: Records
    room: tuple[Any, ...]
    wanted: Records
    met: Records
