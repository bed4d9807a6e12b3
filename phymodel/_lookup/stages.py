"""The chance that a receiver loses a frame at each stage: its preamble, its header, or the whole.

A real receiver is the paper's, with offsets in dB on its SNR and its SIRs. `adapt` applies those.
`acquisition` then judges the preamble, and `collision` the header and the whole frame.
"""

import functools
import math

import numpy as np

from phymodel._checks import MIN_SF, Floats
from phymodel._interferers import FRAME, INTERFERER, LORAWAN_PREAMBLE_SYMBOLS, Record, Records
from phymodel._lookup.acquisition import miss_hazard
from phymodel._lookup.background import COLLIDER
from phymodel._lookup.collision import WORKSPACE_SHAPE, loss_chance, open_scratch, stop_hazard_of
from phymodel._lookup.layout import SF_COUNT, Arrays, open_table
from phymodel._packet import FIRST_BLOCK_SYMBOLS, fine_sync_symbols
from phymodel.runtime.compiled import address_of, call, inlined, stand_in

PREAMBLE, HEADER, WHOLE = range(3)

_OFFSETS = np.dtype(
    [
        ("snr_db", "f8", (3, SF_COUNT)),  # by the frame's bandwidth (125, 250, 500 kHz) and SF
        ("sir_db", "f8", (SF_COUNT, SF_COUNT)),  # by the frame's SF and the interferer's
    ]
)
MODEL = np.dtype(
    [
        ("coherent", "?"),
        ("decoding", "?"),
        ("has_offsets", "?"),
        ("first_slot", "i8"),
        ("settles_after", "f8"),
        ("preamble_offsets", _OFFSETS),
        ("offsets", _OFFSETS),
    ],
    align=True,
)
"""A receiver, as `stage_chance` needs it. `Reception.model` holds one.

Attributes:
    coherent: Whether it detects symbols coherently. It always finds preambles non-coherently.
    decoding: Whether it corrects errors. If not, any wrong symbol loses a frame.
    has_offsets: Whether the two sets of offsets are applied.
    first_slot: The first of the three grids that give its chance of missing a preamble.
    settles_after: A same-SF frame that starts more than so many symbols after the wanted one no
        longer hides its preamble.
    preamble_offsets, offsets: The dB that it adds to SNRs and SIRs, for the preamble and after it.
"""

Stops = tuple[float, float]
"""The two chances between which a result must be exact."""

Workspace = tuple[Arrays, Records, Floats]
"""The tables, and the memory in which a frame is judged. Its public name is `room`."""

_ROUNDING_SYMBOLS = 1e-6


def plain_model(coherent: bool) -> Records:
    """Make an array of one `MODEL` for one of the paper's receivers, which has no offsets."""
    model = np.zeros(1, MODEL)
    model["coherent"], model["decoding"], model["settles_after"] = coherent, True, math.inf
    return model


def make_workspace(arrays: Arrays, interferers: int) -> Workspace:
    """Make a workspace for frames that have at most so many interferers."""
    return arrays, np.empty(interferers, COLLIDER), np.zeros(WORKSPACE_SHAPE)


@functools.cache
def compile_rule() -> int:
    """Compile the collision rule, or load it from its cache, and give its address.

    The rule is large. So it is compiled by itself, once, and all kernels that judge frames call it
    by this address. The first call after an install takes up to 20 s.

    Returns:
        The `rule` to pass to `stage_chance`. It holds only within this process.

    Source:
        Our own method: docs/model.md, "The collision rule".

    Example:
        >>> from phymodel.gateway import compile_rule
        >>> rule = compile_rule()
        >>> compile_rule() == rule  # A second call compiles nothing.
        True
    """
    arrays = np.empty(0, np.float32), np.empty(0, np.int32), np.empty(0), np.empty((0, 0))
    workspace = make_workspace(arrays, 0)
    model, frame = np.zeros(1, MODEL)[0], np.zeros(1, FRAME)[0]
    return address_of(_rule, workspace, model, WHOLE, frame, np.empty(0, INTERFERER), (0.0, 1.0))


def plain_rule() -> int:
    """Give a `rule` that needs no compiling, for a kernel that runs as plain Python."""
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
    """Compute the chance that one frame fails at a stage, within a numba kernel or from Python.

    The chance is 1 − exp(−H). The hazard H is that of the noise, plus a term for each interferer.
    No argument is checked. The frame and its interferers are changed, and cannot be used again.

    Args:
        rule: What `compile_rule` gave.
        room: What `Reception.room` gave, for at least this many interferers.
        model: The receiver's `MODEL`, which is `Reception.model[0]`.
        stage: The `Stage` to judge: the preamble, the header or the whole frame.
        frame: The wanted `FRAME`, such as one from `frame_records`, with its SNR in dB filled in.
        interferers: A flat array of `INTERFERER`s, with times in symbols of the wanted frame.
        stops: Two chances from 0 to 1, between which the result must be exact. Give (0, 1) for the
            chance itself. For a verdict, give its random draw as both, which is quicker.

    Returns:
        The chance, from 0 to 1. Beyond either stop it may be a bound that lies beyond that stop
        too. It is NaN if the tables do not cover the case.

    Source:
        Our own method: docs/model.md, "The collision rule" and "Decoding". The preamble's is in
        docs/gateways.md, "The lock".

    Example:
        A packet of 22 bytes at an SNR of −8 dB, under an SF7 frame that is 3 dB weaker:

        >>> import numpy as np
        >>> from phymodel import gateway
        >>> reception = gateway.Reception(receiver="noncoherent")
        >>> room = reception.room(1, decoded=False)
        >>> reception.prepare([7], phase_std_rad=0)
        >>> frames = gateway.frame_records(
        ...     sf=[7], phy_bytes=22, bandwidth_hz=125e3, coding_rate="4/5"
        ... )
        >>> frames["snr_db"] = -8
        >>> others = np.array([(0, 43, 3, 7, np.nan, 0)], gateway.INTERFERER)
        >>> rule, model, stage = gateway.compile_rule(), reception.model[0], gateway.Stage.FRAME
        >>> chance = gateway.stage_chance(rule, room, model, stage, frames[0], others, (0, 1))
        >>> print(f"{chance:.2f}")
        0.35
    """
    # A call by address converts no argument. Adding 0 widens each number to the rule's 64 bits.
    stage, stops = stage + 0, (stops[0] + 0.0, stops[1] + 0.0)
    return call(rule, (room, model, stage, frame, interferers, stops))


def _rule(
    workspace: Workspace,
    model: Record,
    stage: int,
    frame: Record,
    interferers: Records,
    stops: Stops,
) -> float:
    """Do the work of `stage_chance`. This is the function that `compile_rule` compiles."""
    (arrays, colliders, rows), (stop_below, stop_above) = workspace, stops
    adapt(model, stage, frame, interferers)
    table = open_table(arrays, model["coherent"] and stage != PREAMBLE)
    if stage == PREAMBLE:
        stop = stop_hazard_of(stop_above)
        return -math.expm1(-miss_hazard(table, model["first_slot"], frame, interferers, stop))
    if stage == HEADER:  # It is judged as a packet of one block.
        frame["n_symbols"], frame["nibbles"] = FIRST_BLOCK_SYMBOLS, frame["header_nibbles"]
    scratch = open_scratch(colliders, rows)
    return loss_chance(
        table, model["coherent"], frame, interferers, stop_below, stop_above, scratch
    )


@inlined
def snr_offset_db(offsets: Record, frame: Record) -> float:
    """Give a receiver's offset on this frame's SNR: that for 125, 250 or 500 kHz, rounding up."""
    if frame["bandwidth_khz"] <= 125:
        row = 0
    elif frame["bandwidth_khz"] <= 250:
        row = 1
    else:
        row = 2
    return offsets["snr_db"][row, frame["sf"] - MIN_SF]


@inlined
def adapt(model: Record, stage: int, frame: Record, interferers: Records) -> None:
    """Change a frame and its interferers to those that do the same harm to the paper's receiver."""
    if not model["decoding"]:
        frame["block_symbols"] = 0
    if model["has_offsets"]:
        offsets = model["preamble_offsets"] if stage == PREAMBLE else model["offsets"]
        row = frame["sf"] - MIN_SF
        frame["snr_db"] += snr_offset_db(offsets, frame)
        for one in interferers:
            one["sir_db"] += offsets["sir_db"][row, one["sf"] - MIN_SF]
    if stage == PREAMBLE:
        fine_sync = fine_sync_symbols(frame["sf"])
        for one in interferers:
            # The grids of missed preambles count time from the end of the downchirps.
            one["start"], one["end"] = one["start"] + fine_sync, one["end"] + fine_sync
            # Its delay counts from where the wanted frame would start with LoRaWAN's preamble.
            delay = one["start"] + LORAWAN_PREAMBLE_SYMBOLS
            if one["sf"] == frame["sf"] and delay > model["settles_after"] + _ROUNDING_SYMBOLS:
                one["sir_db"] = math.inf
