"""The figures of docs/receiver.md: `phymodel.receive` on fresh streams, beside the tables."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import phymodel
from lut._batches import run_batch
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
    MIDDLE,
    RECEIVERS,
    Demodulator,
    Floats,
    Stream,
    dechirped,
    spectra,
)
from phymodel.gateway import Reception, Stage
from phymodel.runtime.workers import Workers

_BYTES = 22
_CHIPS_A_STREAM = 2**15  # frames × 2^SF
_FEWER = {7: 1.0, 9: 0.5, 10: 0.5, 12: 0.3}  # High SFs are dear, and get this share of the frames.
_SFS = (7, 9, 12)
_TOLERANCE = 0.025
_SLIP_RAD = 1.0


@dataclass(frozen=True)
class Setting:
    """Frames of one kind: alone, under one other at `sir_db`, or in ALOHA at `load` Erlang."""

    sf: int
    snr_db: float
    sir_db: float = math.inf
    load: float = 0.0
    spread_db: float = 0.0
    crystal_ppm: float = 10.0
    oscillator: dict[str, float] = field(default_factory=dict)


_Job = tuple[Callable[[Setting, np.random.Generator], Floats], Setting, tuple[int, ...]]


@dataclass(frozen=True)
class Bench:
    workers: Workers
    frames: int
    seed: int

    def means(
        self, label: str, measure: Callable[..., Floats], settings: Sequence[Setting]
    ) -> Floats:
        """The mean of what `measure` gives, over enough streams of each setting."""
        jobs: list[_Job] = [
            (measure, one, (self.seed, part))  # Settings share their draws, and so compare closely.
            for one in settings
            for part in range(math.ceil(self.frames * _FEWER[one.sf] / (_CHIPS_A_STREAM >> one.sf)))
        ]
        results = run_batch(self.workers, label, _run, jobs)
        own = [[results[i] for i, job in enumerate(jobs) if job[1] is one] for one in settings]
        return np.array([np.mean(parts, axis=0) for parts in own])


def in_aloha(bench: Bench) -> tuple[list[str], bool]:
    """Delivery, and whether the tables for "parallel" predict it."""
    settings = [Setting(7, 10, load=g, spread_db=s) for g in (0.25, 0.5) for s in (0, 3, 8)]
    settings += [Setting(sf, 31 - 3 * sf, load=0.5, spread_db=s) for sf in _SFS[1:] for s in (0, 3)]
    means = bench.means("ALOHA", _against_tables, settings).reshape(-1, len(RECEIVERS), 3)
    rows = [
        [f"{x:g}" for x in (one.sf, one.load, one.spread_db)]
        + [*(f"{value:.3f}" for value in 1 - own.ravel())]
        for one, own in zip(settings, means, strict=True)
    ]
    kinds = [f"{name} {kind}" for name in RECEIVERS for kind in ("receive", "parallel", "ideal")]
    worst = abs(means[:, :, 0] - means[:, :, 1]).max()
    verdict = f"parallel against the receiver: {worst:.3f} at most, needs {_TOLERANCE}"
    held = bool(worst <= _TOLERANCE)
    return [
        *_table(["SF", "Erlang", "spread (dB)", *kinds], rows),
        f"{'ok  ' if held else 'MISS'} {verdict}",
    ], held


def report(bench: Bench) -> Iterator[str]:
    yield from (
        "Share lost in noise, and the dB by which that is worse than per",
        *_in_noise(bench),
    )
    yield from (
        "",
        "Phase error of the tracker in rad, and the share of frames on which it slips",
        *_tracking(bench),
    )
    title = "Share lost by the oscillator, and the dB by which that is worse than per"
    yield from ("", title, *_by_oscillator(bench))


def _in_noise(bench: Bench) -> list[str]:
    settings = [Setting(sf, _between_db(sf), crystal_ppm=20) for sf in _SFS]
    strong = [Setting(sf, _between_db(sf) + 4, crystal_ppm=20) for sf in _SFS]
    lost, still = (bench.means("Noise", _lost, own) for own in (settings, strong))
    rows = [
        [str(one.sf), f"{one.snr_db:.1f}", *_against_per(one, own), f"{more.max():.3f}"]
        for one, own, more in zip(settings, lost, still, strict=True)
    ]
    return _table(["SF", "SNR (dB)", *RECEIVERS, "4 dB higher"], rows)


def _against_per(setting: Setting, lost: Floats) -> list[str]:
    """Each receiver's loss, and how much less SNR `per` needs to lose as many."""
    packet: dict[str, Any] = {"sf": setting.sf, "phy_bytes": _BYTES}
    needed_db = [
        phymodel.sensitivity_snr(**packet, target_per=np.clip(own, 1e-4, 0.9999), receiver=name)
        for name, own in zip(RECEIVERS, lost, strict=True)
    ]
    return [
        f"{own:.3f} ({setting.snr_db - db:+.1f})" for own, db in zip(lost, needed_db, strict=True)
    ]


def _tracking(bench: Bench) -> list[str]:
    aboves_db, sirs_db = (0, 6, 20), (math.inf, 3, 0, -3)
    rows = list(itertools.product(_SFS, aboves_db))
    settings = [
        Setting(sf, _ten_percent_db(sf, "coherent") + up, sir) for sf, up in rows for sir in sirs_db
    ]
    few = Bench(bench.workers, bench.frames // 8, bench.seed)
    errors = few.means("Tracking", _phase_error, settings).reshape(len(rows), len(sirs_db), 2)
    cells = [
        [
            str(sf),
            f"{_ten_percent_db(sf, 'coherent') + up:.0f}",
            *(f"{v**0.5:.3f} ({slip:.0%})" for v, slip in own),
        ]
        for (sf, up), own in zip(rows, errors, strict=True)
    ]
    return _table(["SF", "SNR (dB)", *(f"SIR {sir:g}" for sir in sirs_db)], cells)


def _by_oscillator(bench: Bench) -> list[str]:
    kinds = [(12, drift, 0.0) for drift in (0, 10, 30, 80, 120)] + [(12, 0, 0.3)]
    kinds += [(10, 0, 0), (10, 70, 0), (7, 0, 0), (7, 560, 0), (7, 0, 3), (7, 0, 10), (7, 0, 30)]
    settings = [
        Setting(sf, _between_db(sf), oscillator={"doppler_hz_per_s": drift, "linewidth_hz": width})
        for sf, drift, width in kinds
    ]
    lost = bench.means("Oscillators", _lost, settings)
    rows = [
        [*(f"{value:g}" for value in kind), *_against_per(one, own)]
        for kind, one, own in zip(kinds, settings, lost, strict=True)
    ]
    return _table(["SF", "drift (Hz/s)", "linewidth (Hz)", *RECEIVERS], rows)


def _run(job: _Job) -> Floats:
    measure, setting, seed = job
    return measure(setting, np.random.default_rng(seed))


def _traffic(setting: Setting, rng: np.random.Generator) -> tuple[list[Burst], list[Burst]]:
    """The frames that count, and those that only interfere: each covers one's whole payload."""
    sf, count = setting.sf, _CHIPS_A_STREAM >> setting.sf
    length = phymodel.payload_symbols(sf=sf, phy_bytes=_BYTES) + LORAWAN_PREAMBLE_SYMBOLS
    paired = setting.sir_db < math.inf
    gaps = length + 2 + 24 * paired + rng.random(count)
    if setting.load:
        gaps = rng.exponential(length / setting.load, count)
    starts = gaps.cumsum() - gaps[0] + 14 + rng.random()

    def burst(start: float, snr_db: float, size: int) -> Burst:
        ppm = rng.uniform(-1, 1) * setting.crystal_ppm
        return random_burst(rng, start, sf, snr_db, size, crystal_ppm=ppm, **setting.oscillator)

    wanted = [
        burst(start, rng.normal(setting.snr_db, setting.spread_db), _BYTES) for start in starts
    ]
    other_db = setting.snr_db - setting.sir_db
    return wanted, [burst(s + rng.uniform(-10, 0), other_db, _BYTES + 10) for s in starts if paired]


def _lost(setting: Setting, rng: np.random.Generator, traffic: Any = None) -> Floats:
    """The share that each receiver loses."""
    wanted, others = traffic or _traffic(setting, rng)
    rates: dict[str, Any] = {"sf": setting.sf, "oversampling": OVERSAMPLING}
    samples = phymodel.transmit([*wanted, *others], **rates, seed=int(rng.integers(2**63)))
    received = (phymodel.receive(samples, **rates, receiver=name) for name in RECEIVERS)
    payloads = [{packet.payload for packet in own} for own in received]
    return np.array([np.mean([one.payload not in own for one in wanted]) for own in payloads])


def _against_tables(setting: Setting, rng: np.random.Generator) -> Floats:
    """For each receiver: the share lost, and what "parallel" and "ideal" expect of those frames."""
    wanted, _ = traffic = _traffic(setting, rng)
    airtime_s = phymodel.airtime(sf=setting.sf, phy_bytes=_BYTES)
    groups = [
        [one, *(o for o in wanted if o is not one and abs(o.start_s - one.start_s) < airtime_s)]
        for one in wanted
    ]
    batch: dict[str, Any] = collisions_of(groups, setting.sf)
    batch |= {"offsets": np.cumsum([0, *batch.pop("counts")]), "sf": setting.sf}
    batch |= {"phy_bytes": _BYTES, "preamble_symbols": LORAWAN_PREAMBLE_SYMBOLS}
    shares = []
    for receiver, lost in zip(RECEIVERS, _lost(setting, rng, traffic), strict=True):
        parallel = Reception(receiver=receiver, synchronisation="parallel")
        missed, failed = (parallel.loss_chances(s, **batch) for s in (Stage.PREAMBLE, Stage.FRAME))
        ideal = phymodel.per_batch(**batch, receiver=receiver)
        shares += [lost, np.mean(missed + (1 - missed) * failed), ideal.mean()]
    return np.array(shares)


def _phase_error(setting: Setting, rng: np.random.Generator) -> Floats:
    """The variance of the tracked phase where it holds, and the share of frames where it slips.

    The truth is the phase of the same frames with nothing else on the air.
    """
    wanted, others = _traffic(setting, rng)
    listener = InformedReceiver.hearing([*wanted, *others], setting.sf, rng)
    clean = phymodel.transmit(wanted, sf=setting.sf, oversampling=OVERSAMPLING, noise=False)
    truth, errors = Stream(clean, listener.stream.rates), []
    for burst in wanted:
        if timing := listener.timing_of(burst):
            sent = phymodel.encode(burst.payload, sf=setting.sf)
            demodulator = Demodulator(listener.stream, timing, coherent=True)
            demodulator.advance(sent.size)
            # Each symbol's phase at its middle, against the timing with no drift.
            n, times = 2**setting.sf, DOWNCHIRP_SYMBOLS + 0.5 - MIDDLE + np.arange(sent.size)
            drift = burst.doppler_hz_per_s * seconds(1, setting.sf) ** 2
            known = truth.symbols(
                timing._replace(drift=drift), DOWNCHIRP_SYMBOLS - 1 / n, sent.size
            )
            peaks = spectra(dechirped(known))[np.arange(sent.size), sent - 1]
            peaks *= np.exp(1j * np.pi * drift * times**2)
            errors.append(np.angle(peaks * np.exp(-1j * np.array(demodulator.phases))))
    slips = np.abs(errors).max(axis=1) > _SLIP_RAD
    return np.array([np.square(errors)[~slips].mean(), slips.mean()])


def _between_db(sf: int) -> float:
    """Where both receivers lose about a tenth."""
    return sum(_ten_percent_db(sf, name) for name in RECEIVERS) / 2


def _ten_percent_db(sf: int, receiver: str) -> float:
    return float(
        phymodel.sensitivity_snr(target_per=0.1, sf=sf, phy_bytes=_BYTES, receiver=receiver)
    )


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    return [f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows)]
