"""Give both receivers the same real frames in the same noise: alone, or two at once."""

import itertools
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

import phymodel
from lut._batches import run_batch
from lut._checking.recordings.frames import Frame, received
from lut._checking.recordings.waterfall import TARGET_LOSS, Waterfall
from phymodel._internals import LORAWAN_PREAMBLE_SYMBOLS, RECEIVERS, Floats, Integers, Samples
from phymodel.runtime.workers import Workers

PAIR_SNR_DB = 10.0
_PAIR_OFFSET_HZ = 2e3  # to each side, on top of their own. It moves the carrier and not the clock.
_PAIR_SHARE = 0.4
_DELAYS = 50  # at which `per` is asked, for each order of a pair
_STEP_DB, _AROUND_DB = 0.25, 0.4
_SPAN_DB, _SURVEY_DB = (-1.5, 8.0), 5.0  # The rest of the span is tried only if that is too little.
_SURVEY_SHARE, _CLOSER_SHARES = 0.2, (0.3, 0.5)
_SHORT_CHIPS = 2**14
_TRIALS_A_TASK = 20
_LEAD_SYMBOLS, _TAIL_SYMBOLS = (4, 8), 2
_DELAY_TAPS = 8  # to each side


@dataclass(frozen=True)
class _Task:
    frames: tuple[Frame, ...]
    snr_db: float
    trials: int
    seed: tuple[int, ...]


@dataclass(frozen=True)
class Trials:
    """`count` of them for a set of short frames. Long frames are dear, and get fewer."""

    workers: Workers
    count: int
    seed: int

    def in_noise(self, name: str, frames: Sequence[Frame]) -> Waterfall:
        """A survey from a little under where `per` loses 10%, then rounds near what it found."""
        lowest_db = predicted_db(frames, "coherent") + _SPAN_DB[0]
        steps = np.arange(round((_SPAN_DB[1] - _SPAN_DB[0]) / _STEP_DB) + 1)
        snr_db = _STEP_DB * (round(lowest_db / _STEP_DB) + steps).astype(np.float64)
        counts, coarse = np.zeros((steps.size, 2, 2), np.int64), steps % 2 == 0
        chosen = coarse & (steps * _STEP_DB <= _SURVEY_DB)
        alone = [(frame,) for frame in frames]
        for number, share in enumerate((_SURVEY_SHARE, *_CLOSER_SHARES), 1):
            counts[chosen] += self._run(f"{name}, round {number}", alone, snr_db[chosen], share)
            tried = counts.any(axis=(1, 2))
            waterfall = Waterfall(snr_db[tried], counts[tried])
            rough_db = [waterfall.rough_db(receiver) for receiver in RECEIVERS]
            chosen = (abs(snr_db[:, None] - rough_db) <= _AROUND_DB).any(axis=1)
            if np.isnan(rough_db).any():
                chosen |= coarse & ~tried
            if not chosen.any():
                break
        return waterfall

    def in_pairs(self, name: str, frames: Sequence[Frame]) -> Waterfall | None:
        """Two different frames at equal power, of which both count. None if there are no two."""
        pairs = _pairs_of(frames)
        if not pairs:
            return None
        snr_db = np.array([PAIR_SNR_DB])
        return Waterfall(snr_db, self._run(f"{name}, pairs", pairs, snr_db, _PAIR_SHARE))

    def _run(
        self, label: str, groups: Sequence[tuple[Frame, ...]], snrs_db: Floats, share: float
    ) -> Integers:
        chips = groups[0][0].samples.size / groups[0][0].rates.oversampling
        total = share * self.count * min(math.cbrt(_SHORT_CHIPS / chips), 1)
        each = math.ceil(total / (snrs_db.size * len(groups)))
        places: list[int] = []
        tasks = []
        for place, group, done in itertools.product(
            range(snrs_db.size), groups, range(0, each, _TRIALS_A_TASK)
        ):
            seed = (self.seed, zlib.crc32(label.encode()), len(places))
            places.append(place)
            tasks.append(_Task(group, snrs_db[place], min(each - done, _TRIALS_A_TASK), seed))
        counts = np.zeros((snrs_db.size, 2, 2), np.int64)
        np.add.at(counts, places, run_batch(self.workers, label, _outcomes, tasks))
        return counts


def predicted_db(frames: Sequence[Frame], receiver: str) -> float:
    """The SNR at which `per` loses 10%."""
    each = [
        phymodel.sensitivity_snr(target_per=TARGET_LOSS, receiver=receiver, **frame.packet)
        for frame in frames
    ]
    return float(np.mean(each))


def predicted_pair_loss(frames: Sequence[Frame], receiver: str) -> float:
    """What `per` gives for the trials of `in_pairs`, over all delays and carrier offsets."""
    losses = []
    for pair in _pairs_of(frames):
        for wanted, other in (pair, pair[::-1]):
            own, others = (
                LORAWAN_PREAMBLE_SYMBOLS + phymodel.payload_symbols(**one.packet)
                for one in (wanted, other)
            )
            # The later of the two starts anywhere within the earlier.
            shares = (np.arange(_DELAYS) + 0.5) / _DELAYS
            start = np.concatenate((shares * own, -shares * others)) - LORAWAN_PREAMBLE_SYMBOLS
            losses.append(
                phymodel.per_batch(
                    **wanted.packet,
                    snr_db=PAIR_SNR_DB,
                    receiver=receiver,
                    offsets=np.arange(start.size + 1),
                    start=start,
                    end=start + others,
                    sir_db=0.0,
                    preamble_symbols=LORAWAN_PREAMBLE_SYMBOLS,
                )
            )
    return float(np.mean(losses))


def _pairs_of(frames: Sequence[Frame]) -> list[tuple[Frame, Frame]]:
    return [
        (one, other)
        for one, other in itertools.combinations(frames, 2)
        if one.entry.payload != other.entry.payload
        and math.isclose(one.rates.oversampling, other.rates.oversampling)
    ]


def _outcomes(task: _Task) -> Integers:
    rng, first = np.random.default_rng(task.seed), task.frames[0]
    rates, counts = first.rates, np.zeros((2, 2), np.int64)
    symbol = round(rates.chips * rates.oversampling)
    waves = [_delayed(frame.samples, rng.random()) for frame in task.frames]
    added = max(10 ** (-task.snr_db / 10) - sum(frame.noise for frame in task.frames), 0)
    for _ in range(task.trials):
        placed = [(round(symbol * rng.uniform(*_LEAD_SYMBOLS)), waves[0])]
        if len(waves) > 1:
            early, late = (waves[place] for place in rng.permutation(2))
            cycles = rng.uniform(-_PAIR_OFFSET_HZ, _PAIR_OFFSET_HZ) / rates.sample_hz
            late = late * np.exp(2j * np.pi * cycles * np.arange(late.size))
            lead = placed[0][0]
            placed = [(lead, early), (lead + int(rng.integers(early.size)), late)]
        size = max(start + wave.size for start, wave in placed) + _TAIL_SYMBOLS * symbol
        stream = rng.standard_normal(2 * size, np.float32).view(np.complex64)
        stream *= np.float32(math.sqrt(added * rates.oversampling / 2))
        for start, wave in placed:
            stream[start : start + wave.size] += wave * np.complex64(1j ** rng.uniform(0, 4))
        heard = [
            [packet.payload for packet in received(stream, rates, first.entry, receiver)]
            for receiver in RECEIVERS
        ]
        for frame in task.frames:
            counts[tuple(int(frame.entry.payload not in payloads) for payloads in heard)] += 1
    return counts


def _delayed(samples: Samples, fraction: float) -> Samples:
    """By a fraction of a sample, so that chips do not always fall on the same samples."""
    distance = np.arange(1 - _DELAY_TAPS, _DELAY_TAPS + 1) - fraction
    taps = np.sinc(distance) * np.cos(np.pi / 2 * distance / _DELAY_TAPS) ** 2
    return signal.oaconvolve(samples, taps.astype(np.float32), "same")
