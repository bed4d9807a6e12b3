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

# Lone frames are tried in three rounds, which get these shares of the trials. The first surveys the
# SNRs from 1.5 dB under the prediction to 5 dB above that start. The others try those near the
# crossing that it finds, or the rest of the span if it finds none.
_ROUND_SHARES = (0.2, 0.3, 0.5)
_SPAN_DB, _SURVEY_DB, _AROUND_DB = (-1.5, 8.0), 5.0, 0.4
_STEP_DB = 0.25

PAIR_SNR_DB = 10.0
_PAIR_SHARE = 0.4  # Pairs get this share of the trials, on top of the lone frames'.
_PAIR_OFFSET_HZ = 2e3  # The later frame's carrier, but not its clock, is moved by up to this.
_DELAYS = 50  # `per` is averaged over so many delays, for each order of a pair.

_SHORT_CHIPS = 2**14  # A longer frame gets fewer trials, by the cube root of its length.
_TRIALS_PER_TASK = 20
# A trial has noise alone for a random time within the first range, and after the frames.
_LEAD_SYMBOLS, _TAIL_SYMBOLS = (4, 8), 2
_DELAY_TAPS = 8  # The filter of a fractional delay has so many taps to each side.


@dataclass(frozen=True)
class _Task:
    """Trials of one frame, or of two at once, at one SNR."""

    frames: tuple[Frame, ...]
    snr_db: float
    trials: int
    seed: tuple[int, ...]


@dataclass(frozen=True)
class Trials:
    """Runs about `count` trials for a set of short frames, and fewer for long ones."""

    workers: Workers
    count: int
    seed: int

    def in_noise(self, name: str, frames: Sequence[Frame]) -> Waterfall:
        """Try a set's frames one at a time, mostly at the SNRs where a receiver loses about 10%."""
        lowest_db = predicted_db(frames, "coherent") + _SPAN_DB[0]
        steps = np.arange(round((_SPAN_DB[1] - _SPAN_DB[0]) / _STEP_DB) + 1)
        snr_db = _STEP_DB * (round(lowest_db / _STEP_DB) + steps).astype(np.float64)
        counts = np.zeros((steps.size, 2, 2), np.int64)
        is_coarse = steps % 2 == 0
        chosen = is_coarse & (steps * _STEP_DB <= _SURVEY_DB)
        alone = [(frame,) for frame in frames]
        for number, share in enumerate(_ROUND_SHARES, 1):
            counts[chosen] += self._run(f"{name}, round {number}", alone, snr_db[chosen], share)
            tried = counts.any(axis=(1, 2))
            waterfall = Waterfall(snr_db[tried], counts[tried])
            rough_db = [waterfall.rough_db(receiver) for receiver in RECEIVERS]
            chosen = (abs(snr_db[:, None] - rough_db) <= _AROUND_DB).any(axis=1)
            if np.isnan(rough_db).any():
                chosen |= is_coarse & ~tried
            if not chosen.any():
                break
        return waterfall

    def in_pairs(self, name: str, frames: Sequence[Frame]) -> Waterfall | None:
        """Overlay two different frames at equal power, and count both. None means no such pair."""
        pairs = _pairs_of(frames)
        if not pairs:
            return None
        snr_db = np.array([PAIR_SNR_DB])
        return Waterfall(snr_db, self._run(f"{name}, pairs", pairs, snr_db, _PAIR_SHARE))

    def _run(
        self, label: str, groups: Sequence[tuple[Frame, ...]], snrs_db: Floats, share: float
    ) -> Integers:
        """Spread a share of the trials over the SNRs and groups. Return a `Waterfall`'s counts."""
        chips = groups[0][0].samples.size / groups[0][0].rates.oversampling
        total = share * self.count * min(math.cbrt(_SHORT_CHIPS / chips), 1)
        each = math.ceil(total / (snrs_db.size * len(groups)))
        places: list[int] = []
        tasks = []
        for place, group, done in itertools.product(
            range(snrs_db.size), groups, range(0, each, _TRIALS_PER_TASK)
        ):
            seed = (self.seed, zlib.crc32(label.encode()), len(places))
            places.append(place)
            tasks.append(_Task(group, snrs_db[place], min(each - done, _TRIALS_PER_TASK), seed))
        counts = np.zeros((snrs_db.size, 2, 2), np.int64)
        np.add.at(counts, places, run_batch(self.workers, label, _outcomes, tasks))
        return counts


def predicted_db(frames: Sequence[Frame], receiver: str) -> float:
    """Find the SNR at which `per` loses 10%, as a mean over the frames."""
    each = [
        phymodel.sensitivity_snr(target_per=TARGET_LOSS, receiver=receiver, **frame.packet)
        for frame in frames
    ]
    return float(np.mean(each))


def predicted_pair_loss(frames: Sequence[Frame], receiver: str) -> float:
    """Predict the loss of `in_pairs` by `per`, as a mean over all delays and carrier offsets."""
    losses = []
    for pair in _pairs_of(frames):
        for wanted, other in (pair, pair[::-1]):
            wanted_length, other_length = (
                LORAWAN_PREAMBLE_SYMBOLS + phymodel.payload_symbols(**one.packet)
                for one in (wanted, other)
            )
            # The later of the two starts anywhere within the earlier.
            shares = (np.arange(_DELAYS) + 0.5) / _DELAYS
            delays = np.concatenate((shares * wanted_length, -shares * other_length))
            start = delays - LORAWAN_PREAMBLE_SYMBOLS
            losses.append(
                phymodel.per_batch(
                    **wanted.packet,
                    snr_db=PAIR_SNR_DB,
                    receiver=receiver,
                    offsets=np.arange(start.size + 1),
                    start=start,
                    end=start + other_length,
                    sir_db=0.0,
                    preamble_symbols=LORAWAN_PREAMBLE_SYMBOLS,
                )
            )
    return float(np.mean(losses))


def _pairs_of(frames: Sequence[Frame]) -> list[tuple[Frame, Frame]]:
    """List the pairs of frames that have one sample rate, and can be told apart by payload."""
    return [
        (one, other)
        for one, other in itertools.combinations(frames, 2)
        if one.entry.payload != other.entry.payload
        and math.isclose(one.rates.oversampling, other.rates.oversampling)
    ]


def _outcomes(task: _Task) -> Integers:
    """Run a task's trials, and count their outcomes as `[a, b]` of a `Waterfall`."""
    rng, first = np.random.default_rng(task.seed), task.frames[0]
    rates, counts = first.rates, np.zeros((2, 2), np.int64)
    symbol = round(rates.chips * rates.oversampling)
    waves = [_delayed(frame.samples, rng.random()) for frame in task.frames]
    # The recordings bring some of the noise with them, so only the rest is added.
    recorded_noise = sum(frame.noise_power for frame in task.frames)
    added_noise = max(10 ** (-task.snr_db / 10) - recorded_noise, 0)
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
        stream *= np.float32(math.sqrt(added_noise * rates.oversampling / 2))
        for start, wave in placed:
            rotation = np.complex64(np.exp(2j * np.pi * rng.random()))
            stream[start : start + wave.size] += wave * rotation
        heard = [
            [packet.payload for packet in received(stream, rates, first.entry, receiver)]
            for receiver in RECEIVERS
        ]
        for frame in task.frames:
            a, b = (0 if frame.entry.payload in payloads else 1 for payloads in heard)
            counts[a, b] += 1
    return counts


def _delayed(samples: Samples, fraction: float) -> Samples:
    """Delay samples by a fraction of one, through a sinc filter under a Hann window.

    Without it, a frame's chips would fall on the same samples in every trial.
    """
    distance = np.arange(1 - _DELAY_TAPS, _DELAY_TAPS + 1) - fraction
    taps = np.sinc(distance) * np.cos(np.pi / 2 * distance / _DELAY_TAPS) ** 2
    return signal.oaconvolve(samples, taps.astype(np.float32), "same")
