"""Measure how often a receiver misses a preamble, and write the table synchronisation.parquet.

The paper assumes perfect synchronisation, so all of this is our own. Two receivers are measured:
"single" is the conventional detector of docs/gateways.md, and "parallel" is `phymodel.receive`.
Each has three grids at each SF, by the *overlap* of a same-SF interferer with the wanted preamble:

- "alone": there is no interferer.
- "tail": an earlier frame ends at the grid's position.
- "head": another frame's preamble ends at the position, and its data follow.

A *position* counts symbols from the first of the five upchirps that a receiver needs. It is stored
in the axis `n_interfered`.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import phymodel
from lut._batches import checkpoints_beside
from lut._building.plan import DB_PER_SF, SFS
from lut._measuring import parallel
from phymodel._internals import (
    HAZARD_FLOOR,
    INTERFERER,
    LISTENING_SYMBOLS,
    LORAWAN_PREAMBLE_SYMBOLS,
    Axes,
    Contents,
    Floats,
    Grid,
    SimulatedFrame,
    fine_sync_symbols,
    write_table,
)
from phymodel.runtime.workers import Workers


@dataclass(frozen=True)
class _Design:
    """The axes of one receiver's grids, and the effort that is spent on them.

    Attributes:
        name: The receiver's `synchronisation`.
        trial_shares: For each SF that is simulated, its share of the trials that were asked for.
        positions: The nodes for each overlap, in symbols.
        sirs_db, symbol_snrs_db: The nodes under an interferer. A symbol SNR is SNR + 3·SF.
        alone_symbol_snrs_db: The nodes with no interferer.
        alone_trials_factor: So many times more trials are made there, since smaller rates matter.
    """

    name: str
    trial_shares: dict[int, float]
    positions: dict[str, tuple[int, ...]]
    sirs_db: tuple[float, ...]
    symbol_snrs_db: tuple[float, ...]
    alone_symbol_snrs_db: tuple[float, ...]
    alone_trials_factor: int


_DESIGNS = (
    _Design(
        "single",
        trial_shares={sf: 0.7 ** (sf - 7) for sf in SFS},
        positions={
            "tail": (1, 2, 4, 6, 8, 10),
            "head": (1, 3, 5, 7, 8, 9, 10, 11, 12, 14, 17, 20, 22),
        },
        sirs_db=(-48, -24, -12, -9, -6, -4, -3, -2, -1, 0, 1, 2, 3, 5, 8, 24),
        symbol_snrs_db=(-6, 0, 3, 5, 7, 9, 10.5, 12, 14, 17, 20, 25, 35, 72),
        alone_symbol_snrs_db=(-6, 0, *np.arange(2, 16.5, 0.5).tolist(), 18, 72),
        alone_trials_factor=20,
    ),
    _Design(  # A whole receiver runs for each trial of each point, so this one is coarser.
        "parallel",
        trial_shares={7: 0.04, 9: 0.02},
        positions={"tail": (2, 5, 8, 10), "head": (3, 6, 9, 12, 15, 20)},
        sirs_db=(-48, -24, -18, -14, -10, -7, -4, -1, 3, 24),
        symbol_snrs_db=(-6, 7, 10, 13, 18, 28, 72),
        alone_symbol_snrs_db=(-6, 2, *range(4, 15), 16, 72),
        alone_trials_factor=10,
    ),
)
_SAMPLES_AT_ONCE = 2**17
_LEAST_HAZARD, _CERTAIN_HAZARD = 1e-7, 20.0  # These stand for no miss at all, and for only misses.
_FAR_SYMBOLS = 1e3  # An interferer that starts or ends so far away outlasts the preamble.


@dataclass(frozen=True)
class _PreambleTask:
    """One position of the interferer, to be simulated at every SIR and SNR of a grid."""

    synchronisation: str
    overlap: str
    axes: Axes
    position: int
    trials: int
    seed: int


def measure(path: Path, trials: int, seed: int, workers: Workers) -> None:
    """Write the table of missed preambles, with the offsets of "parallel" in its metadata.

    `trials` is the number of preambles at each point of the "single" receiver's grids at SF7.
    """
    with checkpoints_beside(path, workers) as checkpoints:
        preamble_tasks = _tasks_for(trials, seed)
        missed = checkpoints.run("Preambles", _simulate, preamble_tasks)
        grids = _with_borrowed(_grids_of(preamble_tasks, missed))
        loss_tasks = parallel.loss_tasks(trials, seed)
        losses = checkpoints.run("Packets", parallel.losses, loss_tasks)
        provenance = {
            "phymodel_version": phymodel.__version__,
            "trials": trials,
            "seed": seed,
            "parallel_offsets": parallel.offsets_of(loss_tasks, losses),
        }
        empty_fer_columns = [np.full(grid.hazard.shape, np.nan, np.float32) for grid in grids]
        write_table(path, Contents(tuple(grids), {}, provenance), empty_fer_columns)


def _tasks_for(trials: int, seed: int) -> list[_PreambleTask]:
    tasks = []
    for design in _DESIGNS:
        for sf, share in design.trial_shares.items():
            count = max(round(trials * share), 1)
            axes = _axes(f"{design.name}_alone", sf, (1,), (0,), design.alone_symbol_snrs_db)
            alone_count = design.alone_trials_factor * count
            tasks.append(_PreambleTask(design.name, "alone", axes, 1, alone_count, seed))
            for overlap, positions in design.positions.items():
                name = f"{design.name}_{overlap}"
                axes = _axes(name, sf, positions, design.sirs_db, design.symbol_snrs_db)
                tasks += [
                    _PreambleTask(design.name, overlap, axes, position, count, seed)
                    for position in positions
                ]
    return tasks


def _axes(
    name: str,
    sf: int,
    positions: tuple[int, ...],
    sirs_db: tuple[float, ...],
    symbol_snrs_db: tuple[float, ...],
) -> Axes:
    snrs_db = tuple(float(node - DB_PER_SF * sf) for node in symbol_snrs_db)
    return Axes(name, sf, sf, "noncoherent", (0.0,), (None,), positions, sirs_db, snrs_db)


def _simulate(task: _PreambleTask) -> dict[str, Floats]:
    """Find the shares of preambles that are missed, as `[SIR, SNR]`.

    The last row is at an infinite SIR, in the same noise. With no interferer it is the only row.
    """
    axes = task.axes
    sirs_db = np.array([np.inf] if task.overlap == "alone" else [*axes.sir_db, np.inf])
    rng = np.random.default_rng([task.seed, axes.sf, task.position, *axes.interferer.encode()])
    simulate = _missed_by_single if task.synchronisation == "single" else parallel.missed
    return {"missed": simulate(rng, axes, task.overlap, task.position, sirs_db, task.trials)}


def _missed_by_single(
    rng: np.random.Generator, axes: Axes, overlap: str, position: int, sirs_db: Floats, trials: int
) -> Floats:
    """Find the shares of preambles that the conventional detector misses, as `[SIR, SNR]`."""
    # The simulator counts time from symbol 0, the first of the header.
    at_position = position - LISTENING_SYMBOLS - fine_sync_symbols(axes.sf)
    if overlap == "head":
        start, end = at_position - LORAWAN_PREAMBLE_SYMBOLS, _FAR_SYMBOLS
    else:
        start, end = -_FAR_SYMBOLS, at_position
    # Its SIR is 0 dB until `count_missed` lowers its power, and its carrier offset is random.
    interferer = (start, end, 0, axes.sf, np.nan, LORAWAN_PREAMBLE_SYMBOLS)
    frame = SimulatedFrame(
        sf=axes.sf,
        snr_db=0,
        n_symbols=1,
        phase_std_rad=0,
        coherent=False,
        interferers=np.array([] if overlap == "alone" else [interferer], INTERFERER),
        timing="jittered",
    )
    batch_size = _SAMPLES_AT_ONCE // 2**axes.sf
    missed = sum(
        frame.count_missed(rng, min(batch_size, trials - done), sirs_db, np.array(axes.snr_db))
        for done in range(0, trials, batch_size)
    )
    return np.asarray(missed) / trials


def _grids_of(tasks: list[_PreambleTask], results: list[dict[str, Floats]]) -> list[Grid]:
    """Turn the shares missed into hazards, −ln(1 − share), and gather those into their grids.

    Under an interferer a grid holds only what that interferer adds to the noise's hazard.
    """
    by_position: dict[Axes, list[Floats]] = {}
    for task, result in zip(tasks, results, strict=True):
        found = np.maximum(1 - result["missed"], HAZARD_FLOOR)
        hazard = np.minimum(-np.log(found), _CERTAIN_HAZARD)
        if task.overlap != "alone":
            total, in_noise = hazard[:-1], hazard[-1]
            hazard = np.where(total < _CERTAIN_HAZARD, total - in_noise, _CERTAIN_HAZARD)
        by_position.setdefault(task.axes, []).append(np.maximum(hazard, _LEAST_HAZARD))
    # Half precision is finer than the counts are, and compresses well.
    return [
        Grid(axes, np.array(hazards, np.float16).astype(np.float32).reshape(axes.shape))
        for axes, hazards in by_position.items()
    ]


def _with_borrowed(simulated: list[Grid]) -> list[Grid]:
    """Give each SF that was not simulated the grids of another SF, at the same symbol SNRs.

    The lender is the nearest simulated SF below it, or else the lowest simulated one.
    """
    grids = list(simulated)
    for name in dict.fromkeys(grid.axes.interferer for grid in simulated):
        by_sf = {grid.axes.sf: grid for grid in simulated if grid.axes.interferer == name}
        for sf in sorted(set(SFS) - set(by_sf)):
            lender = max((other for other in by_sf if other < sf), default=min(by_sf))
            axes, hazard = by_sf[lender]
            snr_db = tuple(node + DB_PER_SF * (lender - sf) for node in axes.snr_db)
            grids.append(Grid(replace(axes, sf=sf, interferer_sf=sf, snr_db=snr_db), hazard))
    return grids
