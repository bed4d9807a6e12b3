"""The figures of docs/receiver.md: `phymodel.receive` on fresh streams, beside the tables."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import phymodel
from lut._measuring.streams import OVERSAMPLING, Listener, burst_at, collisions_of, seconds
from phymodel import Burst
from phymodel._workshop import (
    DOWNCHIRP_SYMBOLS,
    LORAWAN_PREAMBLE_SYMBOLS,
    RECEIVERS,
    Demodulator,
    Floats,
    Stream,
    dechirped,
    spectra,
)
from phymodel.gateway import Reception, Stage
from phymodel.runtime.commands import progress
from phymodel.runtime.workers import Workers

_BYTES = 22
_CHIPS_A_STREAM = 2**15  # frames × 2^SF
_FEWER = {7: 1.0, 9: 0.4, 12: 0.1}  # High SFs are dear, and get this share of the frames.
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
            (measure, one, (self.seed, place, part))
            for place, one in enumerate(settings)
            for part in range(math.ceil(self.frames * _FEWER[one.sf] / (_CHIPS_A_STREAM >> one.sf)))
        ]
        results: dict[int, Floats] = {}
        with progress(label) as report:
            for index, result in self.workers.map(_run, jobs):
                if isinstance(result, Exception):
                    raise ChildProcessError(f"a simulation failed: {result!r}") from result
                results[index] = result
                report(len(results), len(jobs))
        own = [[results[i] for i, job in enumerate(jobs) if job[1] is one] for one in settings]
        return np.array([np.mean(parts, axis=0) for parts in own])


def in_aloha(bench: Bench) -> tuple[list[str], bool]:
    """Delivery, and whether the tables for "parallel" predict it."""
    settings = [Setting(7, 10, load=g, spread_db=s) for g in (0.25, 0.5) for s in (0, 3, 8)]
    means = bench.means("ALOHA", _against_tables, settings).reshape(-1, len(RECEIVERS), 3)
    rows = [
        [f"{one.load:g}", f"{one.spread_db:g}", *(f"{value:.3f}" for value in 1 - own.ravel())]
        for one, own in zip(settings, means, strict=True)
    ]
    kinds = [f"{name} {kind}" for name in RECEIVERS for kind in ("receive", "parallel", "ideal")]
    worst = abs(means[:, :, 0] - means[:, :, 1]).max()
    verdict = f"parallel against the receiver: {worst:.3f} at most, needs {_TOLERANCE}"
    held = bool(worst <= _TOLERANCE)
    return [
        *_table(["Erlang", "spread (dB)", *kinds], rows),
        f"{'ok  ' if held else 'MISS'} {verdict}",
    ], held


def report(bench: Bench) -> Iterator[str]:
    yield from ("Share lost in noise, by dB above the SNR at which per is 10%", *_in_noise(bench))
    yield from (
        "",
        "Phase error of the tracker in rad, and the share of frames on which it slips",
        *_tracking(bench),
    )
    for name, unit, power in (("linewidth_hz", "Hz", 1), ("doppler_hz_per_s", "Hz/s", 2)):
        title = f"Share lost, coherent / noncoherent, by {name} in {unit}"
        yield from ("", title, *_impaired(bench, name, power))


def _in_noise(bench: Bench) -> list[str]:
    steps_db, rows = (0, 0.5, 4), []
    for receiver in RECEIVERS:
        settings = [
            Setting(sf, _ten_percent_db(sf, receiver) + up, crystal_ppm=20)
            for sf in _FEWER
            for up in steps_db
        ]
        lost = bench.means("Noise", _lost, settings).reshape(len(_FEWER), len(steps_db), -1)
        for sf, own in zip(_FEWER, lost[:, :, RECEIVERS.index(receiver)], strict=True):
            cells = (f"{value:.3f}" for value in own)
            rows.append([str(sf), receiver, f"{_ten_percent_db(sf, receiver):.1f}", *cells])
    return _table(["SF", "receiver", "SNR (dB)", *(f"+{up:g}" for up in steps_db)], rows)


def _tracking(bench: Bench) -> list[str]:
    aboves_db, sirs_db = (0, 6, 20), (math.inf, 3, 0, -3)
    rows = list(itertools.product(_FEWER, aboves_db))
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


def _impaired(bench: Bench, name: str, power: int) -> list[str]:
    """What matters is the phase's change in a symbol, so values scale with the symbol's length."""
    steps = (0.0003, 0.001, 0.003, 0.01)
    rows, half = [], Bench(bench.workers, bench.frames // 2, bench.seed)
    for sf, sir_db in itertools.product((7, 12), (math.inf, 0)):
        snr_db = _ten_percent_db(sf, "noncoherent") + (0 if sir_db else 12)
        values = [step / seconds(1, sf) ** power for step in steps]
        settings = [Setting(sf, snr_db, sir_db, oscillator={name: value}) for value in values]
        lost = half.means(name, _lost, settings)
        cells = [
            f"{v:.2g}: {own[1]:.2f} / {own[0]:.2f}" for v, own in zip(values, lost, strict=True)
        ]
        rows.append([str(sf), f"{snr_db:.0f}", f"{sir_db:g}", *cells])
    return _table(["SF", "SNR (dB)", "SIR (dB)", *[""] * len(steps)], rows)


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
        return burst_at(rng, start, sf, snr_db, size, crystal_ppm=ppm, **setting.oscillator)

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
    listener = Listener.to([*wanted, *others], setting.sf, rng)
    clean = phymodel.transmit(wanted, sf=setting.sf, oversampling=OVERSAMPLING, noise=False)
    truth, errors = Stream(clean, listener.stream.rates), []
    for burst in wanted:
        if timing := listener.timing_of(burst):
            sent = phymodel.encode(burst.payload, sf=setting.sf)
            demodulator = Demodulator(listener.stream, timing, coherent=True)
            demodulator.advance(sent.size)
            bins = spectra(dechirped(truth.symbols(timing, DOWNCHIRP_SYMBOLS, sent.size)))
            peaks = bins[np.arange(sent.size), sent]
            errors.append(np.angle(peaks * np.exp(-1j * np.array(demodulator.phases))))
    slips = np.abs(errors).max(axis=1) > _SLIP_RAD
    return np.array([np.square(errors)[~slips].mean(), slips.mean()])


def _ten_percent_db(sf: int, receiver: str) -> float:
    return float(
        phymodel.sensitivity_snr(target_per=0.1, sf=sf, phy_bytes=_BYTES, receiver=receiver)
    )


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    return [f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows)]
