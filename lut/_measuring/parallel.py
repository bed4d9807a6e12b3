"""Measure `phymodel.receive`, so that `synchronisation = "parallel"` can predict it from tables.

Two things are measured. `missed` finds how often it misses a preamble. The rest of the module finds
how many of the found frames it loses, and states that as offsets in dB on the SNR and on the SIR at
which `per` loses as many. The offsets stand for its filter and its imperfect timing and phase.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

import phymodel
from lut._building.plan import DB_PER_SF, SFS
from lut._measuring.streams import (
    OVERSAMPLING,
    InformedReceiver,
    collisions_of,
    random_burst,
    rates_of,
    seconds,
)
from phymodel import Burst
from phymodel._internals import LISTENING_SYMBOLS, LORAWAN_PREAMBLE_SYMBOLS, RECEIVERS, Axes, Floats

_PHY_BYTES = 22
# A snippet holds the wanted preamble, which starts about `_LEAD_SYMBOLS` into it.
_SNIPPET_SYMBOLS, _LEAD_SYMBOLS = 20, 4
# The SFs at which losses are measured, and their frames for each trial that was asked for.
_FRAMES_PER_TRIAL = {7: 4.0, 9: 0.75, 12: 0.12}
_FRAMES_TIMES_CHIPS = 2**15  # A task has this over 2^SF frames.
# Lone frames are sent a little below the SNR at which `per` loses this share of them.
_LONE_LOSS, _LONE_BELOW_DB = 0.3, 0.3
# Pairs are sent well above the noise, at SIRs where the loss is steep.
_PAIR_SYMBOL_SNRS_DB = (20, 35)
_PAIR_SIR_MEAN_DB, _PAIR_SIR_STD_DB = -1.0, 1.5


def missed(
    rng: np.random.Generator, axes: Axes, overlap: str, position: int, sirs_db: Floats, trials: int
) -> Floats:
    """Find the shares of preambles from which the receiver gets no right timing, as `[SIR, SNR]`.

    The module `synchronisation` explains `overlap` and `position`. Each trial uses the same two
    frames and the same noise at all SIRs and SNRs.
    """
    sf, snrs_db = axes.sf, np.array(axes.snr_db)
    counts = np.zeros((sirs_db.size, snrs_db.size))
    snippet_s = seconds(_SNIPPET_SYMBOLS, sf)
    sampling: dict[str, Any] = {"sf": sf, "oversampling": OVERSAMPLING, "duration_s": snippet_s}
    noise_amplitudes = (10 ** (-snrs_db[:, None] / 20)).astype(np.float32)
    for _ in range(trials):
        wanted = random_burst(rng, _LEAD_SYMBOLS + rng.random(), sf, snr_db=0.0, phy_bytes=2)
        delay_symbols = position + rng.uniform(-0.5, 0.5) - LISTENING_SYMBOLS
        if overlap != "head":
            delay_symbols -= phymodel.payload_symbols(sf=sf, phy_bytes=_PHY_BYTES)
        other = random_burst(rng, 0, sf, snr_db=0.0, phy_bytes=_PHY_BYTES)
        other = replace(other, start_s=wanted.start_s + seconds(delay_symbols, sf))
        signal = phymodel.transmit([wanted], noise=False, **sampling)
        interference = phymodel.transmit([other], noise=False, **sampling)
        noise = phymodel.transmit([], seed=int(rng.integers(2**63)), **sampling)
        for row, sir_db in enumerate(sirs_db):
            # The snippet is repeated at each SNR in turn, so that one search covers them all.
            interference_amplitude = np.float32(10 ** (-sir_db / 20))
            stream = signal + interference_amplitude * interference + noise_amplitudes * noise
            receiver = InformedReceiver(stream.ravel(), rates_of(sf))
            for column in range(snrs_db.size):
                repeated = replace(wanted, start_s=wanted.start_s + column * snippet_s)
                if receiver.timing_of(repeated) is None:
                    counts[row, column] += 1
    return counts / trials


@dataclass(frozen=True)
class LossTask:
    """One stream of frames. If `paired`, each is under one other frame of about its power."""

    sf: int
    paired: bool
    frames: int
    seed: tuple[int, ...]


def loss_tasks(trials: int, seed: int) -> list[LossTask]:
    """List the streams of lone and of paired frames, at each SF that is measured."""
    tasks = []
    for sf, frames_per_trial in _FRAMES_PER_TRIAL.items():
        frames = _FRAMES_TIMES_CHIPS // 2**sf
        tasks += [
            LossTask(sf, paired, frames, (seed, sf, paired, stream))
            for paired in (False, True)
            for stream in range(math.ceil(trials * frames_per_trial / frames))
        ]
    return tasks


def losses(task: LossTask) -> dict[str, Floats]:
    """Send a stream through both receivers, and describe the frames whose preambles were found.

    The result has their `collisions_of`, and under each receiver's name whether it lost them.
    """
    rng, sf = np.random.default_rng(task.seed), task.sf
    length = phymodel.payload_symbols(sf=sf, phy_bytes=_PHY_BYTES) + LORAWAN_PREAMBLE_SYMBOLS
    lone_snr_db = phymodel.sensitivity_snr(target_per=_LONE_LOSS, sf=sf, phy_bytes=_PHY_BYTES)
    lone_snr_db -= _LONE_BELOW_DB
    groups: list[list[Burst]] = []  # Each has a wanted frame, and then its interferer if any.
    for number in range(task.frames):
        if task.paired:
            slot = (3 * number + 1) * (length + 1)  # The interferer may come before it or after.
            snr_db = rng.uniform(*_PAIR_SYMBOL_SNRS_DB) - DB_PER_SF * sf
            wanted = random_burst(rng, slot + rng.random(), sf, snr_db, _PHY_BYTES)
            other_start = slot + rng.uniform(-length, length)
            other_snr_db = snr_db - rng.normal(_PAIR_SIR_MEAN_DB, _PAIR_SIR_STD_DB)
            groups.append([wanted, random_burst(rng, other_start, sf, other_snr_db, _PHY_BYTES)])
        else:
            slot = number * (length + 4) + 2
            groups.append([random_burst(rng, slot + rng.random(), sf, lone_snr_db, _PHY_BYTES)])
    receiver = InformedReceiver.hearing([burst for group in groups for burst in group], sf, rng)
    timings = [receiver.timing_of(group[0]) for group in groups]
    found = [(group, timing) for group, timing in zip(groups, timings, strict=True) if timing]
    lost = {
        name: np.array([not receiver.decodes(group[0], timing, name) for group, timing in found])
        for name in RECEIVERS
    }
    return collisions_of([group for group, _ in found], sf) | lost


def offsets_of(tasks: Sequence[LossTask], results: Sequence[dict[str, Floats]]) -> dict[str, Any]:
    """Find the offsets in dB with which `per` loses as many frames as the receiver did.

    The SNR's offset comes from the lone frames, and that of a same-SF SIR then from the pairs. The
    result is indexed as `[receiver]["snr_db" or "sir_db"]`, and has a list with an entry for each
    SF. The SFs between the measured ones are interpolated. `receive` refuses SF5 and SF6, so those
    take the offsets of SF7.
    """

    def frames_at(sf: int, paired: bool) -> dict[str, Floats]:
        parts = [
            result
            for task, result in zip(tasks, results, strict=True)
            if task.sf == sf and task.paired == paired
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    measured_sfs, offsets = list(_FRAMES_PER_TRIAL), {}
    for receiver in RECEIVERS:
        snr_offsets_db, sir_offsets_db = [], []
        for sf in measured_sfs:
            lone, pairs = frames_at(sf, paired=False), frames_at(sf, paired=True)
            snr_offsets_db.append(_matching_offset_db(lone, "snr_db", sf, receiver))
            pairs["snr_db"] = pairs["snr_db"] + snr_offsets_db[-1]
            sir_offsets_db.append(_matching_offset_db(pairs, "sir_db", sf, receiver))
        offsets[receiver] = {
            "snr_db": np.interp(SFS, measured_sfs, snr_offsets_db).round(2).tolist(),
            "sir_db": np.interp(SFS, measured_sfs, sir_offsets_db).round(2).tolist(),
        }
    return offsets


def _matching_offset_db(frames: dict[str, Floats], column: str, sf: int, receiver: str) -> float:
    """Solve for the offset on one column at which the mean of `per` equals the share lost."""
    batch: dict[str, Any] = {name: frames[name] for name in ("snr_db", "start", "end", "sir_db")}
    batch |= {"offsets": np.cumsum([0, *frames["counts"]]), "sf": sf, "phy_bytes": _PHY_BYTES}
    batch |= {"preamble_symbols": LORAWAN_PREAMBLE_SYMBOLS, "receiver": receiver}
    # Half a lost frame is added, so that a short run with no loss still has an answer.
    lost = (frames[receiver].sum() + 0.5) / (frames[receiver].size + 1)

    def excess_loss(offset_db: float) -> float:
        moved = batch | {column: batch[column] + offset_db}
        return float(phymodel.per_batch(**moved).mean() - lost)

    return float(optimize.brentq(excess_loss, -30, 30, xtol=1e-3))
