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

_OWN_SLOTS = {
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

PHASE_AXIS, CFO_AXIS, LENGTH_AXIS, SIR_AXIS, SNR_AXIS = 1, 2, 3, 4, 5
PHASE_STRIDE, CFO_STRIDE, LENGTH_STRIDE, SIR_STRIDE, CFO_AVERAGE = 6, 7, 8, 9, 10
DESCRIPTOR_SIZE = 11
GUIDE_STEPS = 4096
LOWEST, HIGHEST, FIRST_NODE, LAST_NODE, GUIDE_SCALE, CELLS = range(6)

OPEN_SIR_DB = (-40, 20)
OPEN_SYMBOL_SNR_DB = (-5, 70)
"""A grid that reaches this far is near its physical limits, and is continued to them.

Past a narrower grid any answer would be a guess, so the kernels give NaN. Here and in `lut`, the
symbol SNR is snr_db + 3·sf: Es/N0 to 0.13 dB, which keeps grids on round numbers.
"""


class PackedTable(NamedTuple):
    """One receiver's view of the arrays, as `open_table` gives it."""

    values: NDArray[np.float32]
    integers: NDArray[np.int32]
    reals: Floats
    fit: Calibration


Arrays = tuple[NDArray[np.float32], NDArray[np.int32], Floats, Floats]
"""`values`, `integers`, `reals` and `fit`, as Python hands them to a kernel."""


@inlined
def open_table(arrays: Arrays, coherent: bool) -> PackedTable:
    values, integers, reals, fits = arrays
    own = fits[int(coherent)]
    fit = Calibration(own[0], own[1], own[2], own[3], own[4], own[5])
    return PackedTable(pointer(values), pointer(integers), pointer(reals), fit)


class Packing:
    """The `arrays` of a table with these grids, filled grid by grid. The rest count as absent.

    The arrays never move, and memory is taken only as they fill, so kernels may hold on to them.
    """

    def __init__(self, grids: Sequence[Axes], calibration: dict[str, Calibration]) -> None:
        self._grids, shape = grids, (len(RECEIVERS), SF_COUNT, SLOTS, DESCRIPTOR_SIZE)
        self._starts = list(
            itertools.accumulate((math.prod(one.shape) for one in grids), initial=0)
        )
        self._integers, self._reals = math.prod(shape), 0  # How many of each are in use.
        self._places: dict[bytes, int] = {}
        # A grid has five axes, and a sixth if it is first added with only some phase errors.
        integers = np.zeros(self._integers + 6 * len(grids) * (GUIDE_STEPS + 3), np.int32)
        reals = np.zeros(sum(6 * (CELLS + 1) + 6 * sum(one.shape) for one in grids))
        self._headers = integers[: self._integers].reshape(shape)
        self._headers[:] = -1
        fit = np.array([calibration[receiver] for receiver in RECEIVERS], dtype=np.float64)
        self.arrays: Arrays = np.empty(self._starts[-1], np.float32), integers, reals, fit

    def add(self, grid: int, hazard: NDArray[np.float32]) -> None:
        """Give the grid with this number its hazards: all, or those of its first phase errors."""
        whole, start = self._grids[grid], self._starts[grid]
        axes = replace(whole, phase_std_rad=whole.phase_std_rad[: len(hazard)])
        # In double precision, so that every platform and the C++ reader round alike.
        np.log(hazard.ravel(), out=self.arrays[0][start : start + hazard.size], dtype=np.float64)
        header = self._headers[RECEIVERS.index(axes.receiver), axes.sf - MIN_SF, _slot(axes)]
        header[1:] = [
            *map(self._place, _axes(axes)),
            *(math.prod(axes.shape[axis:]) for axis in range(1, 5)),
            len(axes.lambda_cfo) - 1 if None in axes.lambda_cfo else -1,
        ]
        header[0] = start  # Last, as another thread may be looking.

    def trimmed(self) -> Arrays:
        values, integers, reals, fit = self.arrays
        return values, integers[: self._integers], reals[: self._reals], fit

    def _place(self, axis: Floats) -> int:
        """That of an axis's record in `integers`. Grids with the same axis share one."""
        if (key := axis.tobytes()) not in self._places:
            _, integers, reals, _ = self.arrays
            nodes = axis[CELLS:-1:3]
            marks = (
                nodes[0]
                + (np.arange(GUIDE_STEPS + 1) - 1e-6) * (nodes[-1] - nodes[0]) / GUIDE_STEPS
            )
            guide = np.maximum(np.searchsorted(nodes, marks, side="right") - 1, 0)
            record = np.concatenate([[self._reals, nodes.size], guide])
            integers[self._integers :][: record.size] = record
            reals[self._reals :][: axis.size] = axis
            self._places[key] = self._integers
            self._integers, self._reals = self._integers + record.size, self._reals + axis.size
        return self._places[key]


def pack(contents: Contents) -> Arrays:
    """A whole table at once."""
    packing = Packing([grid.axes for grid in contents.grids], contents.calibration)
    for number, grid in enumerate(contents.grids):
        packing.add(number, grid.hazard)
    return packing.trimmed()


def _slot(axes: Axes) -> int:
    if axes.interferer in _OWN_SLOTS:
        return _OWN_SLOTS[axes.interferer]
    return axes.interferer_sf - MIN_SF + FIRST_UPCHIRP_SLOT * (axes.interferer == "preamble")


def _axes(axes: Axes) -> list[Floats]:
    """A grid's five axes. A cell's bend b turns the share w of it into w − b·w·(1 − w)."""
    other_sf = axes.interferer_sf != axes.sf
    return [
        _phase_axis(axes.phase_std_rad),
        _cfo_axis(axes.lambda_cfo, other_sf),
        _length_axis(
            axes.n_interfered, _slot(axes) >= FIRST_SEVERITY_SLOT, axes.interferer == "preamble"
        ),
        _sir_axis(axes.sir_db, other_sf),
        _snr_axis(axes.snr_db, axes.sf),
    ]


@functools.lru_cache
def _phase_axis(nodes: tuple[float, ...]) -> Floats:
    """Error rates are even in the phase error, so they leave 0 as a parabola does."""
    phase = np.array(nodes, dtype=np.float64)
    return _axis(phase, np.where(phase == 0, 1.0, 0.0), phase[0], phase[-1])


@functools.lru_cache
def _cfo_axis(nodes: tuple[float | None, ...], other_sf: bool) -> Floats:
    """Error rates are even in the carrier offset about 0 and 0.5, as its cosine is."""
    fixed = [cfo for cfo in nodes if cfo is not None]
    cfo = np.array(fixed or [0.0])
    bend = np.zeros(cfo.size)
    if cfo.size > 2:
        cosine, middle = np.cos(2 * np.pi * cfo), np.cos(np.pi * (cfo[:-1] + cfo[1:]))
        bend[:-1] = np.clip(2 - 4 * (middle - cosine[:-1]) / np.diff(cosine), -1, 1)
    if fixed:
        return _axis(cfo, bend, cfo[0], cfo[-1])
    # The average serves every offset of another SF, and none of the frame's own.
    return _axis(cfo, bend, 0, 0.5) if other_sf else _axis(cfo, bend, math.inf, -math.inf)


@functools.lru_cache
def _length_axis(nodes: tuple[int, ...], open_below: bool, open_above: bool) -> Floats:
    length = np.log(np.maximum(nodes, 1))
    shortest, longest = 0 if open_below else length[0], math.inf if open_above else length[-1]
    return _axis(length, 0 * length, shortest, longest)


@functools.lru_cache
def _sir_axis(nodes: tuple[float, ...], other_sf: bool) -> Floats:
    sir = np.array(nodes, dtype=np.float64)
    return _axis(sir, 0 * sir, *_admitted(sir, sir, OPEN_SIR_DB, other_sf))


@functools.lru_cache
def _snr_axis(nodes: tuple[float, ...], sf: int) -> Floats:
    """In the waterfall log(hazard) is straight against linear SNR; elsewhere, against dB."""
    snr = np.array(nodes, dtype=np.float64)
    symbol_snr, width = snr + 3 * sf, np.diff(snr, append=snr[-1])
    bend = np.where((symbol_snr >= 8) & (width <= 1.5), width * math.log(10) / 20, 0)
    return _axis(snr, bend, *_admitted(snr, symbol_snr, OPEN_SYMBOL_SNR_DB, False))


def _admitted(nodes: Floats, reach: Floats, needed: tuple[int, int], always: bool) -> list[float]:
    return [
        -math.inf if always or reach[0] <= needed[0] else nodes[0],
        math.inf if always or reach[-1] >= needed[1] else nodes[-1],
    ]


def _axis(nodes: Floats, bend: Floats, low: float, high: float) -> Floats:
    inverse_width = np.append(1 / np.diff(nodes), 0)
    scale = GUIDE_STEPS / (nodes[-1] - nodes[0]) if nodes.size > 1 else 0
    slack = 1e-9  # for values that meet an end node but for rounding, such as 1 − 0.9
    head = [low - slack, high + slack, nodes[0], nodes[-1], scale]
    return np.concatenate([head, np.column_stack([nodes, inverse_width, bend]).ravel(), [math.inf]])
