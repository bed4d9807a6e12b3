"""Put in words what was read and found in a recording, and what to try when that is little."""

from collections.abc import Iterator

import numpy as np

from phymodel._modem.listening import Channel
from phymodel._modem.recording import Recording
from phymodel._modem.tally import Outcome, Tally

_LOOKS, _BINS_A_CHANNEL, _MOST_BINS = 512, 64, 2**14
_STANDS_OUT = 1.5  # A channel's power, over the band's median.


def what_was_read(recording: Recording, channels: list[Channel]) -> Iterator[str]:
    captures, rates = recording.captures, channels[0].rates
    count = sum(piece.length for capture in captures for piece in capture.pieces)
    tunings_hz = [one.tuned_hz for one in captures if one.tuned_hz]
    yield (
        f"read {_many(count, 'sample')} of {recording.container} {captures[0].encoding}: "
        f"{count / rates.sample_hz:.6g} s at {rates.sample_hz:,.0f} samples a second"
        + (f", in {len(captures):,} captures" if len(captures) > 1 else "")
        + (f", tuned to {_range(tunings_hz, 1e6)} MHz" if tunings_hz else "")
    )
    yield (
        f"listening for SF{rates.sf} at {rates.bandwidth_hz / 1e3:g} kHz, "
        f"on {_range([one.rates.carrier_hz for one in channels], 1e6)} MHz, "
        f"which is {_range([one.offset_hz for one in channels], 1e3)} kHz from the centre"
    )
    yield from (f"note: {note}" for note in recording.notes)
    if recording.sample_hz and abs(recording.sample_hz - rates.sample_hz) > 1:
        yield f"note: --rate-hz overrules the {recording.sample_hz:,.0f} that the recording states"
    if skipped := len(captures) - len(channels):
        yield f"note: skipped {_many(skipped, 'capture')} whose band does not hold the channel"


def what_was_blanked(channels: list[Channel]) -> Iterator[str]:
    for channel in channels:
        if (first := channel.samples.first_blanked) is not None:
            yield (
                "note: samples that are NaN or infinite were read as 0; "
                f"the first is at {channel.start_s + first / channel.rates.sample_hz:.7f} s"
            )
            return


def what_was_found(tally: Tally, packets: int, unchecked: int) -> str:
    found = f"{_many(tally.preambles, 'preamble')}, {_many(tally.headers, 'header')}"
    doubt = f", of which {unchecked:,} had no CRC and may be wrong" if unchecked else ""
    return f"found {found} and {_many(packets, 'packet')}{doubt}"


def what_to_try(
    recording: Recording,
    channel: Channel,
    tally: Tally,
    *,
    packets: int,
    inverted: bool,
    ldro: bool,
) -> Iterator[str]:
    """`inverted` and `ldro` are as they were in the attempt."""
    other_ldro, no_crc = tally.outcomes[Outcome.OTHER_LDRO], tally.outcomes[Outcome.NO_CRC]
    failed = tally.outcomes[Outcome.BAD_PAYLOAD] + tally.outcomes[Outcome.CUT_AFTER_HEADER]
    if other_ldro:
        frames = _many(other_ldro, "frame")
        yield f"try --{'no-' * ldro}ldro: at least {frames} failed that would then decode"
    if no_crc:
        yield f"try --no-require-crc: {_many(no_crc, 'frame')} had no CRC"
    if packets or other_ldro:
        return
    if failed:
        yield (
            f"{_many(failed, 'frame')} failed after the header: the signal may be weak, "
            "cut short or collided, or the sample rate, --offset-hz or --carrier-hz a little off"
        )
    if tally.headers and tally.headers >= tally.preambles / 2:  # too many to be chance
        return
    if recording.looks_like:
        yield f"try --format {recording.looks_like}: the bytes look like that"
    with np.errstate(all="ignore"):
        power = _spectrum(channel)
    if not power.any():
        yield "check the recorder: the samples that were looked at hold no signal, nor any noise"
    elif (offset_hz := _busier_offset_hz(power, channel)) is not None:
        yield f"try --offset-hz {offset_hz:.0f}: the band is strongest about there"
    if tally.preambles and not tally.headers:
        yield "a preamble alone may be noise, or a frame with an implicit header, which is not read"
    yield (
        f"try another --sf or --bandwidth-hz, {'without ' * inverted}--inverted "
        "(downlinks, or I and Q swapped), or --offset-hz; check the sample rate"
        + (" and --format" if recording.container == "raw" else "")
    )


def _spectrum(channel: Channel) -> np.ndarray:
    """The power over the band from its lower edge up, in looks spread over the capture."""
    capture, bins = channel.samples, round(_BINS_A_CHANNEL * channel.rates.oversampling)
    bins = min(bins, _MOST_BINS, len(capture))
    power, window = np.zeros(bins), np.hanning(bins)
    for first in range(0, len(capture) - bins + 1, max(len(capture) // _LOOKS, bins)):
        look = capture[first : first + bins].astype(complex)
        power += np.abs(np.fft.fft((look - look.mean()) * window)) ** 2
    return np.fft.fftshift(power)


def _busier_offset_hz(power: np.ndarray, channel: Channel) -> float | None:
    rates = channel.rates
    width = max(round(power.size / rates.oversampling), 1)
    # A mean of roots, so that a carrier or a spur counts for little beside a chirp's flat band.
    level = np.convolve(np.sqrt(power), np.ones(width) / width, "valid") ** 2
    middle = int(level.argmax()) + (width - 1) / 2 - power.size // 2
    offset_hz = round(middle * rates.sample_hz / power.size, -3)
    elsewhere = abs(offset_hz - channel.offset_hz) > rates.bandwidth_hz / 8
    return offset_hz if elsewhere and level.max() > _STANDS_OUT * np.median(power) else None


def _many(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _range(values: list[float], unit: float) -> str:
    ends = dict.fromkeys(f"{end(values) / unit:.9g}" for end in (min, max))
    return " to ".join(ends)
