"""Cut the frames out of recordings, each at 0 Hz, at a power of 1 and at two samples a chip."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import signal

import phymodel
from lut._checking.recordings.catalogue import Entry
from lut._checking.recordings.levels import levels
from phymodel import Received
from phymodel._internals import Rates, Samples, open_recording, tuned

_OVERSAMPLING = 2
_MARGIN_CHIPS = 32
_LEAST_SNR_DB = 5  # Under it, five upchirps give the power only to some tenths of a dB.


@dataclass(frozen=True)
class Frame:
    """`noise` is the power that the recording itself has in the LoRa bandwidth."""

    entry: Entry
    coding_rate: str
    samples: Samples
    rates: Rates
    noise: float

    @property
    def packet(self) -> dict[str, Any]:
        return _packet(self.entry, self.coding_rate)


def sets_of(entries: Sequence[Entry]) -> tuple[dict[str, list[Frame]], list[str]]:
    """The frames by the name of their set, and a line on each file that is not used whole."""
    sets: dict[str, list[Frame]] = {}
    notes = []
    for entry in entries:
        known = [frame.entry for frame in sets.get(entry.set_name, [])]
        if any(_setting(one) != _setting(entry) for one in known):
            raise ValueError(
                f"{entry.path} must have the sf, bandwidth_hz, ldro and crc of {known[0].path}, "
                "since their names make them one set"
            )
        if any(one.payload == entry.payload for one in known):
            why = "its set already has that payload"
        elif not (frames := _frames_in(entry)):
            why = "no frame in it has just the payload that is listed"
        elif not all(frame.noise <= 10 ** (-_LEAST_SNR_DB / 10) for frame in frames):
            why = f"its own SNR is under {_LEAST_SNR_DB} dB"
        else:
            sets.setdefault(entry.set_name, []).extend(frames)
            if len(frames) < entry.frames:
                notes.append(f"Found {len(frames)} of {entry.frames} frames in {entry.path.name}.")
            continue
        notes.append(f"Left out {entry.path.name}: {why}.")
    if not sets:
        raise ValueError(" ".join(["no recording can be used.", *notes]))
    return sets, notes


def received(samples: Samples, rates: Rates, entry: Entry, receiver: str) -> list[Received]:
    """Without a CRC this holds wrong payloads too, so compare them with the one that was sent."""
    return phymodel.receive(
        samples, **rates._asdict(), receiver=receiver, ldro=entry.ldro, require_crc=entry.crc
    )


def _frames_in(entry: Entry) -> list[Frame]:
    with open_recording(entry.path) as recording:
        return [frame for one in recording.captures for frame in _frames_of(one[:], entry)]


def _frames_of(samples: Samples, entry: Entry) -> list[Frame]:
    try:
        packets = received(*_channel(samples, entry), entry, "noncoherent")
    except ValueError as error:
        raise ValueError(f"{entry.path}: {error}") from None
    return [_cut(samples, entry, one) for one in packets if one.payload == entry.payload]


def _channel(samples: Samples, entry: Entry) -> tuple[Samples, Rates]:
    channel, rates = tuned(samples, entry.rates, offset_hz=entry.offset_hz, inverted=False)
    return np.asarray(channel[:], np.complex64), rates


def _cut(samples: Samples, entry: Entry, packet: Received) -> Frame:
    airtime_s = phymodel.airtime(**_packet(entry, packet.coding_rate))
    margin_s = _MARGIN_CHIPS / entry.rates.bandwidth_hz
    first, last = (
        round(time_s * entry.rates.sample_hz)
        for time_s in (packet.start_s - margin_s, packet.start_s + airtime_s + margin_s)
    )
    part = samples[max(first, 0) : last]
    # Chirps average to nothing, so the mean is the recorder's DC.
    part = np.pad(part - part.mean(), (max(-first, 0), max(last - samples.size, 0)))
    part, rates = _channel(part, entry)
    margin = round(margin_s * rates.sample_hz)
    power, noise = levels(part[margin:-margin], rates)
    power = max(power, 1e-3 * noise)  # Such a frame is left out.
    ratio = Fraction(_OVERSAMPLING / rates.oversampling).limit_denominator(1000)
    part = signal.resample_poly(part, ratio.numerator, ratio.denominator) / math.sqrt(power)
    rates = rates._replace(oversampling=float(rates.oversampling * ratio))
    return Frame(entry, packet.coding_rate, part.astype(np.complex64), rates, noise / power)


def _setting(entry: Entry) -> dict[str, Any]:
    rates = entry.rates
    return {
        "sf": rates.sf,
        "bandwidth_hz": rates.bandwidth_hz,
        "ldro": entry.ldro,
        "crc": entry.crc,
    }


def _packet(entry: Entry, coding_rate: str) -> dict[str, Any]:
    """The arguments of `per` and `airtime`."""
    return _setting(entry) | {"phy_bytes": len(entry.payload), "coding_rate": coding_rate}
