"""The records and codes that Python and the kernels share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.schema import MAX_CHANNELS, MAX_PAYLOAD_BYTES
from netsim._lorawan.regions import SF_SLOTS
from phymodel import gateway
from phymodel.runtime.compiled import COMPILES

Records = NDArray[Any]
Record = Any

# Compiled code widens a narrow field as it reads it. Plain numpy would overflow in its own type.
_BYTE, _SHORT = ("i1", "i2") if COMPILES else ("i8", "i8")

DELIVERED, OUT_OF_RANGE, GATEWAY_TRANSMITTING, NO_DEMODULATOR, NOISE, INTERFERENCE = range(6)
RECEIVER_BUSY, UNEXPLAINED = 6, 7
OUTCOMES = (*gateway.OUTCOMES[: RECEIVER_BUSY + 1], "unexplained")
"""Those of phymodel's radio that can befall a LoRaWAN uplink, and a measured link's fixed loss."""
NO_OUTCOME = UNHEARD = -1
DOWNLINK_OUTCOMES = ("delivered", "missed_noise", "missed_interference", "missed_device_busy")

# The events of the replay: the ends of a frame's stages and of its reply, and a class C downlink's
# turn and end.
PREAMBLE, HEADER, WHOLE = map(int, gateway.Stage)
REPLY_END, CLASS_C_TURN, CLASS_C_END = range(3, 6)
KIND_SHIFT = 60
"""An event's `order` is its kind, and then its frame or device."""

# What a frame asks of the network server. A raw frame is outside its device's MAC.
RAW, NO_REPLY, REPLY = range(3)

MAX_ATTEMPTS = 16
ADR_HISTORY = 20
POWER_STEP_DB = 2.0
BUDGET_SLOTS = 64
MAX_SUB_BANDS = 6
BANDWIDTHS_KHZ = (125, 250, 500)
NO_SIGNAL = -1
UPLINK, DOWNLINK = range(2)
RX2 = 0
"""Its place among `State.windows`."""

LOGGED_FRAME = np.dtype(
    [
        # The device writes these,
        ("due_s", "f8"),
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("power_dbm", "f8"),
        ("message", "i8"),
        ("device", "i4"),
        ("channel", _SHORT),
        ("payload_bytes", _SHORT),
        ("sf", _BYTE),
        ("first_sf", _BYTE),  # Of its message, which is counted there.
        ("attempt", _BYTE),
        ("nb_trans", _BYTE),
        ("earlier_outcome", _BYTE),  # The message's outcome after the attempts before this one.
        ("request", _BYTE),
        ("counted", "?"),
        # and its resolution these.
        ("outcome", _BYTE),
        ("settled", "?"),  # Whether it and any reply have been judged.
        ("window", _BYTE),  # In which the device got a downlink: 1, 2, or 0 for none.
        ("reply_sent", "?"),  # Whether a downlink was sent.
        ("gateway", "i4"),  # The one that hears it best.
        ("copies", "i4"),
        ("snr_db", "f8"),
        ("listen_s", "f8"),
        ("key", "i8"),
        ("symbol_s", "f8"),
        ("first_signal", "i8"),
        ("signals", "i8"),
    ],
    align=True,
)

GATEWAY_SIGNAL = np.dtype(
    [
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("snr_db", "f8"),  # As the gateway decodes it: what it reports, less its `threshold_db`.
        ("crystal_ppm", "f8"),
        # Among the links of its gateway and cluster: its neighbours, and the latest end before it.
        ("previous", "i8"),
        ("next", "i8"),
        ("latest_end_s", "f8"),
        ("gateway", "i4"),
        ("channel", _SHORT),
        ("sf", _BYTE),
        ("state", _BYTE),
        ("unexplained", "?"),  # Whether a measured link's fixed loss takes it.
        ("verdicts", _BYTE, len(gateway.Stage)),  # From a model in Python,
        ("lost_alone", "?"),  # which also says whether it would be lost with no interferer.
    ],
    align=True,
)
"""A frame as one gateway hears it."""

EVENT = np.dtype([("time_s", "f8"), ("order", "i8")])

STATUS = np.dtype(
    [
        # Serial numbers: of the oldest in the log, and of the next to be logged.
        ("first_frame", "i8"),
        ("next_frame", "i8"),
        ("first_signal", "i8"),
        ("next_signal", "i8"),
        ("first_unsettled", "i8"),  # The first frame that is not settled,
        ("first_unstarted", "i8"),  # and the first that the replay has not reached.
        ("events", "i8"),
        ("deliveries", "i8"),
        ("held_back", "i8"),  # Counted frames, up or down, that a duty cycle kept waiting.
        ("open_messages", "i8"),  # Counted ones that may yet be repeated.
        ("longest_s", "f8"),  # Of all frames so far.
        ("replayed_s", "f8"),  # How far the air has been replayed,
        ("judge_until_s", "f8"),  # how far models in Python are to answer,
        ("judged_s", "f8"),  # and how far they have.
        ("uncovered_sf", "i8"),  # Of a frame that lay outside the tables.
        ("uncovered_snr_db", "f8"),
    ]
)

DEVICE = np.dtype(
    [
        ("key", "i8"),
        ("crystal_ppm", "f8"),
        ("power_dbm", "f8"),
        ("full_power_dbm", "f8"),
        ("period_s", "f8"),
        ("due_s", "f8"),  # Of the first message that is neither sent nor dropped.
        ("arrivals", "i8"),
        ("fell_due", "i8"),  # In the measured time.
        ("dropped", "i8"),
        ("messages", "i8"),
        ("first_path", "i8"),
        ("paths", "i4"),
        ("share_row", "i4"),  # Its row of `State.channel_shares`.
        ("uses_band", "u1", MAX_SUB_BANDS),  # 1 for each sub-band in which it has a share.
        ("adr_ack_count", "i4"),
        ("group", _SHORT),
        ("payload_bytes", _SHORT),
        ("sf", _BYTE),
        ("slowest_sf", _BYTE),
        ("nb_trans", _BYTE),
        ("step", _BYTE),
        # Of the last message and its last frame:
        ("attempt", _BYTE),
        ("outcome", _BYTE),
        ("first_sf", _BYTE),
        ("counted", "?"),
        ("replied", "?"),
        ("message", "i8"),
        ("message_due_s", "f8"),
        ("snr_db", "f4"),  # These two go with `outcome`.
        ("copies", "i4"),
        ("airtime_s", "f8"),  # Of the frame for which `band_free_s` holds.
        ("feedback_s", "f8"),  # The replay must pass this before the device knows how it fared.
        ("windows_end_s", "f8"),  # When RX2 closes, or a longer downlink ends.
        ("retry_s", "f8"),
        ("free_s", "f8"),  # When the device may next transmit.
        ("band_free_s", "f8", MAX_SUB_BANDS),
    ],
    align=True,
)

MAC = np.dtype(
    [
        ("warmup_s", "f8"),
        ("duration_s", "f8"),
        ("jitter_s", "f8"),
        ("windows_s", "f8"),
        ("downlink_period_s", "f8"),
        ("downlink_db", "f8"),  # What the devices' noise figure and bandwidth add to an SNR.
        # The devices' receiver, and by SF the least SNR that it notices: infinite if it lacks that.
        ("model", gateway.MODEL),
        ("min_snr_db", "f8", SF_SLOTS),
        ("downlink_bytes", _SHORT),
        ("poisson", "?"),
        ("drops", "?"),
        ("budget", "?"),
        ("adr", "?"),
        ("adr_repeats", "?"),  # Whether ADR sets `nb_trans`.
        ("class_c", "?"),
        ("served", "?"),  # Whether the server keeps `sessions` for it,
        ("may_get_reply", "?"),  # and whether an unasked reply may come.
        ("request", _BYTE),
        ("retries", _BYTE),
        ("fastest_sf", _BYTE),
        ("bands", "i4"),
        ("duty", "f8", MAX_SUB_BANDS),
        ("channels", "i4"),
        # For each channel: its index and its sub-band.
        ("channel", _SHORT, MAX_CHANNELS),
        ("band", _BYTE, MAX_CHANNELS),
        ("airtime_s", "f8", (SF_SLOTS, MAX_PAYLOAD_BYTES + 1)),
    ],
    align=True,
)
"""The rules of one group of devices."""

BUDGET = np.dtype([("slot", "i8"), ("phase_s", "f8"), ("spent_s", "f4", BUDGET_SLOTS)])
"""A transmitter's airtime in one sub-band, in a ring of minutes that ends at `slot`."""

BOOKING = np.dtype([("start_s", "f8"), ("end_s", "f8"), ("window", "i8")])

_DOWNLINK = np.dtype(
    [
        *BOOKING.descr,
        ("gateway", "i8"),
        ("phy_bytes", "i8"),
        ("key", "i8"),
        ("snr_db", "f8"),
        ("due_s", "f8"),  # Of the application's message in it, if that is counted; else NaN.
    ]
)

_SETTING = np.dtype([("sf", "i8"), ("power_dbm", "f8"), ("nb_trans", "i8")])

SESSION = np.dtype(
    [
        # For ADR: what the last frames were sent with, their SNRs and counters, and what to use.
        ("setting", _SETTING),
        ("history_count", "i8"),
        ("history_db", "f4", ADR_HISTORY),
        ("counters", "i4", ADR_HISTORY),
        ("command", _SETTING),
        ("reply", _DOWNLINK),
        # The application's messages, from the first that has not been sent.
        ("key", "i8"),
        ("due_s", "f8"),
        ("arrivals", "i8"),
        ("fell_due", "i8"),
        ("outcomes", "i8", len(DOWNLINK_OUTCOMES)),
        # For class C.
        ("gateway", "i8"),  # The one that last heard it best, or `UNHEARD`.
        ("turns", "i8"),
        ("held_until_s", "f8"),  # The server knows the device to be busy until then,
        ("busy_until_s", "f8"),  # and it is until then.
        ("class_c_downlink", _DOWNLINK),
    ],
    align=True,
)
"""What the network server keeps for a device."""

DELIVERY = np.dtype([("device", "i8"), ("delay_s", "f8")])
"""Of an application's downlink."""

GATEWAY = np.dtype(
    [
        ("key", "i8"),
        ("receiver", "i8"),
        ("radio", gateway.RADIO),
        ("phase_std_rad", "f8"),
        ("threshold_db", "f8"),  # It decodes as if the SNR were so much lower.
        ("downlink_db", "f8"),  # It takes the gateway's noise figure and antenna out of an SNR.
        ("next_booking_s", "f8"),
        ("bookings", "i8"),
        ("outcomes", "i8", len(OUTCOMES)),
        ("exclusive", "i8"),
        ("downlinks", "i8", 3),  # In RX1, in RX2, and to class C.
        ("transmit_s", "f8"),
        ("band_free_s", "f8", MAX_SUB_BANDS),
    ],
    align=True,
)

GATEWAY_CHANNEL = np.dtype(
    [
        ("last_signal", "i8"),
        ("latest_end_s", "f8"),
        ("far_noise_db", "f8"),
        ("locks", gateway.RADIO_LOCK, SF_SLOTS),
    ]
)
"""One gateway on one channel."""

RECEIVER = np.dtype(
    [("kind", "i8"), ("model", gateway.MODEL), ("least_sir_db", "f8", (SF_SLOTS, SF_SLOTS))]
)

CHANNEL = np.dtype(
    [
        ("frequency_mhz", "f8"),
        ("bandwidth_hz", "f8"),
        ("bandwidth", "i8"),
        ("cluster", "i8"),
        ("rx1", "i8", SF_SLOTS),
    ]
)
"""`bandwidth` is its place among `State.packets`, and `rx1` that of its window by SF.

Channels that overlap, however indirectly, share one chain of links: that of the channel `cluster`.
"""

WINDOW = np.dtype(
    [
        ("frequency_mhz", "f8"),
        ("sf", "i8"),
        ("bandwidth", "i8"),
        ("symbol_s", "f8"),
        ("band", "i8"),
        ("duty", "f8"),
        ("power_dbm", "f8"),  # EIRP, less what a bandwidth over 125 kHz adds to the noise.
        ("empty_s", "f8"),  # How long a device listens for a preamble that does not come.
        ("largest_bytes", "i8"),
    ]
)
"""A frequency and rate for downlinks."""

RULES = np.dtype(
    [
        ("spread_db", "f8"),
        ("channel_spread_db", "f8"),
        ("scattered", "f8"),  # The share of the power that fades: 1 for Rayleigh fading.
        ("adr_margin_db", "f8"),
        ("min_power_dbm", "f8"),
        ("rx1_delay_s", "f8"),
        ("answer_repeats", "?"),
        ("budget", "?"),
        ("collision_rule", "i8"),
        ("adr_rule", "i8"),  # The address of a user's, or 0.
    ],
    align=True,
)


class State(NamedTuple):
    """All that the kernels read and write. `status` and `rules` hold one record each."""

    status: Records
    # The network.
    devices: Records
    sessions: Records
    macs: Records
    paths: Records
    channel_shares: Records  # Rows of weights by channel, by which devices draw theirs.
    # Of a measured network, and else empty: each path's link, and the links' `Traits`.
    path_links: Records
    measured: Records
    measured_channels_db: Records
    gateways: Records
    gateway_channels: Records
    receivers: Records
    channels: Records
    windows: Records
    rules: Records
    # Airtime: by device or gateway and sub-band, and each gateway's recent and coming downlinks.
    device_budgets: Records
    gateway_budgets: Records
    bookings: Records
    # The built-in devices' next steps, the log, and the stages of its frames that have yet to end.
    wakes: Records
    frames: Records
    signals: Records
    events: Records
    deliveries: Records
    # For phymodel: its `FRAME`s by direction, bandwidth, SF and bytes, and workspaces to judge one.
    packets: Records
    workspace: tuple[Any, ...]
    downlink_workspace: tuple[Any, ...]
    wanted: Records  # A scratch copy, and the frame itself.
    interferers: Records
    # With None, `advance` is compiled without its `optional` steps.
    complete: bool | None = True
