"""Cut the frames out of recordings, and measure each one's own power and noise.

A frame is moved to 0 Hz, scaled to a power of 1, and resampled to about two samples a chip.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import signal

import phymodel
from lut._checking.recordings.catalogue import Entry
from phymodel import Received
from phymodel._internals import Rates, Samples, open_recording, tuned

_OVERSAMPLING = 2
_MARGIN_CHIPS = 32
_LEAST_SNR_DB = 5  # Under it, five upchirps give the power only to some tenths of a dB.
_UPCHIRPS = np.arange(3, 8)  # The last five of eight are measured. A preamble may have only six.
_TONE_BINS = 4  # So many bins to each side of its peak hold all of a tone under a Hann window.


@dataclass(frozen=True)
class Frame:
    """A real frame at a power of 1. `noise_power` is the recording's, in the LoRa bandwidth."""

    entry: Entry
    coding_rate: str
    samples: Samples
    rates: Rates
    noise_power: float

    @property
    def packet(self) -> dict[str, Any]:
        """The frame's format, as arguments of `per` and `airtime`."""
        return _packet(self.entry, self.coding_rate)


def sets_of(entries: Sequence[Entry]) -> tuple[dict[str, list[Frame]], list[str]]:
    """Gather the frames under their set's name, with a note on each file that is not all used."""
    sets: dict[str, list[Frame]] = {}
    notes = []
    for entry in entries:
        known = [frame.entry for frame in sets.get(entry.set_name, [])]
        if any(_setting(one) != _setting(entry) for one in known):
            raise ValueError(
                f"{entry.path} must have the sf, bandwidth_hz, ldro and crc of {known[0].path}, "
                "since their names make them one set"
            )
        name = entry.path.name
        if any(one.payload == entry.payload for one in known):
            notes.append(f"Left out {name}: its set already has that payload.")
            continue
        frames = _frames_in(entry)
        if not frames:
            notes.append(f"Left out {name}: no frame in it has just the payload that is listed.")
        elif not all(frame.noise_power <= 10 ** (-_LEAST_SNR_DB / 10) for frame in frames):
            notes.append(f"Left out {name}: its own SNR is under {_LEAST_SNR_DB} dB.")
        else:
            sets.setdefault(entry.set_name, []).extend(frames)
            if len(frames) < entry.frames:
                notes.append(f"Found {len(frames)} of {entry.frames} frames in {name}.")
    if not sets:
        raise ValueError(" ".join(["no recording can be used.", *notes]))
    return sets, notes


def received(samples: Samples, rates: Rates, entry: Entry, receiver: str) -> list[Received]:
    """Run the receiver. Without a CRC it returns wrong payloads too, so callers must compare."""
    return phymodel.receive(
        samples, **rates._asdict(), receiver=receiver, ldro=entry.ldro, require_crc=entry.crc
    )


def _frames_in(entry: Entry) -> list[Frame]:
    with open_recording(entry.path) as recording:
        return [frame for one in recording.captures for frame in _frames_of(one[:], entry)]


def _frames_of(samples: Samples, entry: Entry) -> list[Frame]:
    """Find and cut out the frames of one capture that have the listed payload."""
    try:
        packets = received(*_channel(samples, entry), entry, "noncoherent")
    except ValueError as error:
        raise ValueError(f"{entry.path}: {error}") from None
    return [_cut(samples, entry, one) for one in packets if one.payload == entry.payload]


def _channel(samples: Samples, entry: Entry) -> tuple[Samples, Rates]:
    """Move the entry's channel to 0 Hz. A wide recording is also decimated."""
    channel, rates = tuned(samples, entry.rates, offset_hz=entry.offset_hz, inverted=False)
    return np.asarray(channel[:], np.complex64), rates


def _cut(samples: Samples, entry: Entry, packet: Received) -> Frame:
    """Cut one received packet out of a capture, with a margin, and scale and resample it."""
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
    power, noise = _signal_and_noise_power(part[margin:-margin], rates)
    power = max(power, 1e-3 * noise)  # `sets_of` leaves out a frame as weak as that.
    ratio = Fraction(_OVERSAMPLING / rates.oversampling).limit_denominator(1000)
    part = signal.resample_poly(part, ratio.numerator, ratio.denominator) / math.sqrt(power)
    rates = rates._replace(oversampling=float(rates.oversampling * ratio))
    return Frame(entry, packet.coding_rate, part.astype(np.complex64), rates, noise / power)


def _signal_and_noise_power(frame: Samples, rates: Rates) -> tuple[float, float]:
    """Measure a frame's power, and that of the noise in the LoRa bandwidth, from the frame alone.

    The quiet around it would not do: a file may have none, and clipping adds its noise only while
    the frame is on. So `frame`, which has no DC, must start with eight upchirps. Dechirped, each is
    one tone. What lies outside the tone is not signal, and is taken to be as strong throughout.
    """
    samples_per_symbol = rates.chips * rates.oversampling
    starts = np.rint(_UPCHIRPS * samples_per_symbol).astype(int)
    index = np.arange(round(samples_per_symbol))
    chips, window = index / rates.oversampling, np.hanning(index.size)
    downchirp = np.exp(-1j * np.pi * chips * (chips / rates.chips - 1))
    bins = np.fft.fft(frame[starts[:, None] + index] * downchirp * window)
    bin_powers = np.mean(abs(bins) ** 2, axis=0) / (index.size * np.sum(window**2))
    bin_powers = np.roll(bin_powers, -bin_powers.argmax())
    bins_from_tone = np.minimum(index, index.size - index)
    is_off_tone = bins_from_tone > _TONE_BINS
    # The noise is read near the tone, where no filter of the recorder has lowered it.
    noise_per_bin = bin_powers[is_off_tone & (bins_from_tone <= rates.chips // 4)].mean()
    not_signal = bin_powers[is_off_tone].sum() + noise_per_bin * (2 * _TONE_BINS + 1)
    total = np.mean(abs(frame[starts[0] :]) ** 2, dtype=np.float64)
    return float(total - not_signal), max(float(noise_per_bin * rates.chips), math.ulp(total))


def _setting(entry: Entry) -> dict[str, Any]:
    """Give the parts of the format that all frames of a set must share."""
    rates = entry.rates
    return {
        "sf": rates.sf,
        "bandwidth_hz": rates.bandwidth_hz,
        "ldro": entry.ldro,
        "crc": entry.crc,
    }


def _packet(entry: Entry, coding_rate: str) -> dict[str, Any]:
    return _setting(entry) | {"phy_bytes": len(entry.payload), "coding_rate": coding_rate}
