"""Count lost packets among frames given in seconds, Hz and dBm, on any bands."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from phymodel import _checks as check
from phymodel._airtime import SYNC_SYMBOLS
from phymodel._interferers import Collisions, Interferer, coded_frames
from phymodel._packet import Packet, fine_sync_symbols
from phymodel._transmissions import Transmission, noise_dbm
from phymodel._waveform.band import MAX_OVERSAMPLING, Band
from phymodel._waveform.counting import FrameCount, count_lost, simulated_frames


def simulate_transmission_per(
    *,
    wanted: Transmission,
    others: Iterable[Transmission],
    noise_figure_db: float = 6.0,
    receiver: str = "noncoherent",
    phase_std_rad: float = 0.0,
    frames: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
) -> FrameCount:
    """Measure the packet error rate that `transmission_per` looks up, as `simulate_per` does.

    A frame of another bandwidth, carrier or chirp direction is heard through a brick-wall filter
    of the wanted bandwidth. Its cost grows with the samples a chip that it needs, and more than
    64 are refused: that takes one over 40 times as wide as the wanted frame.

    A neighbour, whose band lies wholly outside the filter, leaks in by the skirt of its spectrum.
    It is left out if it is no stronger than the wanted frame, or needs over 64 samples a chip, as
    it does from 11 bandwidths away. The simulated receiver is ideal: it lacks the limit that
    `transmission_per` puts on a chip's rejection.

    Args:
        wanted: The frame to receive. It must give its `phy_bytes`.
        others: The other frames. Those that do not overlap it in time are ignored, and so is
            `wanted` itself.
        noise_figure_db: The receiver's noise figure, 0 to 100 dB.
        receiver: "noncoherent" or "coherent".
        phase_std_rad: The standard deviation of the coherent receiver's phase error, 0 to π
            radians. Each symbol draws its own error.
        frames: How many frames to send, 1 to 1e9.
        seed: The seed of all draws, a whole number from 0 up. It gives the same count with any
            number of threads.
        threads: How many threads to use, 1 to 1024. None uses all cores.

    Returns:
        A `FrameCount`.

    Raises:
        ValueError: If an argument is out of range, or a frame needs over 64 samples a chip.

    Source:
        Our own method, described in docs/model.md, "Other bands".

    Example:
        A frame 10 dB stronger destroys the wanted one on its own channel, but not 200 kHz away.

        >>> import phymodel
        >>> end_s = phymodel.airtime(sf=7, phy_bytes=10)
        >>> form = {"sf": 7, "phy_bytes": 10, "start_s": 0.0, "end_s": end_s}
        >>> wanted = phymodel.Transmission(**form, rssi_dbm=-100, frequency_hz=868.1e6)
        >>> for frequency_hz in (868.1e6, 868.3e6):
        ...     other = phymodel.Transmission(**form, rssi_dbm=-90, frequency_hz=frequency_hz)
        ...     print(phymodel.simulate_transmission_per(wanted=wanted, others=[other], frames=20))
        FrameCount(lost=20, frames=20)
        FrameCount(lost=0, frames=20)
    """
    check.within("noise_figure_db", noise_figure_db, 0, 100)
    phase = check.phase_error(phase_std_rad, receiver, math.pi)
    packet = _packet_of(_checked(wanted))
    if not isinstance(others, Iterable):
        raise ValueError(f"others must be a list of Transmission, got {others!r:.60}")
    heard = [one for one in map(_checked, others) if one is not wanted and _matters(wanted, one)]
    snr_db = wanted.rssi_dbm - noise_dbm(wanted.bandwidth_hz, noise_figure_db)
    collisions, shape = Collisions.from_objects(
        coded_frames(packet, snr_db, phase), [_interferer_of(wanted, one) for one in heard]
    )
    bands = tuple(_checked_band(wanted, one) for one in heard)
    cases = simulated_frames(
        collisions, receiver, exact_timing=False, preamble_phase=False, packet=packet
    )
    return count_lost([replace(case, bands=bands) for case in cases], shape, frames, seed, threads)


def _checked(frame: Transmission) -> Transmission:
    if not isinstance(frame, Transmission):
        raise ValueError(f"frames must each be a Transmission, got {frame!r:.60}")
    return frame


def _packet_of(frame: Transmission) -> Packet:
    if frame.phy_bytes is None:
        raise ValueError("wanted.phy_bytes must be given to simulate its packet, got None")
    form = frame.coding_rate, frame.crc, frame.explicit_header, frame.ldro
    return Packet.checked(frame.sf, frame.phy_bytes, frame.bandwidth_hz, *form)


def _matters(wanted: Transmission, other: Transmission) -> bool:
    """Whether the other frame overlaps in time, and overlaps in band or is a stronger neighbour."""
    band = _band_of(wanted, other)
    leaks = other.rssi_dbm > wanted.rssi_dbm and band.oversampling <= MAX_OVERSAMPLING
    return (band.gap < 0 or leaks) and other.start_s < wanted.end_s and wanted.start_s < other.end_s


def _interferer_of(wanted: Transmission, other: Transmission) -> Interferer:
    """The other frame, with its times in symbols from the wanted frame's first data symbol."""
    symbol_s = 2**wanted.sf / wanted.bandwidth_hz
    before_data = wanted.preamble + SYNC_SYMBOLS + fine_sync_symbols(wanted.sf)
    start, end = (
        (time_s - wanted.start_s) / symbol_s - before_data
        for time_s in (other.start_s, other.end_s)
    )
    sir_db = wanted.rssi_dbm - other.rssi_dbm
    return Interferer(start, end, sir_db, other.sf, None, other.preamble + SYNC_SYMBOLS)


def _band_of(wanted: Transmission, other: Transmission) -> Band:
    offset = (other.frequency_hz - wanted.frequency_hz) / wanted.bandwidth_hz
    # A receiver of inverted chirps conjugates all that it hears, which mirrors the spectrum.
    return Band(
        other.bandwidth_hz / wanted.bandwidth_hz,
        -offset if wanted.inverted else offset,
        other.inverted != wanted.inverted,
    )


def _checked_band(wanted: Transmission, other: Transmission) -> Band:
    band = _band_of(wanted, other)
    if band.oversampling > MAX_OVERSAMPLING:
        raise ValueError(
            f"a frame may need at most {MAX_OVERSAMPLING} samples a chip, got {band.oversampling} "
            f"for {other.bandwidth_hz / 1e3:g} kHz on {wanted.bandwidth_hz / 1e3:g} kHz"
        )
    return band
