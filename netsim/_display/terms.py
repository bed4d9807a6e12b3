"""Each term that a report shows, in plain words."""

from collections.abc import Iterable

from netsim._display.points import WITHOUT
from phymodel.gateway import DEFAULT_RECEIVER

_TODAYS_GATEWAY = f"Today's gateway: a model of Semtech's {DEFAULT_RECEIVER.upper()} chip."
_OTHER_CHIP = "A model of the chip of this name, from the figures in its data file."
_ANY_CHIP = (
    "On each channel and SF, a chip locks on to one frame at a time. It does not use the signal's "
    "phase."
)
_RECEIVERS = {
    "noncoherent": "A receiver that picks each symbol by the signal's strength alone, as LoRa "
    "receivers usually do. It finds frames as reception.synchronisation says.",
    "coherent": "A receiver that also uses the signal's phase, and so stands more noise and "
    "interference than one that does not. Its synchronisation is the scenario's.",
    "aloha": "A rule of thumb: a frame is lost if any other frame of its SF overlaps it.",
    "capture": "The rule of the LoRaSim simulator: a frame survives overlaps of its own SF if it "
    "is 6 dB stronger than each, or if they touch only the start of a preamble.",
    "energy_goursaud": "The rule of the ns-3 simulator: a frame is lost if the interfering energy "
    "of some SF passes a threshold. These thresholds are Goursaud's.",
    "energy_croce": "The ns-3 simulator's rule on each SF's interfering energy, with the "
    "thresholds of Croce et al.",
    "mixed": "Each gateway has the receiver that the scenario names for it.",
}
_OWN_RECEIVER = "A reception model of the user's own."

_CAUSES = {
    "out of range": "The frame was too weak for any gateway to detect.",
    "gateway transmitting": "The gateway was sending a downlink, and cannot listen while it does.",
    "receiver busy": "The gateway was locked on another frame of the same channel and SF, or such "
    "a frame took it over.",
    "no demodulator": "A gateway has only so many demodulators, and all were in use.",
    "noise": "The frame was in range, but noise alone would have destroyed it.",
    "interference": "Other frames overlapped the frame and destroyed it. Alone, it would have "
    "arrived.",
    "unexplained": "A fitted network's log lost this share of frames whatever their strength, as "
    "in an outage or an incomplete export. Other networks have no such loss.",
}

_COLUMNS = {
    "receiver": "The model of the gateways' radio. All are tried on the same devices and traffic.",
    "baseline": "The receiver that the row's receiver is compared with.",
    "group": "A set of devices with the same settings, named in the scenario.",
    "sf": "The spreading factor. A frame counts under the one that it was sent with, and a device "
    "under each that it used.",
    "devices": "How many devices there are. For a capacity, the most that keep the target "
    "delivery ratio.",
    "count": "Of the numbers of devices that were tried, the one whose delivery came nearest to "
    "the target. The losses are those of that number.",
    "seeds": "How many times the simulation was repeated, each with new random positions, traffic "
    "and fading.",
    "sent": "Messages that went on the air at least once.",
    "delivered": "Messages that at least one gateway decoded, in any attempt.",
    "pdr": "The packet delivery ratio: delivered over sent. 1 means that all arrived. It leaves "
    "out the messages that were never sent, and is always rounded down.",
    "never sent": "The share of the messages that fell due and did not go on the air, because the "
    "device was busy or had used up its allowed airtime. If it is high, a good pdr misleads. For a "
    "capacity, it is taken at about that number of devices.",
    "delay s": "The mean time, in seconds, from when a message falls due until it is received.",
    "p95 s": "The delay, in seconds, that 95% of the delivered messages stay within.",
    "bit/s": "Throughput: the bits of application data delivered each second, by all together.",
    "fairness": "Jain's index of the devices' chances of delivery. It is 1 if all fare alike, and "
    "0.5 if half of them get everything through and the rest nothing.",
    "J/device": "The energy, in joules, that a device's radio used in the measured time.",
    "mJ/byte": "The radios' energy, in millijoules, for each byte of data delivered.",
    "battery days": "How long an ideal battery lasts at the devices' mean current.",
    "confirmed pdr": "The delivery ratio of fresh runs with that many devices, on seeds that the "
    "search did not use. A count is given only if this is within its noise of the target.",
    "headroom": "The capacity over the present number of the devices that grow: 2 means that "
    "twice as many fit, and under 1 that there are too many already.",
    "gain": "This receiver's capacity over the baseline's: 2 means twice as many devices. It is "
    "the gain of coherence only for coherent over noncoherent.",
    "coverage": "The delivery ratio with next to no traffic, when only distance and noise lose "
    "messages. A target above it cannot be met.",
    "unloaded pdr": "The delivery ratio with next to no traffic, when only distance, noise and the "
    "log's unexplained losses take messages. A target above it cannot be met.",
    "difference": "The receiver's pdr minus the baseline's, on the same seeds. Above 0, the "
    "receiver is the better.",
    "points lost": "The delivery ratio with all gateways minus that without these, on the same "
    "seeds, in percentage points. From 99% to 98% is 1 point.",
    "queue growth": "By how many messages the queues of application downlinks grew in the "
    "measured time. It is below 0 if they shrank.",
    "gateway": "The gateway's number, from 0.",
    "name": "The gateway's name in the scenario or in its file of positions.",
    "model": "The receiver that this gateway has.",
    "detected": "Frames that were strong enough for this gateway to notice.",
    "decoded": "Frames that this gateway received without error.",
    "share of frames": "The frames that this gateway decoded, over all that devices sent.",
    "hole": "A circle in which devices miss the target, numbered as on the map. The devices' "
    "shortfalls add up to the most in hole 1, so that is the first place to try another gateway.",
    "latitude": "The latitude of the hole's centre, in degrees north.",
    "longitude": "The longitude of the hole's centre, in degrees east.",
    "x_m": "How far east the hole's centre lies on the map, in metres.",
    "y_m": "How far north the hole's centre lies on the map, in metres.",
    "within m": "The hole's radius, in metres.",
    "devices under": "The devices in the hole whose chance of delivery is under the target, and "
    "that are in no worse hole.",
    "their chance": "The mean chance of delivery of those devices.",
    "decoded only here": "Frames that no other gateway decoded.",
}

_BASICS = {
    "message, frame": "A message is the data that a device has to send. A frame is one "
    "transmission of it, so a message that is repeated takes several.",
    "SF": "The spreading factor, 5 to 12. A higher one reaches further, and takes about twice as "
    "long on the air for each step.",
    "preamble": "The start of a frame, by which a receiver finds it.",
    "downlink": "A frame from a gateway to a device, such as an acknowledgement.",
    "shadowing, fading": "Random changes in a signal's strength: from place to place, as behind "
    "buildings, and from frame to frame.",
    "duty cycle": "The share of the time for which a region's rules let a radio transmit.",
    "synchronisation": "How a receiver finds frames. With single, it locks on to one frame at a "
    "time on each channel and SF. With parallel, it finds and follows several. With ideal, it is "
    "told where each one is, which no gateway on sale is.",
    "n/a": "There was nothing to measure, as for the delay when nothing arrived.",
}
# These are explained only if the title or a heading of some table has them.
_WHERE_USED = {
    "95% interval": "How far the mean might move with more seeds: the true mean lies in 19 of 20 "
    "such intervals.",
    "Capacity": "The most devices that the network serves while the target share of the messages "
    "sent still arrives.",
    "Application downlinks": "Messages from the application to devices. In their table, sent "
    "counts those that a gateway transmitted in the measured time, and pdr is the share of them "
    "that a device received.",
}
_SWEPT_KEY = "A setting of the scenario that was tried at each of several values."
_WITHOUT_KEY = "The gateways that were left out. With none, the network has all of them."


def explained(
    receivers: Iterable[str], chips: list[str], headings: Iterable[str], keys: list[str]
) -> dict[str, dict[str, str]]:
    """The meanings of a report's terms, under the titles of their sections.

    `chips` says which of the `receivers` are chips. `headings` has the titles of the report's
    tables and the headings of their columns, and `keys` has the swept keys.
    """
    meanings = _RECEIVERS | {
        name: _TODAYS_GATEWAY if name == DEFAULT_RECEIVER else _OTHER_CHIP for name in chips
    }
    of_receivers = {name: meanings.get(name, _OWN_RECEIVER) for name in receivers}
    if any(name in chips for name in of_receivers):
        of_receivers["any chip"] = _ANY_CHIP

    headings = list(headings)
    used = {
        term: meaning
        for term, meaning in _WHERE_USED.items()
        if any(term in heading for heading in headings)
    }
    names = [heading.removesuffix(" (95% interval)") for heading in headings]
    of_keys = {key: _WITHOUT_KEY if key == WITHOUT else _SWEPT_KEY for key in keys}
    return {
        "Basics": _BASICS | used,
        "Receivers": of_receivers,
        "Columns": of_keys | {name: _COLUMNS[name] for name in names if name in _COLUMNS},
        "Why a message is lost": {name: _CAUSES[name] for name in names if name in _CAUSES},
    }
