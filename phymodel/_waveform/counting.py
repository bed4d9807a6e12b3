"""Count lost frames by sample-level Monte Carlo, with the arguments of the table lookups."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phymodel import _checks as check
from phymodel._checks import Floats
from phymodel._interferers import (
    INTERFERER,
    Collisions,
    Interferer,
    Record,
    coded_frames,
    uncoded_frames,
)
from phymodel._packet import Packet
from phymodel._waveform.band import MAX_OVERSAMPLING, Band
from phymodel._waveform.frame import SYMBOLS_AT_A_TIME, SimulatedFrame

_MAX_FRAMES = 10**9
_CHUNK_SAMPLES = 2**18  # A thread simulates so many samples at a time.
_QUEUED_CHUNKS = 64  # Only so many are queued at a time, so that Ctrl-C need not wait for all.
_Z95 = 1.959964  # A normal number is within so many deviations of its mean with a chance of 95%.


@dataclass(frozen=True)
class FrameCount:
    """How many simulated frames were lost. The `simulate_*` functions that count give one.

    Attributes:
        lost: The number lost. If the arguments were arrays, it is an array of their common shape.
        frames: The number sent, for each entry of `lost`.

    Source:
        The interval is that of E. B. Wilson, Journal of the American Statistical Association 22
        (1927).

    Example:
        >>> import phymodel
        >>> count = phymodel.FrameCount(lost=100, frames=1000)
        >>> count.fer, [round(end, 3) for end in count.interval]
        (0.1, [0.083, 0.12])
    """

    lost: Any
    frames: int

    @property
    def fer(self) -> Any:
        """The share of the frames that were lost, 0 to 1."""
        return self.lost / self.frames

    @property
    def per(self) -> Any:
        """The same share as `fer`, by its name for decoded packets."""
        return self.fer

    @property
    def interval(self) -> tuple[Any, Any]:
        """The low and the high end of Wilson's 95% interval for that share.

        For k lost of n, and z = 1.96, they are (k + z²/2 ∓ z·√(k·(1 − k/n) + z²/4)) / (n + z²).
        """
        middle, total = self.lost + _Z95**2 / 2, self.frames + _Z95**2
        half = _Z95 * (self.lost * (1 - self.fer) + _Z95**2 / 4) ** 0.5
        # With none lost or all, the formula gives 0 or 1 only to within rounding.
        low = np.where(self.lost > 0, (middle - half) / total, 0.0)
        high = np.where(self.lost < self.frames, (middle + half) / total, 1.0)
        return (low, high) if low.ndim else (float(low), float(high))


def simulate_fer(
    *,
    sf: ArrayLike,
    snr_db: ArrayLike,
    n_symbols: ArrayLike,
    sir_db: ArrayLike = math.inf,
    n_interfered: ArrayLike | None = None,
    lambda_cfo: ArrayLike | None = None,
    receiver: str = "noncoherent",
    phase_std_rad: ArrayLike = 0.0,
    preamble_phase: bool = False,
    frames: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
) -> FrameCount:
    """Measure the frame error rate that `fer` looks up, by simulating the samples of many frames.

    Each frame draws its own data and noise, and its interferer's time offset τ, phase and data. It
    is lost if any symbol is wrong. The receiver knows the frame's timing and carrier.

    Args:
        sf: The spreading factor, 5 to 12.
        snr_db: The frame's power over that of the noise in the LoRa bandwidth, in dB.
        n_symbols: The number of symbols after the preamble, 1 to 1024.
        sir_db: The frame's power over that of one interferer of its own SF, in dB. inf means none.
        n_interfered: How many of the frame's symbols the interferer covers, 0 to `n_symbols`. None
            means all.
        lambda_cfo: The interferer's carrier offset in DFT bins. None draws it from 0 to 1.
        receiver: "noncoherent" or "coherent".
        phase_std_rad: The standard deviation of the coherent receiver's phase error, 0 to π
            radians. Each symbol draws its own error.
        preamble_phase: Whether the coherent receiver estimates the phase from the eight upchirps of
            the preamble. Otherwise it knows the phase.
        frames: How many frames to send for each combination of the arguments, 1 to 1e9.
        seed: The seed of all draws, a whole number from 0 up. It gives the same count with any
            number of threads.
        threads: How many threads to use, 1 to 1024. None uses all cores.

    Returns:
        A `FrameCount`. Numeric arguments of the frame may be arrays, which broadcast.

    Raises:
        ValueError: If an argument is out of range, or the arrays do not broadcast.

    Source:
        The signal model of the paper's sections "Coherent LoRa Detection" and "Interference Signal
        Model". docs/model.md, "Accuracy", compares the tables with this simulator.

    Example:
        >>> import phymodel
        >>> case = {"sf": 7, "snr_db": -8, "sir_db": 3, "n_symbols": 20, "receiver": "coherent"}
        >>> low, high = phymodel.simulate_fer(**case, frames=1000).interval
        >>> low < phymodel.fer(**case) < high
        True
    """
    length = check.frame_length(n_symbols)
    columns: dict[str, Any] = {
        "sf": check.spreading_factor(sf),
        "snr_db": check.numbers("snr_db", snr_db),
        "n_symbols": length,
        "phase_std_rad": check.phase_error(phase_std_rad, receiver, math.pi),
        "sir_db": check.numbers("sir_db", sir_db),
        "n_interfered": check.interfered_length(n_interfered, length),
        "lambda_cfo": check.carrier_offset(lambda_cfo),
    }
    shape = check.common_shape(**columns)
    coherent = _coherent(receiver, preamble_phase)
    cases = []
    for own_sf, snr, symbols, phase, sir, interfered, cfo in np.broadcast(*columns.values()):
        interferers = [(0, interfered, sir, own_sf, cfo, 0)] if sir < math.inf else []
        cases.append(
            SimulatedFrame(
                sf=int(own_sf),
                snr_db=float(snr),
                n_symbols=int(symbols),
                phase_std_rad=float(phase),
                coherent=coherent,
                interferers=np.array(interferers, INTERFERER),
                timing="gated",
                preamble_phase=preamble_phase,
            )
        )
    return count_lost(cases, shape, frames, seed, threads)


def simulate_frame_fer(
    *,
    sf: ArrayLike,
    snr_db: ArrayLike,
    n_symbols: ArrayLike,
    interferers: Iterable[Interferer],
    receiver: str = "noncoherent",
    phase_std_rad: ArrayLike = 0.0,
    preamble_phase: bool = False,
    exact_timing: bool = False,
    frames: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
) -> FrameCount:
    """Measure the frame error rate that `frame_fer` looks up, among any interferers.

    Each frame draws its own data and noise, and each interferer's phase and data. It is lost if any
    symbol is wrong. The receiver knows the frame's timing and carrier.

    Args:
        sf: The spreading factor, 5 to 12.
        snr_db: The frame's power over that of the noise in the LoRa bandwidth, in dB.
        n_symbols: The number of symbols after the preamble, 1 to 1024.
        interferers: The `Interferer`s, which are the same for each combination of the arguments.
        receiver: "noncoherent" or "coherent".
        phase_std_rad: The standard deviation of the coherent receiver's phase error, 0 to π
            radians. Each symbol draws its own error.
        preamble_phase: Whether the coherent receiver estimates the phase from the eight upchirps of
            the preamble. Otherwise it knows the phase.
        exact_timing: Whether to leave the interferers exactly where they are given. Otherwise each
            trial moves those that overlap the frame by up to half a symbol either way, which
            averages over the time offset τ as the tables do.
        frames: How many frames to send for each combination of the arguments, 1 to 1e9.
        seed: The seed of all draws, a whole number from 0 up. It gives the same count with any
            number of threads.
        threads: How many threads to use, 1 to 1024. None uses all cores.

    Returns:
        A `FrameCount`. Numeric arguments of the frame may be arrays, which broadcast.

    Raises:
        ValueError: If an argument is out of range, or the arrays do not broadcast.

    Source:
        The paper's signal model, with several interferers of any SF. docs/model.md, "Accuracy",
        compares the tables with this simulator.

    Example:
        An interferer of the same SF that is 10 dB stronger takes the symbols that it covers.

        >>> import phymodel
        >>> stronger = phymodel.Interferer(start=5, end=15, sir_db=-10)
        >>> phymodel.simulate_frame_fer(
        ...     sf=7, snr_db=10, n_symbols=20, interferers=[stronger], frames=100
        ... )
        FrameCount(lost=100, frames=100)
    """
    phase = check.phase_error(phase_std_rad, receiver, math.pi)
    columns = uncoded_frames(sf, snr_db, n_symbols, phase)
    collisions, shape = Collisions.from_objects(columns, interferers)
    cases = simulated_frames(collisions, receiver, exact_timing, preamble_phase)
    return count_lost(cases, shape, frames, seed, threads)


def simulate_per(
    *,
    sf: ArrayLike,
    phy_bytes: ArrayLike,
    snr_db: ArrayLike,
    interferers: Iterable[Interferer] = (),
    coding_rate: str = "4/5",
    receiver: str = "noncoherent",
    phase_std_rad: ArrayLike = 0.0,
    bandwidth_hz: ArrayLike = 125e3,
    crc: bool = True,
    explicit_header: bool = True,
    ldro: bool | None = None,
    preamble_phase: bool = False,
    exact_timing: bool = False,
    frames: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
) -> FrameCount:
    """Measure the packet error rate that `per` looks up, by encoding, sending and decoding packets.

    Each frame encodes a random payload, and is lost unless decoding its decided symbols gives that
    payload back. The receiver knows the frame's timing and carrier.

    Args:
        sf: The spreading factor, 5 to 12.
        phy_bytes: The length of the PHY payload, 0 to 255 bytes.
        snr_db: The frame's power over that of the noise in the LoRa bandwidth, in dB.
        interferers: The `Interferer`s, which are the same for each combination of the arguments.
        coding_rate: "4/5", "4/6", "4/7" or "4/8".
        receiver: "noncoherent" or "coherent".
        phase_std_rad: The standard deviation of the coherent receiver's phase error, 0 to π
            radians. Each symbol draws its own error.
        bandwidth_hz: The LoRa bandwidth in Hz, 7,800 to 500,000. It only decides the default of
            `ldro`.
        crc: Whether the packet has a CRC.
        explicit_header: Whether it has a header.
        ldro: Whether it uses the low-data-rate optimisation. None means that it does if a symbol
            lasts over 16 ms.
        preamble_phase: Whether the coherent receiver estimates the phase from the eight upchirps of
            the preamble. Otherwise it knows the phase.
        exact_timing: Whether to leave the interferers exactly where they are given. Otherwise each
            trial moves those that overlap the frame by up to half a symbol either way, which
            averages over the time offset τ as the tables do.
        frames: How many frames to send for each combination of the arguments, 1 to 1e9.
        seed: The seed of all draws, a whole number from 0 up. It gives the same count with any
            number of threads.
        threads: How many threads to use, 1 to 1024. None uses all cores.

    Returns:
        A `FrameCount`. Numeric arguments of the frame may be arrays, which broadcast.

    Raises:
        ValueError: If an argument is out of range, or the arrays do not broadcast.

    Source:
        The paper's signal model, with the codec of `encode` and `decode`. docs/model.md,
        "Accuracy", compares the tables with this simulator.

    Example:
        >>> import phymodel
        >>> case = {"sf": 7, "phy_bytes": 22, "snr_db": -9}
        >>> low, high = phymodel.simulate_per(**case, frames=500).interval
        >>> low < phymodel.per(**case) < high
        True
    """
    phase = check.phase_error(phase_std_rad, receiver, math.pi)
    packet = Packet.checked(sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro)
    collisions, shape = Collisions.from_objects(coded_frames(packet, snr_db, phase), interferers)
    cases = simulated_frames(collisions, receiver, exact_timing, preamble_phase, packet)
    return count_lost(cases, shape, frames, seed, threads)


def simulate_batch(
    *,
    sf: ArrayLike,
    snr_db: ArrayLike,
    n_symbols: ArrayLike,
    offsets: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    sir_db: ArrayLike,
    interferer_sf: ArrayLike | None = None,
    lambda_cfo: ArrayLike | None = None,
    preamble_symbols: ArrayLike = 0,
    band_width: ArrayLike = 1.0,
    band_offset: ArrayLike = 0.0,
    receiver: str = "noncoherent",
    phase_std_rad: ArrayLike = 0.0,
    seed: ArrayLike,
) -> NDArray[np.bool_]:
    """Send each frame of a `frame_fer_batch` call once, and say which had a wrong symbol.

    This gives a network simulator verdicts from the waveform, in place of draws against the tables.
    The interferers lie exactly where they are given.

    The arguments from `start` to `band_offset` have an entry for each interferer, and the other
    numeric ones an entry for each frame. A scalar stands for the same value in all entries.

    Args:
        sf: The spreading factor, 5 to 12.
        snr_db: The frame's power over that of the noise in the LoRa bandwidth, in dB.
        n_symbols: The number of symbols after the preamble, 1 to 1024.
        offsets: Frame i has the interferers `offsets[i]:offsets[i + 1]`. So the array starts at 0,
            never falls, and has one entry more than there are frames.
        start, end: When each interferer starts and ends, in symbols of its wanted frame. 0 is the
            start of that frame's first symbol after the preamble.
        sir_db: The wanted frame's power over each interferer's whole power, in dB.
        interferer_sf: The interferers' spreading factors, 5 to 12. None means the frame's.
        lambda_cfo: The interferers' carrier offsets in DFT bins. None draws each from 0 to 1.
        preamble_symbols: How many of each interferer's own symbols, from `start`, are preamble.
        band_width, band_offset: Each interferer's bandwidth and the offset of its channel, in
            bandwidths of the wanted frame. On another band, it passes a brick-wall filter.
        receiver: "noncoherent" or "coherent".
        phase_std_rad: The standard deviation of the coherent receiver's phase error, 0 to π
            radians. Each symbol draws its own error.
        seed: One integer for each frame, so that a verdict does not depend on its batch.

    Returns:
        An array with True for each frame that was lost.

    Raises:
        ValueError: If an argument is out of range, its length does not fit `offsets`, or a band
            would need over 64 samples a chip.

    Source:
        The simulator of `simulate_frame_fer`. docs/model.md, "Other bands", describes the filter.

    Example:
        Two frames have one interferer each. It is 10 dB weaker in the first, and stronger in the
        second.

        >>> import phymodel
        >>> phymodel.simulate_batch(
        ...     sf=7, snr_db=10, n_symbols=20, offsets=[0, 1, 2],
        ...     start=0.5, end=20, sir_db=[10, -10], seed=[1, 2],
        ... )
        array([False,  True])
    """
    phase = check.phase_error(phase_std_rad, receiver, math.pi)
    others = (start, end, sir_db, interferer_sf, lambda_cfo, preamble_symbols)
    frames = uncoded_frames(sf, snr_db, n_symbols, phase)
    collisions = Collisions.from_arrays(frames, offsets, *others)
    cases = simulated_frames(collisions, receiver, exact_timing=True, preamble_phase=False)
    return _send_once(with_bands(cases, *collisions.bands(band_width, band_offset)), seed)


def simulate_per_batch(
    *,
    sf: ArrayLike,
    phy_bytes: ArrayLike,
    snr_db: ArrayLike,
    offsets: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    sir_db: ArrayLike,
    interferer_sf: ArrayLike | None = None,
    lambda_cfo: ArrayLike | None = None,
    preamble_symbols: ArrayLike = 0,
    band_width: ArrayLike = 1.0,
    band_offset: ArrayLike = 0.0,
    coding_rate: str = "4/5",
    receiver: str = "noncoherent",
    phase_std_rad: ArrayLike = 0.0,
    bandwidth_hz: ArrayLike = 125e3,
    crc: bool = True,
    explicit_header: bool = True,
    ldro: bool | None = None,
    seed: ArrayLike,
) -> NDArray[np.bool_]:
    """Send each packet of a `per_batch` call once, and say which did not decode.

    It is `simulate_batch` with a random payload in each frame, and with error correction.

    The arguments from `start` to `band_offset` have an entry for each interferer, and the other
    numeric ones an entry for each frame. A scalar stands for the same value in all entries.

    Args:
        sf: The spreading factor, 5 to 12.
        phy_bytes: The length of the PHY payload, 0 to 255 bytes.
        snr_db: The frame's power over that of the noise in the LoRa bandwidth, in dB.
        offsets: Frame i has the interferers `offsets[i]:offsets[i + 1]`. So the array starts at 0,
            never falls, and has one entry more than there are frames.
        start, end: When each interferer starts and ends, in symbols of its wanted frame. 0 is the
            start of that frame's first symbol after the preamble.
        sir_db: The wanted frame's power over each interferer's whole power, in dB.
        interferer_sf: The interferers' spreading factors, 5 to 12. None means the frame's.
        lambda_cfo: The interferers' carrier offsets in DFT bins. None draws each from 0 to 1.
        preamble_symbols: How many of each interferer's own symbols, from `start`, are preamble.
        band_width, band_offset: Each interferer's bandwidth and the offset of its channel, in
            bandwidths of the wanted frame. On another band, it passes a brick-wall filter.
        coding_rate: "4/5", "4/6", "4/7" or "4/8".
        receiver: "noncoherent" or "coherent".
        phase_std_rad: The standard deviation of the coherent receiver's phase error, 0 to π
            radians. Each symbol draws its own error.
        bandwidth_hz: The LoRa bandwidth in Hz, 7,800 to 500,000. It only decides the default of
            `ldro`.
        crc: Whether the packet has a CRC.
        explicit_header: Whether it has a header.
        ldro: Whether it uses the low-data-rate optimisation. None means that it does if a symbol
            lasts over 16 ms.
        seed: One integer for each frame, so that a verdict does not depend on its batch.

    Returns:
        An array with True for each frame that was lost.

    Raises:
        ValueError: If an argument is out of range, its length does not fit `offsets`, or a band
            would need over 64 samples a chip.

    Source:
        The simulator of `simulate_per`. docs/model.md, "Other bands", describes the filter.

    Example:
        The first packet has no interferer, and the second has one that is 10 dB stronger.

        >>> import phymodel
        >>> phymodel.simulate_per_batch(
        ...     sf=7, phy_bytes=22, snr_db=10, offsets=[0, 0, 1],
        ...     start=0.5, end=20, sir_db=-10, seed=[1, 2],
        ... )
        array([False,  True])
    """
    phase = check.phase_error(phase_std_rad, receiver, math.pi)
    packet = Packet.checked(sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro)
    others = (start, end, sir_db, interferer_sf, lambda_cfo, preamble_symbols)
    collisions = Collisions.from_arrays(coded_frames(packet, snr_db, phase), offsets, *others)
    cases = simulated_frames(
        collisions, receiver, exact_timing=True, preamble_phase=False, packet=packet
    )
    return _send_once(with_bands(cases, *collisions.bands(band_width, band_offset)), seed)


def _send_once(cases: list[SimulatedFrame], seed: ArrayLike) -> NDArray[np.bool_]:
    generators = map(np.random.default_rng, seeds_for(len(cases), seed))
    verdicts = [case.lost(rng, 1)[0] for case, rng in zip(cases, generators, strict=True)]
    return np.array(verdicts, dtype=np.bool_)


def seeds_for(count: int, seed: ArrayLike) -> list[int]:
    """Check that there is one seed for each of `count` frames, and give them as unsigned."""
    seeds = np.asarray(seed)
    if seeds.shape != (count,) or (count and seeds.dtype.kind not in "iu"):
        raise ValueError(f"seed must hold one integer for each of the {count} frames")
    return list(seeds.astype(np.uint64).tolist())


def _coherent(receiver: str, preamble_phase: bool) -> bool:
    if preamble_phase and not check.is_coherent(receiver):
        raise ValueError("preamble_phase needs the coherent receiver")
    return check.is_coherent(receiver)


def simulated_frames(
    collisions: Collisions,
    receiver: str,
    exact_timing: bool,
    preamble_phase: bool,
    packet: Packet | None = None,
) -> list[SimulatedFrame]:
    """Make each wanted frame of `collisions` ready to send, with the `packet`'s format if any."""
    frames, offsets, interferers = collisions
    coherent = _coherent(receiver, preamble_phase)
    return [
        SimulatedFrame(
            sf=int(frame["sf"]),
            snr_db=float(frame["snr_db"]),
            n_symbols=int(frame["n_symbols"]),
            phase_std_rad=float(frame["phase_std_rad"]),
            coherent=coherent,
            interferers=interferers[first:last],
            timing="exact" if exact_timing else "moved",
            preamble_phase=preamble_phase,
            packet=None if packet is None else _own_format(packet, frame),
        )
        for frame, first, last in zip(frames, offsets[:-1], offsets[1:], strict=True)
    ]


def with_bands(
    cases: list[SimulatedFrame], widths: Floats, offsets: Floats
) -> list[SimulatedFrame]:
    """Put the frames' interferers on bands. The arrays have an entry for each of those, in turn."""
    if (widths == 1).all() and not offsets.any():
        return cases
    bands = [Band(*one, False) for one in zip(widths.tolist(), offsets.tolist(), strict=True)]
    widest = max(bands, key=lambda band: band.oversampling)
    if widest.oversampling > MAX_OVERSAMPLING:
        raise ValueError(
            f"a frame may need at most {MAX_OVERSAMPLING} samples a chip, "
            f"got {widest.oversampling} for a band_width of {widest.width:g} "
            f"and a band_offset of {widest.offset:g}"
        )
    each = iter(bands)
    return [replace(case, bands=tuple(islice(each, case.interferers.size))) for case in cases]


def _own_format(packet: Packet, frame: Record) -> Packet:
    """The format of one frame, out of a `packet` whose SFs and lengths may be arrays."""
    sf, size = int(frame["sf"]), int(frame["phy_bytes"])
    return packet._replace(sf=sf, phy_bytes=size, ldro=int(frame["codewords"]) < sf)


def count_lost(
    cases: list[SimulatedFrame], shape: tuple[int, ...], frames: int, seed: int, threads: int | None
) -> FrameCount:
    """Send each case `frames` times, and give the counts in this shape.

    The frames go in chunks whose seeds come from their place, so threads do not change the result.
    """
    frames = int(check.whole("frames", frames, 1, _MAX_FRAMES))
    check.within("seed", seed, 0, 2**64)
    if not isinstance(seed, int | np.integer):
        raise ValueError(f"seed must be a whole number, got {seed!r}")
    threads = os.cpu_count() if threads is None else int(check.whole("threads", threads, 1, 1024))

    def lost_in_chunk(case: SimulatedFrame, point: int, first: int, size: int) -> int:
        rng = np.random.default_rng([int(seed), point, first])
        return int(case.lost(rng, min(size, frames - first)).sum())

    lost = np.zeros(len(cases), dtype=np.int64)
    with ThreadPoolExecutor(threads) as pool:
        for point, case in enumerate(cases):
            size = _CHUNK_SAMPLES // (min(case.n_symbols, SYMBOLS_AT_A_TIME) << case.sf)
            for first in range(0, frames, _QUEUED_CHUNKS * size):
                starts = range(first, min(first + _QUEUED_CHUNKS * size, frames), size)
                chunks = [pool.submit(lost_in_chunk, case, point, at, size) for at in starts]
                lost[point] += sum(chunk.result() for chunk in chunks)
    return FrameCount(lost.reshape(shape) if shape else int(lost[0]), frames)
