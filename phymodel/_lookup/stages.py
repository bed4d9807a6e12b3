"""The chance that a receiver loses a frame at each stage."""

import functools
import math

import numpy as np

from phymodel._checks import MIN_SF, Floats
from phymodel._interferers import FRAME, INTERFERER, LORAWAN_PREAMBLE_SYMBOLS, Record, Records
from phymodel._lookup.acquisition import miss_hazard
from phymodel._lookup.background import COLLIDER
from phymodel._lookup.collision import WORKSPACE_SHAPE, loss_chance, open_scratch
from phymodel._lookup.hazard import hazard_of
from phymodel._lookup.layout import SF_COUNT, Arrays, open_table
from phymodel._packet import FIRST_BLOCK_SYMBOLS, fine_sync_symbols
from phymodel.runtime.compiled import address_of, call, inlined, stand_in

PREAMBLE, HEADER, WHOLE = range(3)

_OFFSETS = np.dtype([("snr_db", "f8", (3, SF_COUNT)), ("sir_db", "f8", (SF_COUNT, SF_COUNT))])
MODEL = np.dtype(
    [
        ("coherent", "?"),
        ("decoding", "?"),
        ("has_offsets", "?"),
        ("first_slot", "i8"),  # of its grids on missed preambles
        ("settles_after", "f8"),  # symbols; a same-SF frame that starts later hides no preamble
        ("preamble_offsets", _OFFSETS),
        ("offsets", _OFFSETS),
    ],
    align=True,
)
"""A receiver, as the rule needs it. Its two sets of offsets are each an `Offsets`."""

Stops = tuple[float, float]
"""The chances between which one must be exact. For a verdict, give its draw as both."""

Workspace = tuple[Arrays, Records, Floats]
"""The tables, and space to judge a frame in. Its public name is `room`."""


def plain_model(coherent: bool) -> Records:
    """The paper's receiver, as an array of one `MODEL`."""
    model = np.zeros(1, MODEL)
    model["coherent"], model["decoding"], model["settles_after"] = coherent, True, math.inf
    return model


def make_workspace(arrays: Arrays, interferers: int) -> Workspace:
    """For frames that have at most so many interferers."""
    return arrays, np.empty(interferers, COLLIDER), np.zeros(WORKSPACE_SHAPE)


@functools.cache
def compile_rule() -> int:
    """The `rule` for `stage_chance`: it is compiled once, and all kernels that judge share it."""
    arrays = np.empty(0, np.float32), np.empty(0, np.int32), np.empty(0), np.empty((0, 0))
    workspace, model, frame = (
        make_workspace(arrays, 0),
        np.zeros(1, MODEL)[0],
        np.zeros(1, FRAME)[0],
    )
    return address_of(_rule, workspace, model, WHOLE, frame, np.empty(0, INTERFERER), (0.0, 1.0))


def plain_rule() -> int:
    """The same for a kernel that runs uncompiled."""
    return stand_in(_rule)


@inlined
def stage_chance(
    rule: int,
    room: Workspace,
    model: Record,
    stage: int,
    frame: Record,
    interferers: Records,
    stops: Stops,
) -> float:
    """The chance that the frame fails at this stage, or a bound if that lies beyond the `stops`.

    It is NaN off the table. The frame and its interferers are changed, and cannot be used again.
    """
    stage, stops = stage + 0, (stops[0] + 0.0, stops[1] + 0.0)  # As 64 bits, whatever they were.
    return call(rule, (room, model, stage, frame, interferers, stops))


def _rule(
    workspace: Workspace,
    model: Record,
    stage: int,
    frame: Record,
    interferers: Records,
    stops: Stops,
) -> float:
    (arrays, sources, rows), (stop_below, stop_above) = workspace, stops
    adapt(model, stage, frame, interferers)
    table = open_table(arrays, model["coherent"] and stage != PREAMBLE)
    if stage == PREAMBLE:
        enough = 1e-9 + hazard_of(stop_above)
        return -math.expm1(-miss_hazard(table, model["first_slot"], frame, interferers, enough))
    if stage == HEADER:
        frame["n_symbols"], frame["nibbles"] = FIRST_BLOCK_SYMBOLS, frame["header_nibbles"]
    scratch = open_scratch(sources, rows)
    return loss_chance(
        table, model["coherent"], frame, interferers, stop_below, stop_above, scratch
    )


@inlined
def snr_offset_db(offsets: Record, frame: Record) -> float:
    width = int(frame["bandwidth_khz"] > 125) + int(frame["bandwidth_khz"] > 250)
    return offsets["snr_db"][width, frame["sf"] - MIN_SF]


@inlined
def adapt(model: Record, stage: int, frame: Record, interferers: Records) -> None:
    """Turn what a receiver hears into what would do the same to the paper's."""
    if not model["decoding"]:
        frame["block_symbols"] = 0
    if model["has_offsets"]:
        offsets = model["preamble_offsets"] if stage == PREAMBLE else model["offsets"]
        own = frame["sf"] - MIN_SF
        frame["snr_db"] += snr_offset_db(offsets, frame)
        for one in interferers:
            one["sir_db"] += offsets["sir_db"][own, one["sf"] - MIN_SF]
    if stage == PREAMBLE:
        early = fine_sync_symbols(frame["sf"])
        for one in interferers:
            # The tables on preambles count time from the end of the downchirps.
            one["start"], one["end"] = one["start"] + early, one["end"] + early
            delay = one["start"] + LORAWAN_PREAMBLE_SYMBOLS  # back from the preamble's end
            if one["sf"] == frame["sf"] and delay > model["settles_after"] + 1e-6:
                one["sir_db"] = math.inf
