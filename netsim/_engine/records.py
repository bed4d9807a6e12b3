"""The records and codes that Python and the kernels share. The package's docstring has the terms.

A time in `_s` is in simulated seconds from the start of the run, unless it is a duration. A
transmit power in `_dbm` is an EIRP. The fields of the large records are ordered to pack tightly.
"""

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

# What becomes of an uplink: indices of `OUTCOMES`. All but the last are those of phymodel's radio.
DELIVERED, OUT_OF_RANGE, GATEWAY_TRANSMITTING, NO_DEMODULATOR, NOISE, INTERFERENCE = range(6)
RECEIVER_BUSY = 6
UNEXPLAINED = 7  # A measured link loses a fixed share of its frames, whatever their SNR.
OUTCOMES = (*gateway.OUTCOMES[: RECEIVER_BUSY + 1], "unexplained")
NO_OUTCOME = -1

# What becomes of a downlink: indices of `DOWNLINK_OUTCOMES`.
ARRIVED, MISSED_BY_NOISE, MISSED_BY_INTERFERENCE, DEVICE_BUSY = range(4)
DOWNLINK_OUTCOMES = ("delivered", "missed_noise", "missed_interference", "missed_device_busy")

# The kinds of event in the replay. The first three are the ends of a frame's stages, and the fourth
# that of its reply. At a class C device's *turn*, the server tries to send it a downlink.
PREAMBLE, HEADER, WHOLE = map(int, gateway.Stage)
REPLY_END, CLASS_C_TURN, CLASS_C_END = range(3, 6)

# A frame's `request` to the network server. A raw frame bypasses its device's MAC, and opens no
# windows. REPLY stands for a confirmed message, or for the ADRACKReq bit.
RAW, NO_REPLY, REPLY = range(3)

UNHEARD = -1  # In place of a gateway's index.
NO_SIGNAL = -1  # In place of a signal's serial number.
RX2 = 0  # Its index in `State.windows`.
UPLINK, DOWNLINK = range(2)  # The first index of `State.packets`.
BANDWIDTHS_KHZ = (125, 250, 500)  # The second index of `State.packets` is the place in this.
SCRATCH, ON_TRIAL = range(2)  # The two records of `State.wanted`.

MAX_ATTEMPTS = 16  # The most frames of one message.
MAX_SUB_BANDS = 6
ADR_HISTORY = 20  # The messages that the server remembers for ADR.
POWER_STEP_DB = 2.0  # One step of LoRaWAN's TXPower.
BUDGET_SLOTS = 64  # The minutes that a `BUDGET` remembers: at least 61.

LOGGED_FRAME = np.dtype(
    [
        # The device writes these as it sends.
        ("due_s", "f8"),  # When its message fell due.
        ("start_s", "f8"),  # When its preamble begins.
        ("end_s", "f8"),  # When its last symbol ends.
        ("power_dbm", "f8"),  # Its EIRP.
        ("message", "i8"),  # The device's number for the message: −1 if that began before the run.
        ("device", "i4"),  # An index of `State.devices`.
        ("channel", _SHORT),  # An index of `State.channels`.
        ("payload_bytes", _SHORT),  # The application's bytes, without LoRaWAN's overhead.
        ("sf", _BYTE),  # Its spreading factor.
        ("first_sf", _BYTE),  # The SF of the message's first frame, under which the message counts.
        ("attempt", _BYTE),  # 0 for the message's first frame, 1 for its first repeat, and so on.
        ("nb_trans", _BYTE),  # The device's NbTrans at the time.
        ("earlier_outcome", _BYTE),  # The message's outcome before this attempt, or NO_OUTCOME.
        ("request", _BYTE),  # RAW, NO_REPLY or REPLY.
        ("counted", "?"),  # Whether its message began in the measured time.
        # The replay writes these.
        ("outcome", _BYTE),  # One of the `OUTCOMES`: its fate at its `gateway`.
        ("settled", "?"),  # Whether it and any reply have been judged.
        ("window", _BYTE),  # 1 or 2 if the device got a downlink in RX1 or RX2, and else 0.
        ("reply_sent", "?"),  # Whether a gateway sent a downlink in reply.
        ("gateway", "i4"),  # The gateway that hears it best: see `merge_outcomes`.
        ("copies", "i4"),  # How many gateways decoded it.
        ("snr_db", "f8"),  # The SNR that its `gateway` reports.
        ("listen_s", "f8"),  # How long the device's receiver was on for its windows.
        # These are written as it is logged.
        ("key", "i8"),  # The key of its random draws.
        ("symbol_s", "f8"),  # The duration of one symbol.
        ("first_signal", "i8"),  # The serial number of its first signal.
        ("signals", "i8"),  # How many it has: one on each path of its device.
    ],
    align=True,
)
"""One uplink frame."""

GATEWAY_SIGNAL = np.dtype(
    [
        ("start_s", "f8"),  # The frame's start.
        ("end_s", "f8"),  # The frame's end.
        ("snr_db", "f8"),  # The SNR that the gateway reports, less the gateway's `threshold_db`.
        ("crystal_ppm", "f8"),  # The error of the device's carrier frequency.
        # The signals of one gateway and one cluster of channels form a chain, by their starts.
        ("previous", "i8"),  # The serial number of the one before it in that chain, or NO_SIGNAL.
        ("next", "i8"),  # That of the one after it, or NO_SIGNAL if none follows soon.
        ("latest_end_s", "f8"),  # The latest end of any signal before it in that chain.
        ("gateway", "i4"),  # An index of `State.gateways`.
        ("channel", _SHORT),  # An index of `State.channels`.
        ("sf", _BYTE),  # The frame's spreading factor.
        ("state", _BYTE),  # Its outcome, or from `gateway.SOUGHT` up how far the radio has got.
        ("unexplained", "?"),  # Whether a measured link's fixed loss takes it.
        # Only a model in Python writes these.
        ("verdicts", _BYTE, len(gateway.Stage)),  # By stage: DELIVERED, NOISE or INTERFERENCE.
        ("lost_alone", "?"),  # Whether the same draws would lose it with no interferer.
    ],
    align=True,
)
"""One frame as it arrives at one gateway."""

EVENT = np.dtype(
    [
        ("time_s", "f8"),  # When it happens.
        ("order", "i8"),  # It breaks ties. It is a device in `wakes`, and else an `event_order`.
    ]
)
"""An entry of a heap."""

RUN_STATUS = np.dtype(
    [
        # Serial numbers in the log.
        ("first_frame", "i8"),  # The oldest frame that is kept.
        ("next_frame", "i8"),  # The next frame to be logged.
        ("first_signal", "i8"),  # The oldest signal that is kept.
        ("next_signal", "i8"),  # The next signal to be logged.
        ("first_unsettled", "i8"),  # The first frame that is not yet `settled`.
        ("first_unstarted", "i8"),  # The first frame whose start the replay has not reached.
        # Counts.
        ("events", "i8"),  # The entries in use of `State.events`.
        ("deliveries", "i8"),  # The entries in use of `State.deliveries`.
        ("held_back", "i8"),  # The counted frames, up or down, that a duty cycle kept waiting.
        ("open_messages", "i8"),  # The counted messages that may yet be repeated.
        # Times.
        ("longest_s", "f8"),  # The longest airtime of any frame so far.
        ("replayed_s", "f8"),  # The replay has handled all events before this.
        ("judge_until_s", "f8"),  # The replay needs the verdicts of models in Python up to this.
        ("judged_s", "f8"),  # It has them up to this.
        # A kernel cannot raise a clear error, so it notes a frame that lay outside the tables.
        ("uncovered_sf", "i8"),  # That frame's SF, or 0 if there was none.
        ("uncovered_snr_db", "f8"),  # That frame's SNR.
    ]
)
"""How far the run has got."""

DEVICE = np.dtype(
    [
        ("key", "i8"),  # The key of its random draws.
        ("crystal_ppm", "f8"),  # The error of its carrier frequency.
        ("power_dbm", "f8"),  # Its present EIRP.
        ("full_power_dbm", "f8"),  # The EIRP that it starts with, and that its paths' SNRs assume.
        ("period_s", "f8"),  # The mean time between messages: infinite under a user's process.
        ("due_s", "f8"),  # When the first message falls due that is neither sent nor dropped.
        ("arrivals", "i8"),  # The number of the next due time to be drawn.
        ("fell_due", "i8"),  # The messages that fell due in the measured time.
        ("dropped", "i8"),  # Those of them that it dropped because it was busy.
        ("messages", "i8"),  # The messages that it has sent since time 0.
        ("first_path", "i8"),  # The index of its first path in `State.paths`.
        ("paths", "i4"),  # How many paths it has.
        ("share_row", "i4"),  # Its row of `State.channel_shares`.
        ("uses_band", "u1", MAX_SUB_BANDS),  # 1 for each of its group's sub-bands that it uses.
        ("adr_ack_count", "i4"),  # ADR_ACK_CNT: its messages since the last downlink, under ADR.
        ("group", _SHORT),  # An index of `State.macs`.
        ("payload_bytes", _SHORT),  # The application's bytes in each message.
        ("sf", _BYTE),  # Its present spreading factor.
        ("slowest_sf", _BYTE),  # The highest SF that it may use for its payload.
        ("nb_trans", _BYTE),  # NbTrans: how many frames it sends for an unconfirmed message.
        ("step", _BYTE),  # What a built-in device does when it next wakes: see `mac.wake`.
        # These describe its last message.
        ("attempt", _BYTE),  # The `attempt` of the last frame.
        ("outcome", _BYTE),  # One of the `OUTCOMES` as far as the replay has got, or NO_OUTCOME.
        ("first_sf", _BYTE),  # The SF of the first frame.
        ("counted", "?"),  # Whether the message began in the measured time.
        ("replied", "?"),  # Whether the device got a downlink after the last frame.
        ("message", "i8"),  # The message's number.
        ("message_due_s", "f8"),  # When it fell due.
        ("snr_db", "f4"),  # The SNR of the frame that set `outcome`.
        ("copies", "i4"),  # How many gateways decoded that frame.
        # These say when it may go on.
        ("airtime_s", "f8"),  # The airtime of the frame for which `band_free_s` holds.
        ("feedback_s", "f8"),  # It knows how its last frame fared once the replay has passed this.
        ("windows_end_s", "f8"),  # When RX2 closes, or a longer downlink ends.
        ("retry_s", "f8"),  # When the last frame is to be repeated, if no downlink comes.
        ("free_s", "f8"),  # When it may next transmit, by its windows and its duty cycle.
        ("band_free_s", "f8", MAX_SUB_BANDS),  # When each sub-band's duty cycle next lets it.
    ],
    align=True,
)
"""One end device."""

MAC = np.dtype(
    [
        ("warmup_s", "f8"),  # The start of the measured time.
        ("duration_s", "f8"),  # The end of the measured time.
        ("jitter_s", "f8"),  # The most by which a periodic message is late.
        ("windows_s", "f8"),  # The time from an uplink's end until an empty RX2 closes.
        ("downlink_period_s", "f8"),  # The mean time between the application's downlinks, or inf.
        ("downlink_db", "f8"),  # The devices' term of a downlink's SNR: see `downlinks._gain_db`.
        ("model", gateway.MODEL),  # The devices' receiver.
        ("min_snr_db", "f8", SF_SLOTS),  # By SF, the least SNR that it detects: inf if it lacks it.
        ("downlink_bytes", _SHORT),  # The application's bytes in each downlink.
        ("poisson", "?"),  # Whether messages fall due at random, and not periodically.
        ("drops", "?"),  # Whether a message that finds its device busy is dropped, and not queued.
        (
            "budget",
            "?",
        ),  # Whether the duty cycle is a `BUDGET`, and not a silence after each frame.
        ("adr", "?"),  # Whether ADR sets the SF and the power.
        ("adr_repeats", "?"),  # Whether ADR sets `nb_trans` too.
        ("class_c", "?"),  # Whether the devices are of class C, and not of class A.
        ("served", "?"),  # Whether the server ever sends them a downlink.
        ("may_get_reply", "?"),  # Whether a reply may come to a frame that asked for none.
        ("request", _BYTE),  # REPLY for confirmed messages, and else NO_REPLY.
        ("retries", _BYTE),  # The most repeats of a confirmed message.
        ("fastest_sf", _BYTE),  # The lowest SF that the built-in ADR chooses.
        # The group numbers its own sub-bands, and its own channels: its *choices*.
        ("bands", "i4"),  # How many sub-bands it uses.
        ("duty", "f8", MAX_SUB_BANDS),  # The duty cycle of each, as a share: 1 if there is none.
        ("channels", "i4"),  # How many channels it uses.
        ("channel", _SHORT, MAX_CHANNELS),  # By choice, an index of `State.channels`.
        ("band", _BYTE, MAX_CHANNELS),  # By choice, the group's number for the sub-band.
        # By [SF, payload bytes], a frame's airtime: 0 if that frame is not allowed.
        ("airtime_s", "f8", (SF_SLOTS, MAX_PAYLOAD_BYTES + 1)),
    ],
    align=True,
)
"""The rules of one group of devices."""

BUDGET = np.dtype(
    [
        ("slot", "i8"),  # The number of the last minute in which airtime was spent.
        ("phase_s", "f8"),  # When minute 0 begins.
        ("spent_s", "f4", BUDGET_SLOTS),  # The airtime of each minute up to `slot`, in a ring.
    ]
)
"""The airtime that one transmitter has lately spent in one sub-band."""

BOOKING = np.dtype(
    [
        ("start_s", "f8"),  # When its preamble begins.
        ("end_s", "f8"),  # When its last symbol ends.
        ("window", "i8"),  # An index of `State.windows`.
    ]
)
"""A downlink in its gateway's schedule."""

_DOWNLINK = np.dtype(
    [
        *BOOKING.descr,
        ("gateway", "i8"),  # The gateway that sends it.
        ("phy_bytes", "i8"),  # Its length, with LoRaWAN's overhead.
        ("key", "i8"),  # The key of its random draws.
        ("snr_db", "f8"),  # Its SNR at the device.
        ("due_s", "f8"),  # When the application's message in it fell due: NaN if none is counted.
    ]
)
"""A downlink on its way to a device."""

_SETTING = np.dtype([("sf", "i8"), ("power_dbm", "f8"), ("nb_trans", "i8")])
"""What ADR controls: a device's spreading factor, its EIRP and its NbTrans."""

SESSION = np.dtype(
    [
        # For ADR.
        ("setting", _SETTING),  # What the messages in the history were sent with.
        ("history_count", "i8"),  # How many messages have arrived with that setting.
        ("history_db", "f4", ADR_HISTORY),  # The SNRs of the last of those, in a ring.
        ("counters", "i4", ADR_HISTORY),  # Their numbers (FCnt), in the same ring.
        ("command", _SETTING),  # What the device should use.
        ("reply", _DOWNLINK),  # The downlink that answers its last frame.
        # For the application's messages.
        ("key", "i8"),  # The key of their random draws.
        ("due_s", "f8"),  # When the first unsent one falls due: infinite if there are none.
        ("arrivals", "i8"),  # How many due times have been drawn.
        ("fell_due", "i8"),  # How many fell due in the measured time.
        ("outcomes", "i8", len(DOWNLINK_OUTCOMES)),  # The counted ones, by their outcome.
        # For class C.
        ("gateway", "i8"),  # The gateway that last heard the device best, or UNHEARD.
        ("turns", "i8"),  # How often the server has tried to send to it.
        ("held_until_s", "f8"),  # The server knows the device to be busy until this.
        ("busy_until_s", "f8"),  # The device is busy until this, with uplinks that were lost too.
        ("class_c_downlink", _DOWNLINK),  # The last downlink outside its receive windows.
    ],
    align=True,
)
"""What the network server keeps for one device."""

DELIVERY = np.dtype(
    [
        ("device", "i8"),  # An index of `State.devices`.
        ("delay_s", "f8"),  # The time from falling due to the downlink's end.
    ]
)
"""One of the application's downlinks that has reached its device."""

GATEWAY = np.dtype(
    [
        ("key", "i8"),  # The number that stands for it in random draws.
        ("receiver", "i8"),  # An index of `State.receivers`.
        ("radio", gateway.RADIO),  # Its demodulators, and until when it is deaf.
        ("phase_std_rad", "f8"),  # The deviation of its phase error, if it is coherent.
        ("threshold_db", "f8"),  # It decodes as if the SNR were so much lower.
        ("downlink_db", "f8"),  # Its noise figure less its antenna's gain: see `_gain_db`.
        ("next_booking_s", "f8"),  # The start of its next downlink, or inf.
        ("bookings", "i8"),  # The entries in use of its row of `State.bookings`.
        ("outcomes", "i8", len(OUTCOMES)),  # The counted frames, by their outcome here.
        ("exclusive", "i8"),  # The counted frames that no other gateway decoded.
        ("downlinks", "i8", 3),  # Its counted downlinks in RX1, in RX2, and to class C.
        ("transmit_s", "f8"),  # The airtime of those.
        ("band_free_s", "f8", MAX_SUB_BANDS),  # When the silence in each sub-band ends.
    ],
    align=True,
)
"""One gateway."""

GATEWAY_CHANNEL = np.dtype(
    [
        # These two are kept only for the first channel of a cluster.
        ("last_signal", "i8"),  # The serial number of the last signal in the chain, or NO_SIGNAL.
        ("latest_end_s", "f8"),  # The latest end of any signal in the chain.
        ("far_noise_db", "f8"),  # By how much the paths too weak to simulate raise the noise.
        ("locks", gateway.RADIO_LOCK, SF_SLOTS),  # By SF, the frame that the radio follows.
    ]
)
"""One gateway on one channel."""

RECEIVER = np.dtype(
    [
        ("kind", "i8"),  # How it judges: one of the kinds in `_reception`.
        ("model", gateway.MODEL),  # For TABLES, phymodel's receiver.
        # For ENERGY, the least SIR that a frame survives, by [its SF, the interferer's SF].
        ("least_sir_db", "f8", (SF_SLOTS, SF_SLOTS)),
    ]
)
"""One kind of receiver, which many gateways may have."""

CHANNEL = np.dtype(
    [
        ("frequency_mhz", "f8"),  # Its centre.
        ("bandwidth_hz", "f8"),  # Its width.
        ("bandwidth", "i8"),  # The same, as an index of `BANDWIDTHS_KHZ`.
        ("cluster", "i8"),  # The first channel that it overlaps, directly or through others.
        ("rx1", "i8", SF_SLOTS),  # By the uplink's SF, the index of its RX1 in `State.windows`.
    ]
)
"""One uplink channel. The channels of one cluster share a chain of signals at each gateway."""

WINDOW = np.dtype(
    [
        ("frequency_mhz", "f8"),  # The centre of its channel.
        ("sf", "i8"),  # Its spreading factor.
        ("bandwidth", "i8"),  # An index of `BANDWIDTHS_KHZ`.
        ("symbol_s", "f8"),  # The duration of one symbol.
        ("band", "i8"),  # An index of the region's sub-bands.
        ("duty", "f8"),  # The gateways' duty cycle there, as a share: 1 if there is none.
        ("power_dbm", "f8"),  # The EIRP, less what a bandwidth over 125 kHz adds to the noise.
        ("empty_s", "f8"),  # How long a device listens for a preamble that does not come.
        ("largest_bytes", "i8"),  # The largest application payload at this rate.
    ]
)
"""A frequency and data rate for downlinks."""

RULES = np.dtype(
    [
        ("spread_db", "f8"),  # The standard deviation of the SNR from frame to frame.
        ("channel_spread_db", "f8"),  # That of a path's mean SNR from channel to channel.
        ("scattered", "f8"),  # The share of the power that fades: 1 for Rayleigh fading.
        ("adr_margin_db", "f8"),  # The margin over the nominal SNR that ADR keeps.
        ("min_power_dbm", "f8"),  # The lowest EIRP that ADR sets.
        ("rx1_delay_s", "f8"),  # The time from an uplink's end to RX1.
        ("answer_repeats", "?"),  # Whether a confirmed message's repeats are acknowledged again.
        ("budget", "?"),  # Whether the gateways' duty cycle is a `BUDGET`.
        ("collision_rule", "i8"),  # The address of phymodel's compiled collision rule.
        ("adr_rule", "i8"),  # The address of the callback to a user's ADR rule, or 0.
    ],
    align=True,
)
"""What holds for the whole network."""


class State(NamedTuple):
    """All that the kernels read and write."""

    status: Records  # One STATUS.

    # The network.
    devices: Records  # A DEVICE for each.
    sessions: Records  # A SESSION for each device, or none if the run has no downlinks.
    macs: Records  # A MAC for each group.
    paths: Records  # The PATHs of all devices, one device after another.
    channel_shares: Records  # By [row, channel], the weights with which devices draw a channel.
    # These three are empty unless the network was fitted to a log.
    path_links: Records  # By path, its index in the next two.
    measured: Records  # The LINK_TRAITS of each measured link.
    measured_channels_db: Records  # By [link, channel], the mean SNR less the link's.
    gateways: Records  # A GATEWAY for each.
    gateway_channels: Records  # A GATEWAY_CHANNEL by [gateway, channel].
    receivers: Records  # A RECEIVER for each kind in the fleet.
    channels: Records  # A CHANNEL for each.
    windows: Records  # A WINDOW for RX2, and for each different RX1.
    rules: Records  # One record of RULES.

    # Airtime. The budgets have no sub-bands under the rule of silence.
    device_budgets: Records  # A BUDGET by [device, its group's sub-band].
    gateway_budgets: Records  # A BUDGET by [gateway, the region's sub-band].
    bookings: Records  # By [gateway, slot], the BOOKINGs of recent and coming downlinks.

    # What has happened, and what is to come.
    wakes: Records  # A heap of EVENTs: the next step of each built-in device.
    frames: Records  # A ring of LOGGED_FRAMEs.
    signals: Records  # A ring of GATEWAY_SIGNALs.
    events: Records  # A heap of EVENTs: those that the replay has yet to handle.
    deliveries: Records  # The DELIVERY records that Python has yet to collect.

    # What phymodel needs to judge one frame.
    packets: Records  # A `gateway.FRAME` by [direction, bandwidth, SF, PHY bytes], with no SNR.
    workspace: tuple[Any, ...]  # The scenario's tables, and space to work in.
    downlink_workspace: tuple[Any, ...]  # The same with the shipped tables.
    wanted: Records  # Two `gateway.FRAME`s: a SCRATCH copy, and the frame that is ON_TRIAL.
    interferers: Records  # Space for that frame's `gateway.INTERFERER`s.

    complete: bool | None = True  # With None, `advance` is compiled without its `optional` steps.
