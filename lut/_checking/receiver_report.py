"""Measure `phymodel.receive` on fresh streams, and set the results beside the tables' predictions.

These are the figures of docs/receiver.md, as tables in Markdown.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

import phymodel
from lut._batches import run_batch
from lut._building.plan import DB_PER_SF
from lut._measuring.chip import missed_or_lost
from lut._measuring.streams import (
    OVERSAMPLING,
    InformedReceiver,
    collisions_of,
    random_burst,
    seconds,
)
from phymodel import Burst
from phymodel._internals import (
    DOWNCHIRP_SYMBOLS,
    LORAWAN_PREAMBLE_SYMBOLS,
    RECEIVERS,
    UPCHIRPS_MIDDLE,
    Demodulator,
    Floats,
    Stream,
    dechirped,
    spectra,
)
from phymodel.gateway import Reception
from phymodel.runtime.workers import Workers

_PHY_BYTES = 22
_SFS = (7, 9, 12)
_FRAMES_TIMES_CHIPS = 2**15  # A stream has this over 2^SF frames.
_FRAME_SHARES = {7: 1.0, 9: 0.5, 10: 0.5, 12: 0.3}  # High SFs are slow, and get fewer frames.
_TOLERANCE = 0.025  # The tables must predict the share delivered in ALOHA to within this.
_SLIP_RAD = 1.0  # The tracker has slipped on a frame if its phase is ever off by more.
_OSCILLATORS = (  # the SF, the carrier's drift in Hz/s, and its linewidth in Hz
    (12, 0, 0),
    (12, 10, 0),
    (12, 30, 0),
    (12, 80, 0),
    (12, 120, 0),
    (12, 0, 0.3),
    (10, 0, 0),
    (10, 70, 0),
    (7, 0, 0),
    (7, 560, 0),
    (7, 0, 3),
    (7, 0, 10),
    (7, 0, 30),
)


@dataclass(frozen=True)
class StreamConditions:
    """One kind of stream.

    Attributes:
        sf, snr_db: The SF of all frames, and the mean SNR of the wanted ones.
        sir_db: If it is finite, each wanted frame is under one interferer at this SIR.
        load_erlang: If it is not 0, the frames come at random times, as in ALOHA at this load.
        spread_db: The standard deviation of the wanted frames' SNRs.
        crystal_ppm: The limit of the crystals' errors, which are uniform to either side.
        oscillator: Further fields of each `Burst`.
    """

    sf: int
    snr_db: float
    sir_db: float = math.inf
    load_erlang: float = 0.0
    spread_db: float = 0.0
    crystal_ppm: float = 10.0
    oscillator: dict[str, float] = field(default_factory=dict)


class _StreamTask(NamedTuple):
    measure: Callable[[StreamConditions, np.random.Generator], Floats]
    setting: StreamConditions
    seed: tuple[int, ...]


@dataclass(frozen=True)
class Bench:
    """Runs streams on the workers, with about `frames` frames for each setting at SF7."""

    workers: Workers
    frames: int
    seed: int

    def means(
        self, label: str, measure: Callable[..., Floats], settings: Sequence[StreamConditions]
    ) -> Floats:
        """Average what `measure` gives for a stream over each setting's, as `[setting, ...]`."""
        counts = [
            math.ceil(self.frames * _FRAME_SHARES[one.sf] / _frames_per_stream(one.sf))
            for one in settings
        ]
        # All settings have the same seeds, so that their differences are not those of the draws.
        tasks = [
            _StreamTask(measure, setting, (self.seed, stream))
            for setting, count in zip(settings, counts, strict=True)
            for stream in range(count)
        ]
        results = np.array(run_batch(self.workers, label, _run, tasks))
        return np.array([part.mean(axis=0) for part in np.split(results, np.cumsum(counts)[:-1])])


def in_aloha(bench: Bench) -> tuple[list[str], bool]:
    """Tabulate the shares delivered in ALOHA, and tell whether "parallel" predicts them."""
    settings = [
        StreamConditions(7, 10, load_erlang=load, spread_db=spread_db)
        for load in (0.25, 0.5)
        for spread_db in (0, 3, 8)
    ]
    settings += [  # These have the same SNR after dechirping.
        StreamConditions(sf, 10 - DB_PER_SF * (sf - 7), load_erlang=0.5, spread_db=spread_db)
        for sf in (9, 12)
        for spread_db in (0, 3)
    ]
    lost = bench.means("ALOHA", _against_tables, settings)
    rows = [
        [f"{value:g}" for value in (setting.sf, setting.load_erlang, setting.spread_db)]
        + [f"{delivered:.3f}" for delivered in 1 - shares.ravel()]
        for setting, shares in zip(settings, lost, strict=True)
    ]
    kinds = [f"{name} {kind}" for name in RECEIVERS for kind in ("receive", "parallel", "ideal")]
    worst = abs(lost[:, :, 0] - lost[:, :, 1]).max()
    holds = bool(worst <= _TOLERANCE)
    verdict = f"parallel against the receiver: {worst:.3f} at most, needs {_TOLERANCE}"
    lines = _table(["SF", "Erlang", "spread (dB)", *kinds], rows)
    return [*lines, f"{'ok  ' if holds else 'MISS'} {verdict}"], holds


def report(bench: Bench) -> Iterator[str]:
    """Yield the lines of `lut receiver`, each table as soon as it is measured."""
    yield "Share lost in noise, and the dB by which that is worse than per"
    yield from _in_noise(bench)
    yield ""
    yield "Phase error of the tracker in rad, and the share of frames on which it slips"
    yield from _tracking(bench)
    yield ""
    yield "Share lost by the oscillator, and the dB by which that is worse than per"
    yield from _by_oscillator(bench)


def _in_noise(bench: Bench) -> list[str]:
    """Tabulate the loss of lone frames on the waterfall, and the worse receiver's 4 dB above it."""
    settings = [StreamConditions(sf, _waterfall_db(sf), crystal_ppm=20) for sf in _SFS]
    stronger = [replace(setting, snr_db=setting.snr_db + 4) for setting in settings]
    lost = bench.means("Noise", _lost, settings)
    lost_if_stronger = bench.means("Noise", _lost, stronger)
    rows = [
        [str(one.sf), f"{one.snr_db:.1f}", *_against_per(one, shares), f"{floor.max():.3f}"]
        for one, shares, floor in zip(settings, lost, lost_if_stronger, strict=True)
    ]
    return _table(["SF", "SNR (dB)", *RECEIVERS, "4 dB higher"], rows)


def _against_per(setting: StreamConditions, lost: Floats) -> list[str]:
    """Write a cell for each receiver: its loss, and how much less SNR `per` needs for that loss."""
    cells = []
    for receiver, share in zip(RECEIVERS, lost, strict=True):
        needed_db = _snr_for_loss_db(float(np.clip(share, 1e-4, 0.9999)), setting.sf, receiver)
        cells.append(f"{share:.3f} ({setting.snr_db - needed_db:+.1f})")
    return cells


def _tracking(bench: Bench) -> list[str]:
    """Tabulate the phase error at several SIRs, from the SNR that loses a tenth to 20 dB more."""
    sirs_db = (math.inf, 3, 0, -3)
    levels = [
        (sf, _snr_for_loss_db(0.1, sf, "coherent") + above_db)
        for sf in _SFS
        for above_db in (0, 6, 20)
    ]
    settings = [StreamConditions(sf, snr_db, sir_db) for sf, snr_db in levels for sir_db in sirs_db]
    # Each symbol gives a phase error, so fewer frames are enough.
    errors = replace(bench, frames=bench.frames // 8).means("Tracking", _phase_error, settings)
    rows = []
    for (sf, snr_db), by_sir in zip(levels, errors.reshape(-1, len(sirs_db), 2), strict=True):
        cells = [f"{math.sqrt(variance):.3f} ({slips:.0%})" for variance, slips in by_sir]
        rows.append([str(sf), f"{snr_db:.0f}", *cells])
    return _table(["SF", "SNR (dB)", *(f"SIR {sir_db:g}" for sir_db in sirs_db)], rows)


def _by_oscillator(bench: Bench) -> list[str]:
    """Tabulate the loss of lone frames on the waterfall, for each of the `_OSCILLATORS`."""
    settings = [
        StreamConditions(
            sf, _waterfall_db(sf), oscillator={"doppler_hz_per_s": drift, "linewidth_hz": hz}
        )
        for sf, drift, hz in _OSCILLATORS
    ]
    lost = bench.means("Oscillators", _lost, settings)
    rows = [
        [*(f"{value:g}" for value in oscillator), *_against_per(setting, shares)]
        for oscillator, setting, shares in zip(_OSCILLATORS, settings, lost, strict=True)
    ]
    return _table(["SF", "drift (Hz/s)", "linewidth (Hz)", *RECEIVERS], rows)


def _run(task: _StreamTask) -> Floats:
    return task.measure(task.setting, np.random.default_rng(task.seed))


def _frames_per_stream(sf: int) -> int:
    return _FRAMES_TIMES_CHIPS // 2**sf


def _traffic(
    setting: StreamConditions, rng: np.random.Generator
) -> tuple[list[Burst], list[Burst]]:
    """Draw a stream's wanted frames, and the frames that only interfere. Times are in symbols."""
    sf, count = setting.sf, _frames_per_stream(setting.sf)
    length = phymodel.payload_symbols(sf=sf, phy_bytes=_PHY_BYTES) + LORAWAN_PREAMBLE_SYMBOLS
    is_paired = setting.sir_db < math.inf
    pause = 26 if is_paired else 2  # A pause must leave room for any interferer.
    intervals = length + pause + rng.random(count)
    if setting.load_erlang:
        intervals = rng.exponential(length / setting.load_erlang, count)
    starts = intervals.cumsum() - intervals[0] + 14 + rng.random()

    def burst(start: float, snr_db: float, phy_bytes: int) -> Burst:
        ppm = rng.uniform(-1, 1) * setting.crystal_ppm
        fields = {"crystal_ppm": ppm, **setting.oscillator}
        return random_burst(rng, start, sf, snr_db, phy_bytes, **fields)

    wanted = [
        burst(start, rng.normal(setting.snr_db, setting.spread_db), _PHY_BYTES) for start in starts
    ]
    if not is_paired:
        return wanted, []
    # An interferer starts a little earlier and is longer, so that it covers the whole payload.
    snr_db = setting.snr_db - setting.sir_db
    others = [burst(start + rng.uniform(-10, 0), snr_db, _PHY_BYTES + 10) for start in starts]
    return wanted, others


def _lost(setting: StreamConditions, rng: np.random.Generator) -> Floats:
    """Draw a stream, and find the share of its wanted frames that each receiver loses."""
    wanted, others = _traffic(setting, rng)
    return _shares_lost(wanted, others, setting.sf, rng)


def _shares_lost(
    wanted: list[Burst], others: list[Burst], sf: int, rng: np.random.Generator
) -> Floats:
    seed = int(rng.integers(2**63))
    samples = phymodel.transmit([*wanted, *others], sf=sf, oversampling=OVERSAMPLING, seed=seed)
    shares = []
    for receiver in RECEIVERS:
        packets = phymodel.receive(samples, sf=sf, oversampling=OVERSAMPLING, receiver=receiver)
        payloads = {packet.payload for packet in packets}
        shares.append(np.mean([burst.payload not in payloads for burst in wanted]))
    return np.array(shares)


def _against_tables(setting: StreamConditions, rng: np.random.Generator) -> Floats:
    """Find the shares of an ALOHA stream that are lost, with a row for each receiver.

    The columns are the share that `receive` loses, and those that the tables predict for the same
    frames with the synchronisations "parallel" and "ideal".
    """
    wanted, others = _traffic(setting, rng)
    airtime_s = phymodel.airtime(sf=setting.sf, phy_bytes=_PHY_BYTES)

    def overlapping(frame: Burst) -> list[Burst]:
        near = (other for other in wanted if abs(other.start_s - frame.start_s) < airtime_s)
        return [other for other in near if other is not frame]

    groups = [[frame, *overlapping(frame)] for frame in wanted]
    batch: dict[str, Any] = collisions_of(groups, setting.sf)
    batch |= {"offsets": np.cumsum([0, *batch.pop("counts")]), "sf": setting.sf}
    batch |= {"phy_bytes": _PHY_BYTES, "preamble_symbols": LORAWAN_PREAMBLE_SYMBOLS}
    rows = []
    measured = _shares_lost(wanted, others, setting.sf, rng)
    for receiver, lost in zip(RECEIVERS, measured, strict=True):
        parallel = Reception(receiver=receiver, synchronisation="parallel")
        ideal = phymodel.per_batch(**batch, receiver=receiver)
        rows.append([lost, missed_or_lost(parallel, **batch).mean(), ideal.mean()])
    return np.array(rows)


def _phase_error(setting: StreamConditions, rng: np.random.Generator) -> Floats:
    """Measure the variance of the tracked phase's error in rad², and the share of slips.

    The variance is over the frames on which the tracker does not slip. The true phase is that of
    the same frames with no noise and no interferer.
    """
    wanted, others = _traffic(setting, rng)
    receiver = InformedReceiver.hearing([*wanted, *others], setting.sf, rng)
    samples = phymodel.transmit(wanted, sf=setting.sf, oversampling=OVERSAMPLING, noise=False)
    clean, errors = Stream(samples, receiver.stream.rates), []
    one_chip = 1 / 2**setting.sf  # in symbols
    for burst in wanted:
        timing = receiver.timing_of(burst)
        if timing is None:
            continue
        sent = phymodel.encode(burst.payload, sf=setting.sf)
        demodulator = Demodulator(receiver.stream, timing, coherent=True)
        demodulator.advance(sent.size)
        # A transmitter starts its data one chip early, and sends each symbol one lower.
        drift = burst.doppler_hz_per_s * seconds(1, setting.sf) ** 2  # in bins per symbol
        true_timing = timing._replace(drift=drift)
        symbols = clean.symbols(true_timing, DOWNCHIRP_SYMBOLS - one_chip, sent.size)
        peaks = spectra(dechirped(symbols))[np.arange(sent.size), sent - 1]
        # The tracker's phases include the drift's, π·drift·t², at the middle t of each symbol.
        middles = DOWNCHIRP_SYMBOLS + 0.5 - UPCHIRPS_MIDDLE + np.arange(sent.size)
        peaks *= np.exp(1j * np.pi * drift * middles**2)
        errors.append(np.angle(peaks * np.exp(-1j * np.array(demodulator.phases))))
    slips = np.abs(errors).max(axis=1) > _SLIP_RAD
    return np.array([np.square(errors)[~slips].mean(), slips.mean()])


def _waterfall_db(sf: int) -> float:
    """Find the SNR that is midway between those at which the two receivers lose a tenth."""
    return sum(_snr_for_loss_db(0.1, sf, receiver) for receiver in RECEIVERS) / 2


def _snr_for_loss_db(loss: float, sf: int, receiver: str) -> float:
    """Find the SNR at which `per` loses this share of the packets."""
    return float(
        phymodel.sensitivity_snr(target_per=loss, sf=sf, phy_bytes=_PHY_BYTES, receiver=receiver)
    )


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    return [f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows)]
