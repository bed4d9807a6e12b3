"""Pack a table's grids into the four flat arrays that the kernels read.

A *grid* holds the hazards of one receiver, one SF and one cause of errors. Its five axes are the
phase error, the carrier offset, the length of the overlap, the SIR and the SNR, which runs fastest.
The causes are numbered as *slots*. The C++ table file holds the first three arrays too, so this
layout is part of its format.

`values` (float32) holds ln(hazard) for all grids, one after another.

`integers` (int32) starts with a *descriptor* for each grid, in the shape (2 receivers, `SF_COUNT`,
`SLOTS`, `DESCRIPTOR_SIZE`). A descriptor has these fields:

    0                             where the grid starts in `values`, or −1 if it is absent
    PHASE_AXIS to SNR_AXIS        where each axis's record starts in `integers`
    PHASE_STRIDE to SIR_STRIDE    the step in `values` from one node of that axis to the next
    CFO_AVERAGE                   the node that holds the mean over carrier offsets, or −1

The axes' records follow. Each gives where the axis starts in `reals`, its number of nodes, and its
*guide*: the node at or below each of `GUIDE_STEPS` + 1 evenly spaced values, which saves a search.

`reals` (float64) holds, for each axis:

    LOWEST, HIGHEST               the range in which lookups are allowed
    FIRST_NODE, LAST_NODE         the range of its nodes
    GUIDE_SCALE                   the guide's steps for each unit of the axis
    from CELLS on                 for each node: its value, 1/width of the cell above, and the bend
    last                          infinity, which ends a search

A cell's *bend* b curves the interpolation: at the share w of the cell, the upper node has the
weight w − b·w·(1 − w).

`fit` (float64) has the shape (2 receivers, 6), and holds each receiver's `Calibration`.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import MAX_SF, MIN_SF, RECEIVERS, Floats
from phymodel._format import Axes, Calibration, Contents
from phymodel.runtime.compiled import inlined, pointer

SF_COUNT = MAX_SF - MIN_SF + 1

ALONE, TAIL, HEAD = range(3)
"""A preamble is missed in noise alone, under another frame's end, or under another's start."""

# Slots 0 to 7 hold the hazards under an interferer's data, at SF5 to SF12.
FIRST_UPCHIRP_SLOT = SF_COUNT  # The next eight hold those under its preamble's upchirps.
NOISE_SLOT = 2 * SF_COUNT
FIRST_SEVERITY_SLOT = NOISE_SLOT + 1  # Two hold the severities of same-SF data and upchirps.
# Each of the two kinds of synchronisation has three slots: for `ALONE`, `TAIL` and `HEAD`.
FIRST_SINGLE_SLOT = FIRST_SEVERITY_SLOT + 2
FIRST_PARALLEL_SLOT = FIRST_SINGLE_SLOT + 3
SLOTS = FIRST_PARALLEL_SLOT + 3

_NAMED_SLOTS = {
    "none": NOISE_SLOT,
    "data_severity": FIRST_SEVERITY_SLOT,
    "preamble_severity": FIRST_SEVERITY_SLOT + 1,
    "single_alone": FIRST_SINGLE_SLOT + ALONE,
    "single_tail": FIRST_SINGLE_SLOT + TAIL,
    "single_head": FIRST_SINGLE_SLOT + HEAD,
    "parallel_alone": FIRST_PARALLEL_SLOT + ALONE,
    "parallel_tail": FIRST_PARALLEL_SLOT + TAIL,
    "parallel_head": FIRST_PARALLEL_SLOT + HEAD,
}

# The fields of a descriptor.
PHASE_AXIS, CFO_AXIS, LENGTH_AXIS, SIR_AXIS, SNR_AXIS = 1, 2, 3, 4, 5
PHASE_STRIDE, CFO_STRIDE, LENGTH_STRIDE, SIR_STRIDE, CFO_AVERAGE = 6, 7, 8, 9, 10
DESCRIPTOR_SIZE = 11

# An axis's record in `integers`, its items in `reals`, and the items of a cell after its node.
GUIDE, GUIDE_STEPS = 2, 4096
LOWEST, HIGHEST, FIRST_NODE, LAST_NODE, GUIDE_SCALE, CELLS = range(6)
INVERSE_WIDTH, BEND, CELL_SIZE = 1, 2, 3

OPEN_SIR_DB = (-40, 20)
OPEN_SYMBOL_SNR_DB = (-5, 70)
"""A grid that reaches this far is near its physical limits, and is continued to them.

Past a narrower grid no answer could be trusted, so the kernels give NaN. Here and in `lut`, the
symbol SNR is snr_db + 3·sf. That is Es/N0 to within 0.13 dB, and keeps grids on round numbers.
"""

_WATERFALL_SYMBOL_SNR_DB = 8  # From here on, errors in noise fall exponentially with the SNR.
_NARROW_CELL_DB = 1.5  # A grid has such cells in its waterfall, and wider ones on its floor.


class PackedTable(NamedTuple):
    """The arrays as kernels read them, with one receiver's constants of the collision rule."""

    values: NDArray[np.float32]
    integers: NDArray[np.int32]
    reals: Floats
    fit: Calibration


Arrays = tuple[NDArray[np.float32], NDArray[np.int32], Floats, Floats]
"""`values`, `integers`, `reals` and `fit`, as Python hands them to a kernel."""


@inlined
def open_table(arrays: Arrays, coherent: bool) -> PackedTable:
    values, integers, reals, fits = arrays
    row = fits[int(coherent)]
    fit = Calibration(row[0], row[1], row[2], row[3], row[4], row[5])
    return PackedTable(pointer(values), pointer(integers), pointer(reals), fit)


class Packing:
    """The `arrays` of a table with these grids. Each grid counts as absent until it is added.

    The arrays never move, so kernels may hold on to them. The system takes memory for them only as
    they fill.
    """

    def __init__(self, grids: Sequence[Axes], calibration: dict[str, Calibration]) -> None:
        self._grids = grids
        sizes = (math.prod(one.shape) for one in grids)
        self._starts = list(itertools.accumulate(sizes, initial=0))
        shape = (len(RECEIVERS), SF_COUNT, SLOTS, DESCRIPTOR_SIZE)
        self._used_integers, self._used_reals = math.prod(shape), 0
        self._records: dict[bytes, int] = {}

        # A grid has five axes, and a sixth if it is first added with only some phase errors. That
        # one is part of another axis, so all six have at most twice the nodes of the five.
        most_axes, most_nodes = 6 * len(grids), sum(2 * sum(one.shape) for one in grids)
        integers = np.zeros(self._used_integers + most_axes * (GUIDE + GUIDE_STEPS + 1), np.int32)
        reals = np.zeros(most_axes * (CELLS + 1) + most_nodes * CELL_SIZE)
        self._descriptors = integers[: self._used_integers].reshape(shape)
        self._descriptors[:] = -1
        fit = np.array([calibration[receiver] for receiver in RECEIVERS], dtype=np.float64)
        self.arrays: Arrays = np.empty(self._starts[-1], np.float32), integers, reals, fit

    def add(self, grid: int, hazard: NDArray[np.float32]) -> None:
        """Give the grid with this number its hazards: all, or those of its first phase errors."""
        whole, start = self._grids[grid], self._starts[grid]
        axes = replace(whole, phase_std_rad=whole.phase_std_rad[: len(hazard)])
        # Double precision makes every platform and the C++ reader round the logarithm alike.
        np.log(hazard.ravel(), out=self.arrays[0][start : start + hazard.size], dtype=np.float64)
        records = [self._record_of(axis) for axis in _packed_axes(axes)]
        strides = [math.prod(axes.shape[faster:]) for faster in range(1, len(axes.shape))]
        cfo_average = len(axes.lambda_cfo) - 1 if None in axes.lambda_cfo else -1
        receiver = RECEIVERS.index(axes.receiver)
        descriptor = self._descriptors[receiver, axes.sf - MIN_SF, _slot(axes)]
        descriptor[1:] = [*records, *strides, cfo_average]
        # This comes last, since it tells other threads that the grid is there.
        descriptor[0] = start

    def trimmed(self) -> Arrays:
        """Give the arrays without the space that is not in use."""
        values, integers, reals, fit = self.arrays
        return values, integers[: self._used_integers], reals[: self._used_reals], fit

    def _record_of(self, axis: Floats) -> int:
        """Store an axis unless an equal one is there, and give the place of its record."""
        key = axis.tobytes()
        if key not in self._records:
            _, integers, reals, _ = self.arrays
            nodes = axis[CELLS:-1:CELL_SIZE]
            # Each mark lies a little low, so that rounding never makes the guide skip a node.
            steps = np.arange(GUIDE_STEPS + 1) - 1e-6
            marks = nodes[0] + steps * (nodes[-1] - nodes[0]) / GUIDE_STEPS
            guide = np.maximum(np.searchsorted(nodes, marks, side="right") - 1, 0)
            record = np.concatenate([[self._used_reals, nodes.size], guide])
            integers[self._used_integers :][: record.size] = record
            reals[self._used_reals :][: axis.size] = axis
            self._records[key] = self._used_integers
            self._used_integers += record.size
            self._used_reals += axis.size
        return self._records[key]


def pack(contents: Contents) -> Arrays:
    """Pack a whole table at once."""
    packing = Packing([grid.axes for grid in contents.grids], contents.calibration)
    for number, grid in enumerate(contents.grids):
        packing.add(number, grid.hazard)
    return packing.trimmed()


def _slot(axes: Axes) -> int:
    if axes.interferer in _NAMED_SLOTS:
        return _NAMED_SLOTS[axes.interferer]
    first_slot = FIRST_UPCHIRP_SLOT if axes.interferer == "preamble" else 0
    return first_slot + axes.interferer_sf - MIN_SF


def _packed_axes(axes: Axes) -> list[Floats]:
    """Give a grid's five axes as they are stored in `reals`."""
    other_sf = axes.interferer_sf != axes.sf
    return [
        _phase_axis(axes.phase_std_rad),
        _cfo_axis(axes.lambda_cfo, other_sf),
        _length_axis(
            axes.n_interfered,
            open_below=_slot(axes) >= FIRST_SEVERITY_SLOT,
            open_above=axes.interferer == "preamble",
        ),
        _sir_axis(axes.sir_db, other_sf),
        _snr_axis(axes.snr_db, axes.sf),
    ]


@functools.lru_cache
def _phase_axis(nodes: tuple[float, ...]) -> Floats:
    """Error rates are even in the phase error, so the cell from 0 is bent into a parabola."""
    phase = np.array(nodes, dtype=np.float64)
    return _packed_axis(phase, np.where(phase == 0, 1.0, 0.0), phase[0], phase[-1])


@functools.lru_cache
def _cfo_axis(nodes: tuple[float | None, ...], other_sf: bool) -> Floats:
    """Error rates are even in the offset λ about 0 and 0.5, so the cells bend as cos(2πλ) does."""
    fixed = [cfo for cfo in nodes if cfo is not None]
    cfo = np.array(fixed or [0.0])
    bend = np.zeros(cfo.size)
    if cfo.size > 2:
        cosine, middle = np.cos(2 * np.pi * cfo), np.cos(np.pi * (cfo[:-1] + cfo[1:]))
        bend[:-1] = np.clip(2 - 4 * (middle - cosine[:-1]) / np.diff(cosine), -1, 1)
    if fixed:
        return _packed_axis(cfo, bend, cfo[0], cfo[-1])
    # A grid with only the mean serves every offset of another SF, and none of the frame's own.
    lowest, highest = (0, 0.5) if other_sf else (math.inf, -math.inf)
    return _packed_axis(cfo, bend, lowest, highest)


@functools.lru_cache
def _length_axis(nodes: tuple[int, ...], *, open_below: bool, open_above: bool) -> Floats:
    """The axis holds ln F_I. At an open end, lookups may go beyond its nodes."""
    log_length = np.log(np.maximum(nodes, 1))
    lowest = 0 if open_below else log_length[0]
    highest = math.inf if open_above else log_length[-1]
    return _packed_axis(log_length, np.zeros(log_length.size), lowest, highest)


@functools.lru_cache
def _sir_axis(nodes: tuple[float, ...], other_sf: bool) -> Floats:
    """The axis of another SF is open at both ends, and any other where it reaches `OPEN_SIR_DB`."""
    sir_db = np.array(nodes, dtype=np.float64)
    lowest = -math.inf if other_sf or sir_db[0] <= OPEN_SIR_DB[0] else sir_db[0]
    highest = math.inf if other_sf or sir_db[-1] >= OPEN_SIR_DB[1] else sir_db[-1]
    return _packed_axis(sir_db, np.zeros(sir_db.size), lowest, highest)


@functools.lru_cache
def _snr_axis(nodes: tuple[float, ...], sf: int) -> Floats:
    """In the waterfall, ln(hazard) is straight against the SNR as a ratio, and not against dB.

    So a cell there of d dB has the bend d·ln(10)/20, which follows 10^(dB/10) to second order.
    """
    snr_db = np.array(nodes, dtype=np.float64)
    symbol_snr_db, width_db = snr_db + 3 * sf, np.diff(snr_db, append=snr_db[-1])
    in_waterfall = (symbol_snr_db >= _WATERFALL_SYMBOL_SNR_DB) & (width_db <= _NARROW_CELL_DB)
    bend = np.where(in_waterfall, width_db * math.log(10) / 20, 0)
    lowest = -math.inf if symbol_snr_db[0] <= OPEN_SYMBOL_SNR_DB[0] else snr_db[0]
    highest = math.inf if symbol_snr_db[-1] >= OPEN_SYMBOL_SNR_DB[1] else snr_db[-1]
    return _packed_axis(snr_db, bend, lowest, highest)


def _packed_axis(nodes: Floats, bend: Floats, lowest: float, highest: float) -> Floats:
    """Give an axis's part of `reals`. Lookups are allowed from `lowest` to `highest`."""
    inverse_width = np.append(1 / np.diff(nodes), 0)
    guide_scale = GUIDE_STEPS / (nodes[-1] - nodes[0]) if nodes.size > 1 else 0
    slack = 1e-9  # for values that meet an end node but for rounding, such as 1 − 0.9
    items = [lowest - slack, highest + slack, nodes[0], nodes[-1], guide_scale]
    cells = np.column_stack([nodes, inverse_width, bend]).ravel()
    return np.concatenate([items, cells, [math.inf]])
