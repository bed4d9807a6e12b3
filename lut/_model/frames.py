"""From the symbol error rate in each state to the hazard that an interferer adds to a frame.

τ is fixed over a frame. With p(τ) the symbol error rate under the interferer, and p₀ that in noise
alone, the paper's Section V has

    FER = E_τ[1 − (1 − p(τ))^F_I · (1 − p₀)^(F − F_I)].

So the frame's hazard, −ln(1 − FER), is that of F symbols in noise, plus the *added hazard*

    H = −ln E_τ[(1 − q(τ))^F_I],   with the added error rate q(τ) = (p(τ) − p₀) / (1 − p₀).

H does not depend on F, which is why the tables hold it. We extend the paper in two ways. Under a
preamble q also depends on ω, which advances from symbol to symbol. And H is also computed for
blocks of symbols in which a code corrects one error, from which `severity` goes on.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from lut._model import Floats, Integers
from lut._model.decision import Decision
from lut._model.ensemble import Ensemble, no_interferer
from lut._model.severity import BLOCK_SYMBOLS, block_chances
from phymodel._internals import HAZARD_FLOOR, Axes
from phymodel.runtime.compiled import inlined, kernel

_INR_NODES_DB: Floats = np.concatenate(
    [np.arange(-150, -6, 3), np.arange(-6, 33, 1.5), np.arange(33, 79, 3)]
)
"""The ratios of interference to noise in a bin, INR = N·SNR/SIR = 1/2σ², at which error rates are
computed. They are fixed, so that a table's value hardly depends on which others were asked for.
Above the last of them, the noise makes no difference."""

# These floors are far below what a table shows. They keep products clear of slow subnormal numbers.
_LEAST_ERROR_RATE, _LEAST_SURVIVAL = 1e-60, 1e-150
_LOST, _SURVIVES = 0, 1  # the two outcomes of a run of symbols, as indices


class GridJob(NamedTuple):
    """The work for one grid of a table, at one carrier offset.

    Attributes:
        ensemble: The interferer's patterns.
        axes: The grid's nodes.
        coded_lengths: The values of F_I at which the hazard of coded symbols is wanted too.
        phases: How many states in a row differ only in ω. It is 1 where ω is not part of a state.
        phase_step: By how many of those states ω advances from one symbol to the next.
    """

    ensemble: Ensemble
    axes: Axes
    coded_lengths: tuple[int, ...]
    phases: int
    phase_step: int


def added_hazards(jobs: Sequence[GridJob], method: str) -> list[Floats]:
    """Compute H for each job, as `[phase error, length, SIR, SNR]`.

    The lengths are the grid's `n_interfered`, followed by the job's `coded_lengths`. `method` is
    the name of a `Method`. The jobs share each `Decision`, so they must have the same receiver,
    phase errors, SIRs and scale of their ensembles.
    """
    axes = jobs[0].axes
    coherent = axes.receiver == "coherent"
    sir_db = np.array(axes.sir_db) - 20 * math.log10(jobs[0].ensemble.scale)
    amplitudes = 10 ** (sir_db / 20)
    phase_stds_rad = np.array(axes.phase_std_rad, dtype=np.float64)
    grid_inrs_db = [_grid_inr_db(job.axes, sir_db) for job in jobs]
    hazards_by_inr: list[dict[float, Floats]] = [{} for _ in jobs]
    for inr_db in np.unique(np.concatenate([_inr_nodes_around(inrs) for inrs in grid_inrs_db])):
        sigma = 10 ** (-inr_db / 20) / math.sqrt(2)
        decision = Decision(coherent, sigma, amplitudes, phase_stds_rad, pairwise=method != "exact")
        # p₀ is always exact. It comes from the same quadrature as p, so that their errors cancel.
        in_noise = decision
        if method == "bound":
            in_noise = Decision(coherent, sigma, amplitudes, phase_stds_rad, pairwise=False)
        for job, inrs_db, hazards in zip(jobs, grid_inrs_db, hazards_by_inr, strict=True):
            if inr_db not in _inr_nodes_around(inrs_db):
                continue
            rates = decision.error_rates(job.ensemble)
            # The approximation (Section IV-C) takes p = p₀ + (1 − p₀)·rate, so its rate is q.
            if method != "approximation":
                noise_rates = in_noise.error_rates(no_interferer(2**job.axes.sf, coherent))
                rates = (rates - noise_rates) / np.maximum(1 - noise_rates, 1e-12)
            hazards[inr_db] = _hazards(job, rates)
    return [
        _interpolated(hazards, inrs_db)
        for hazards, inrs_db in zip(hazards_by_inr, grid_inrs_db, strict=True)
    ]


def _grid_inr_db(axes: Axes, sir_db: Floats) -> Floats:
    """Compute the INR in dB at each node of a grid, as `[SIR, SNR]`."""
    inr_db = np.array(axes.snr_db) + 10 * math.log10(2**axes.sf) - sir_db[:, None]
    return np.minimum(inr_db, _INR_NODES_DB[-1])


def _inr_nodes_around(inr_db: Floats) -> Floats:
    """Choose the nodes that span these INRs, with one to spare at each end for the slopes."""
    first, last = np.searchsorted(_INR_NODES_DB, [inr_db.min(), inr_db.max()])
    return _INR_NODES_DB[max(first - 2, 0) : last + 2]


def _hazards(job: GridJob, added_rates: Floats) -> Floats:
    """Turn q, as `[state, phase error, SIR]`, into H, as `[phase error, length, SIR]`."""
    rates = np.clip(added_rates, _LEAST_ERROR_RATE, 1 - 1e-9)
    hazards = frame_hazards(
        rates.reshape(-1, job.phases, added_rates[0].size),
        job.ensemble.state_weights,
        job.axes.n_interfered,
        job.coded_lengths,
        job.phase_step,
    )
    return hazards.reshape(-1, *added_rates.shape[1:]).swapaxes(0, 1)


def _interpolated(hazards_by_inr: dict[float, Floats], grid_inr_db: Floats) -> Floats:
    """Interpolate ln H from the INR nodes to a grid's own, by a monotone cubic (PCHIP).

    Each node has hazards `[phase error, length, SIR]`, and the result has the SNR as a fourth axis.
    """
    nodes_db = list(hazards_by_inr)
    logs = np.log(np.maximum(np.stack(list(hazards_by_inr.values()), axis=3), HAZARD_FLOOR))
    by_sir = [
        interpolate.PchipInterpolator(nodes_db, logs[:, :, sir], axis=2)(inr_db)
        for sir, inr_db in enumerate(grid_inr_db)
    ]
    return np.exp(np.stack(by_sir, axis=2))


def frame_hazards(
    error_rates: Floats,
    weights: Floats,
    uncoded_lengths: tuple[int, ...],
    coded_lengths: tuple[int, ...],
    phase_step: int,
) -> Floats:
    """Compute −ln of the mean chance that a run of symbols survives.

    A run keeps its state, and may start at any phase. An uncoded run of L symbols that starts at
    the phase m survives with the chance Π_i (1 − q[state, m + i·phase_step]), for i from 0 to L − 1
    and with the phases taken in a circle. A coded run survives if no block of it has two errors.

    Args:
        error_rates: q, as `[state, phase, case]`. The cases are independent of each other.
        weights: The weight of each state and first phase, flat. They sum to 1.
        uncoded_lengths: The lengths of the uncoded runs, in symbols.
        coded_lengths: Those of the coded runs, rising. Each is less than one block of
            `BLOCK_SYMBOLS`, or a whole number of blocks.
        phase_step: By how many phases a run advances at each symbol.

    Returns:
        The hazards, as `[length, case]`, with the uncoded lengths first.
    """
    weights = weights.reshape(error_rates.shape[:2])
    symbols = np.array(uncoded_lengths)
    hazards = [_run_hazards(error_rates, 1 - error_rates, weights, symbols, phase_step)]
    for size, lengths in itertools.groupby(coded_lengths, lambda one: min(one, BLOCK_SYMBOLS)):
        lost, survives = block_chances(error_rates, size, phase_step)
        blocks = np.array(list(lengths)) // size
        hazards.append(_run_hazards(lost, survives, weights, blocks, size * phase_step))
    return np.concatenate(hazards)


def _run_hazards(
    lost: Floats, survives: Floats, weights: Floats, counts: Integers, phase_step: int
) -> Floats:
    """Compute the hazards `[count, case]` of runs of `counts` units, which are symbols or blocks.

    `lost` and `survives` are the two chances of one unit, as `[state, phase, case]`. Both are
    carried along, because a small hazard is accurate only from the first, and a large one only from
    the second. The second is divided by that of the safest unit, so that it does not underflow.
    """
    safest = survives.max(axis=(0, 1))
    mean_lost, mean_survives = _mean_runs(lost, survives, 1 / safest, weights, counts, phase_step)
    if_small = -np.log1p(-np.minimum(mean_lost, 0.5))
    if_large = -np.log(mean_survives) - counts[:, None] * np.log(safest)
    return np.where(mean_lost < 0.5, if_small, if_large)


@kernel
def _mean_runs(
    lost: Floats,
    survives: Floats,
    scale: Floats,
    weights: Floats,
    counts: Integers,
    phase_step: int,
) -> Floats:
    """Average both chances of a run over its state and first phase, as `[outcome, count, case]`.

    The arguments are those of `_run_hazards`, and each unit's chance to survive is multiplied by
    `scale[case]`. Runs of 1, 2, 4… units are made by doubling. A run of any other count is joined
    from those, by the binary digits of the count.
    """
    states, phases, cases = lost.shape
    doublings = int(math.log2(counts.max()))
    means = np.zeros((2, counts.size, cases))
    runs = np.empty((doublings + 1, phases, 2, cases))  # [log₂ of the count, first phase, …]
    buffers = np.empty(
        (2, 2, cases)
    )  # They take turns, since `_join` reads one and writes another.
    for state in range(states):
        for phase in range(phases):
            for case in range(cases):
                runs[0, phase, _LOST, case] = lost[state, phase, case]
                runs[0, phase, _SURVIVES, case] = survives[state, phase, case] * scale[case]
        for power, phase in np.ndindex(doublings, phases):
            later = (phase + (phase_step << power)) % phases
            _join(runs[power, phase], runs[power, later], runs[power + 1, phase])
        for row, phase in np.ndindex(counts.size, phases):
            run, length, parts = buffers[0], 0, 0
            for power in range(doublings + 1):
                if counts[row] & (1 << power):
                    part = runs[power, (phase + length * phase_step) % phases]
                    if parts == 0:
                        run = part
                    else:
                        _join(run, part, buffers[parts % 2])
                        run = buffers[parts % 2]
                    length += 1 << power
                    parts += 1
            weight = weights[state, phase]
            for outcome in range(2):
                for case in range(cases):
                    means[outcome, row, case] += weight * run[outcome, case]
    return means


@inlined
def _join(first: Floats, second: Floats, out: Floats) -> None:
    """Put into `out` the chances of one run followed by another. All are `[outcome, case]`."""
    for case in range(out.shape[1]):
        out[_LOST, case] = first[_LOST, case] + second[_LOST, case] * (1 - first[_LOST, case])
    for case in range(out.shape[1]):
        both = first[_SURVIVES, case] * second[_SURVIVES, case]
        out[_SURVIVES, case] = max(both, _LEAST_SURVIVAL)


def mean_hazard(hazards: Floats, weights: Floats) -> Floats:
    """Compute the hazard of a mixture, −ln Σ_i weights[i]·exp(−hazards[i]), along the first axis.

    The least hazard is taken out first, so that tiny and huge hazards both stay accurate.
    """
    least = hazards.min(axis=0)
    return least - np.log1p(np.tensordot(weights, np.expm1(least - hazards), axes=1))
