"""Make a stream of complex baseband from packets, each with its own time, power and oscillator."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phymodel import _checks as check
from phymodel._airtime import airtime
from phymodel._checks import Floats, Integers
from phymodel._codec import encode
from phymodel._interferers import DOWNCHIRP_SYMBOLS
from phymodel._modem.resampling import Rates, Samples, stream_sf
from phymodel._pickles import with_defaults_for_old_pickles
from phymodel.runtime.compiled import kernel

_MAX_SAMPLES = 2**28
_MARGIN_SYMBOLS = 2  # By default, a stream goes on for so long after its last burst.


@with_defaults_for_old_pickles
@dataclass(frozen=True, slots=True, kw_only=True)
class Burst:
    """A packet for `transmit` to send, with its time, its power and its transmitter's flaws.

    Its frame has an explicit header and a CRC, and uses the low-data-rate optimisation if a symbol
    lasts over 16 ms.

    Args:
        payload: The PHY payload, of 0 to 255 bytes.
        start_s: When its preamble starts, in seconds from the stream's first sample.
        snr_db: Its power over that of the noise in the LoRa bandwidth, which is 1. It is −200 to
            200 dB.
        sf: Its spreading factor, 7 to 12. None means the stream's.
        coding_rate: "4/5", "4/6", "4/7" or "4/8".
        preamble: The number of upchirps, 1 to 1024.
        sync_word: The byte that names its network, 0 to 255. Public LoRaWAN networks use 0x34.
        phase_rad: Its carrier's phase at its start, in radians.
        crystal_ppm: The error of its crystal, within ±1000 parts per million. It moves both the
            carrier and the clock.
        linewidth_hz: Its oscillator's linewidth, 0 to 1e6 Hz. The phase takes a random walk whose
            variance grows by 2π·linewidth rad² a second.
        doppler_hz_per_s: How fast its carrier drifts from its start on, within ±1e6 Hz a second.
        full_quarter: False ends the preamble as LoRa chips do, with N/4 − 1 chips of a downchirp,
            and sends each data symbol one lower than `encode` gives it. True sends N/4 chips and
            the symbols of `encode`, as the open-source modem gr-lora_sdr does.

    Raises:
        ValueError: If an argument is out of range. `transmit` checks the payload, SF and rate.

    Source:
        Our own transmitter, described in docs/receiver.md.

    Example:
        A crystal that is 10 ppm fast puts a carrier of 868.1 MHz 8.7 kHz too high.

        >>> import phymodel
        >>> burst = phymodel.Burst(payload=b"hello", snr_db=10, crystal_ppm=10)
        >>> samples = phymodel.transmit([burst], sf=7, oversampling=2)
        >>> round(phymodel.receive(samples, sf=7, oversampling=2)[0].cfo_hz, -2)
        8700.0
    """

    payload: bytes
    start_s: float = 0.0
    snr_db: float = 0.0
    sf: int | None = None
    coding_rate: str = "4/5"
    preamble: int = 8
    sync_word: int = 0x34
    phase_rad: float = 0.0
    crystal_ppm: float = 0.0
    linewidth_hz: float = 0.0
    doppler_hz_per_s: float = 0.0
    full_quarter: bool = False

    def __post_init__(self) -> None:
        check.finite("start_s", self.start_s)
        check.within("snr_db", self.snr_db, -200, 200)
        check.whole("preamble", self.preamble, 1, 1024)
        check.whole("sync_word", self.sync_word, 0, 255)
        check.finite("phase_rad", self.phase_rad)
        check.within("crystal_ppm", self.crystal_ppm, -1000, 1000)
        check.within("linewidth_hz", self.linewidth_hz, 0, 1e6)
        check.within("doppler_hz_per_s", self.doppler_hz_per_s, -1e6, 1e6)
        check.flag("full_quarter", self.full_quarter)


def transmit(
    bursts: Iterable[Burst],
    *,
    sf: int,
    oversampling: float,
    duration_s: float | None = None,
    noise: bool = True,
    bandwidth_hz: float = 125e3,
    carrier_hz: float = 868.1e6,
    seed: int = 0,
) -> Samples:
    """Make the complex baseband samples of LoRa frames in white Gaussian noise.

    The stream is the sum of the bursts and of the noise, and starts at 0 s. Each burst has a
    constant amplitude and a continuous phase, and is not filtered. The noise has the power 1 within
    the LoRa bandwidth, and so the power `oversampling` in all.

    Args:
        bursts: The packets to send. They may overlap, and what lies outside the stream is cut off.
        sf: The spreading factor of the bursts that give none, 7 to 12.
        oversampling: The sample rate over the bandwidth, 1 to 64. It need not be whole.
        duration_s: The stream's length in seconds, for at most 2^28 samples. None ends it two
            symbols after the last burst.
        noise: Whether to add the noise. The bursts' own samples are the same either way.
        bandwidth_hz: The LoRa bandwidth in Hz, 7,800 to 500,000.
        carrier_hz: The channel's frequency in Hz, 1e6 to 1e11. It only turns a crystal's error into
            a carrier offset.
        seed: The seed of the noise and of the oscillators' random walks, 0 to 2^63 − 1.

    Returns:
        The samples, as a flat array of complex64. Its `tofile` writes a .cf32 recording.

    Raises:
        ValueError: If an argument is out of range, or the stream would be too long.

    Source:
        The chirps are those of the paper's section "Coherent LoRa Detection", in continuous time.
        The frame around them is described in docs/receiver.md.

    Example:
        >>> import phymodel
        >>> burst = phymodel.Burst(payload=b"hello", start_s=0.01, snr_db=20)
        >>> samples = phymodel.transmit([burst], sf=7, oversampling=4, duration_s=0.05, noise=False)
        >>> samples.shape, round(float(abs(samples).max()), 3)
        ((25000,), 10.0)
    """
    rates = Rates.checked(sf, oversampling, bandwidth_hz, carrier_hz)
    bursts = list(bursts)
    for burst in bursts:
        if not isinstance(burst, Burst):
            raise ValueError(f"bursts must each be a Burst, got {burst!r:.60}")
        stream_sf(burst.sf or rates.sf)
    if duration_s is None:
        margin_s = _MARGIN_SYMBOLS * rates.chips / bandwidth_hz
        duration_s = max((_end_s(burst, rates) for burst in bursts), default=0) + margin_s
    max_duration_s = _MAX_SAMPLES / rates.sample_hz
    count = round(
        float(check.within("duration_s", duration_s, 0, max_duration_s)) * rates.sample_hz
    )
    rng = np.random.default_rng(int(check.whole("seed", seed, 0, 2**63 - 1)))
    stream = np.zeros(count, np.complex64)
    if check.flag("noise", noise):
        rng.standard_normal(dtype=np.float32, out=stream.view(np.float32))
        stream *= np.float32(math.sqrt(rates.oversampling / 2))
    # The oscillators have draws of their own, so a stream without noise has the same signal.
    for burst, oscillator in zip(bursts, rng.spawn(len(bursts)), strict=True):
        _add_burst(stream, burst, rates, oscillator)
    return stream


def _end_s(burst: Burst, rates: Rates) -> float:
    """When the burst ends. Its own crystal times it, and its quarter downchirp may lack a chip."""
    seconds = airtime(
        sf=burst.sf or rates.sf,
        phy_bytes=len(burst.payload),
        bandwidth_hz=rates.bandwidth_hz,
        coding_rate=burst.coding_rate,
        preamble=burst.preamble,
    )
    if not burst.full_quarter:
        seconds -= 1 / rates.bandwidth_hz
    return float(burst.start_s + seconds / (1 + 1e-6 * burst.crystal_ppm))


def _add_burst(stream: Samples, burst: Burst, rates: Rates, rng: np.random.Generator) -> None:
    """Add a burst to the stream.

    At t seconds from its start, with the crystal's relative error ε, its phase in cycles is

        chirps(t·bandwidth·(1 + ε))  +  ε·carrier·t  +  drift·t²/2  +  random walk  +  start phase.
    """
    sf, error = burst.sf or rates.sf, 1e-6 * burst.crystal_ppm
    data = encode(
        burst.payload, sf=sf, coding_rate=burst.coding_rate, bandwidth_hz=rates.bandwidth_hz
    )
    sync_word = [8 * (burst.sync_word >> 4), 8 * (burst.sync_word & 15)]
    opening = np.array([0] * burst.preamble + sync_word)
    ends_s = (burst.start_s, _end_s(burst, rates))
    first, last = (min(max(math.ceil(end * rates.sample_hz), 0), stream.size) for end in ends_s)
    age_s = np.arange(first, last) / rates.sample_hz - burst.start_s
    chips = age_s * (rates.bandwidth_hz * (1 + error))
    missing_chips = 0 if burst.full_quarter else 1
    cycles = _chirp_cycles(chips, 2**sf, opening, (data - missing_chips) % 2**sf, missing_chips)
    cycles += age_s * (error * rates.carrier_hz + burst.doppler_hz_per_s / 2 * age_s)
    if burst.linewidth_hz:
        step_cycles = math.sqrt(burst.linewidth_hz / (2 * math.pi * rates.sample_hz))
        cycles += rng.normal(0, step_cycles, age_s.size).cumsum()
    stream[first:last] += _wave(cycles + burst.phase_rad / (2 * math.pi), 10 ** (burst.snr_db / 20))


@kernel
def _chirp_cycles(
    chips: Floats, n: int, opening: Integers, data: Integers, missing_chips: int
) -> Floats:
    """A frame's phase in cycles, at times that are given in chips from its start.

    The frame has the symbols `opening`, then 2.25 downchirps less `missing_chips`, and then the
    symbols `data`. At t chips into a symbol of the value s, the phase is

        t²/2N + (s/N − 1/2)·t − max(t − (N − s), 0),

    whose last term folds the frequency from the band's top to its bottom. A downchirp has minus the
    phase of s = 0. Whole symbols end on a whole cycle, and the data go on from the quarter's phase.
    """
    cycles = np.empty(chips.size)
    first_down = opening.size * n
    first_data = first_down + DOWNCHIRP_SYMBOLS * n - missing_chips
    quarter = n / 4 - missing_chips
    quarter_cycles = -quarter * (quarter / (2 * n) - 0.5)
    for i, chip in enumerate(chips):
        age = chip - first_data if chip >= first_data else max(chip, 0.0)
        index = int(age / n)
        time, direction, value, start_cycles = age - index * n, 1, 0, 0.0
        if chip >= first_data:
            value, start_cycles = data[min(index, data.size - 1)], quarter_cycles
        elif chip >= first_down:
            direction = -1
        else:
            value = opening[index]
        folded = max(time - (n - value), 0.0)
        cycles[i] = direction * (time * (time / (2 * n) + value / n - 0.5) - folded)
        cycles[i] += start_cycles
    return cycles


def _wave(cycles: Floats, amplitude: float) -> NDArray[np.complex64]:
    """Give amplitude·e^(j2π·cycles). With whole cycles removed, single precision is enough."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * math.pi)
    wave = np.empty(angle.size, np.complex64)
    wave.real, wave.imag = np.cos(angle), np.sin(angle)
    return wave * np.float32(amplitude)
