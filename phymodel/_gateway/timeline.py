"""Keep one radio's frames, and take them through the `rule` in time order.

A radio has no clock of its own. Each call tells it a time, and it first passes all the stages that
have ended by then. Frames are numbered in the order in which they are heard.

The five kernels are what `GatewayRadio` and `NodeRadio` call. Each takes the address of the
collision rule, which `OnDemand` supplies, then the tables' `arrays` and the radio's `memory`.
"""

import math
from typing import NamedTuple

import numpy as np

from phymodel._airtime import SYNC_SYMBOLS
from phymodel._checks import Floats
from phymodel._gateway.rule import (
    DELIVERED,
    FOLLOWED,
    IGNORED,
    RADIO,
    SOUGHT,
    Heard,
    admit,
    after_interruptions,
    begin,
    conclude,
    deafen,
)
from phymodel._gateway.verdicts import Trial, among, in_noise
from phymodel._interferers import FRAME, LISTENING_SYMBOLS, Record, Records
from phymodel._lookup.layout import Arrays
from phymodel._lookup.on_demand import OnDemand
from phymodel._lookup.overlaps import first_symbol_s, overlaps, preamble_end_s
from phymodel._lookup.sensing import activity_chance
from phymodel._lookup.stages import HEADER, MODEL, PREAMBLE, WHOLE
from phymodel._packet import FIRST_BLOCK_SYMBOLS
from phymodel._transmissions import ANY_SYNC_WORD, SIGNAL, noise_dbm
from phymodel.runtime.compiled import inlined, kernel, lean_kernel, subroutine
from phymodel.runtime.draws import split_mix

TOO_LATE = -2
"""What a kernel returns, having changed nothing, if the radio is already past the given time."""

EVERY_SF = 0
"""The SF in a gateway's tuning. A gateway listens on all SFs and channels."""

_DONE = 0
_NOT_FOUND = -1
_ROUNDING_S = 1e-6
_CARRIER_TOLERANCE = 0.25  # LoRa receivers tolerate an offset of this share of the bandwidth.
_BANDWIDTH_TOLERANCE = 0.01  # Some simulators round 31.25 kHz to 31.2.

_TUNING = np.dtype(
    [
        ("sf", "i8"),
        ("bandwidth_hz", "f8"),
        ("frequency_hz", "f8"),
        ("sync_word", "i8"),
        ("inverted", "i8"),
        ("since_s", "f8"),  # When it was tuned to these.
    ]
)

STATUS = np.dtype(
    [
        ("radio", RADIO),
        ("tuning", _TUNING),
        ("model", MODEL),
        ("noise_figure_db", "f8"),
        ("phase_std_rad", "f8"),
        ("seed", "i8"),
        ("now_s", "f8"),  # The latest time that it was told or asked about.
        ("oldest", "i8"),  # The number of the oldest frame that can still matter.
        ("next", "i8"),  # The number that the next frame will get.
        ("n_locks", "i8"),  # How many of `Memory.locks` are in use.
    ],
    align=True,
)
"""A radio's settings, and how far it has got."""

TRACK = np.dtype(
    [
        ("signal", SIGNAL),
        ("frame", FRAME),
        ("state", "i8"),  # As in `rule`: it is undecided while this is at least SOUGHT.
        ("stage", "i8"),  # The stage that ends next.
        ("due_s", "f8"),  # When that stage ends.
        ("lock", "i8"),  # Its index in `Memory.locks`.
        ("foreign", "?"),
    ],
    align=True,
)
"""A frame that the radio has heard.

A `foreign` frame is an uplink that reaches a gateway with another network's sync word. Its outcome
is "ignored", but it takes a demodulator like any other frame. It does so as its upchirps end, since
the gateway reads the sync word only after them. It holds no lock against other frames, because we
know of no evidence that it would.
"""


class Memory(NamedTuple):
    """All that a radio holds. The last five arrays are only space to work in.

    Attributes:
        status: An array of one `STATUS`.
        tracks: A ring of `TRACK`s, whose size is a power of two. Frame n is at n modulo the size.
        locks: A `RADIO_LOCK` for each channel and SF in use, in no order.
        scratch: One `FRAME`, for a `Trial`.
        on_air: The `SIGNAL`s that carrier sense listens to.
        interferers: The `INTERFERER`s of the frame that is being judged.
        colliders, rows: The collision rule's workspace.
    """

    status: Records
    tracks: Records
    locks: Records
    scratch: Records
    on_air: Records
    interferers: Records
    colliders: Records
    rows: Floats


@OnDemand
@kernel
def hear(rule: int, arrays: Arrays, memory: Memory, signal: bytes, frame: bytes) -> int:
    """Add a frame as it starts, from the bytes of its `SIGNAL` and `FRAME`, and give its state.

    The caller has made sure that the ring has room for it.
    """
    status, given = memory.status[0], np.frombuffer(signal, SIGNAL)[0]
    if not _advance(rule, arrays, memory, given["start_s"]):
        return TOO_LATE
    _forget_old_frames(memory, given["start_s"])

    track = _track(memory, status["next"])
    track["signal"], track["frame"] = given, np.frombuffer(frame, FRAME)[0]
    wanted = track["frame"]
    floor_dbm = noise_dbm(given["bandwidth_hz"], status["noise_figure_db"])
    wanted["snr_db"] = given["rssi_dbm"] - floor_dbm
    wanted["phase_std_rad"] = status["phase_std_rad"]
    wanted["bandwidth_khz"] = int(given["bandwidth_hz"] / 1e3)
    wanted["preamble_symbols"] = given["preamble"] + SYNC_SYMBOLS

    is_tuned, is_gateway = _is_tuned_to(status["tuning"], given), status["tuning"]["sf"] == EVERY_SF
    track["foreign"] = is_gateway and not is_tuned and not given["inverted"]
    track["state"], track["lock"] = IGNORED, 0
    # A radio that searches tries every frame, since a node may be tuned to it during its preamble.
    if status["radio"]["searches"] or is_tuned or track["foreign"]:
        state = begin(status["radio"], _heard(track, status["next"]))
        track["state"] = state if is_tuned or state >= SOUGHT else IGNORED
    _schedule(track, PREAMBLE if track["state"] == SOUGHT else WHOLE)
    status["next"] += 1
    return IGNORED if track["foreign"] else track["state"]


@OnDemand
@lean_kernel
def transmit(rule: int, arrays: Arrays, memory: Memory, start_s: float, end_s: float) -> int:
    """Start a transmission, which ends every reception."""
    if not _advance(rule, arrays, memory, start_s):
        return TOO_LATE
    deafen(memory.status[0]["radio"], end_s)
    _end_interrupted_frames(memory)
    memory.status[0]["n_locks"] = 0
    return _DONE


@OnDemand
@lean_kernel
def outcome(rule: int, arrays: Arrays, memory: Memory, number: int) -> int:
    """A frame's final state. If the frame is still undecided, time passes to its end."""
    track = _track(memory, number)
    if track["state"] >= SOUGHT:
        _advance(rule, arrays, memory, max(track["signal"]["end_s"], memory.status[0]["now_s"]))
    return track["state"]


@OnDemand
@lean_kernel
def retune(rule: int, arrays: Arrays, memory: Memory, now_s: float) -> int:
    """Drop the frames that the radio is following. The caller then writes the new tuning."""
    if not _advance(rule, arrays, memory, now_s):
        return TOO_LATE
    status = memory.status[0]
    for number in range(status["oldest"], status["next"]):
        if _track(memory, number)["state"] >= FOLLOWED:
            _track(memory, number)["state"] = IGNORED
    status["n_locks"] = 0
    deafen(status["radio"], -math.inf)  # This frees the demodulators, and adds no deaf time.
    return _DONE


@OnDemand
@lean_kernel
def is_busy(rule: int, arrays: Arrays, memory: Memory, now_s: float) -> int:
    """1 if the radio is following a frame or its carrier sense finds one, and otherwise 0."""
    if not _advance(rule, arrays, memory, now_s):
        return TOO_LATE
    status, count = memory.status[0], 0
    for number in range(status["oldest"], status["next"]):
        track = _track(memory, number)
        if track["state"] >= FOLLOWED:
            return 1
        if track["signal"]["start_s"] < now_s < track["signal"]["end_s"]:
            memory.on_air[count] = track["signal"]
            count += 1
    tuning, bandwidth_hz = status["tuning"], status["tuning"]["bandwidth_hz"]
    floor_dbm = noise_dbm(bandwidth_hz, status["noise_figure_db"])
    # The draw belongs to the moment, so asking changes nothing and asking twice gives one answer.
    # Its counter is negative, to keep it apart from the frames' draws.
    sample = int(abs(now_s) * bandwidth_hz % 2.0**52)
    draw = _uniform(status["seed"], -1 - sample)
    return int(draw < activity_chance(tuning, floor_dbm, memory.on_air[:count], now_s))


@subroutine
def _advance(rule: int, arrays: Arrays, memory: Memory, now_s: float) -> bool:
    """Pass every stage that has ended by `now_s`, in time order. False if time would run back."""
    status = memory.status[0]
    if now_s < status["now_s"] - _ROUNDING_S:
        return False
    status["now_s"] = max(status["now_s"], now_s)
    while True:
        # Of stages that end together, a preamble comes before a header, and that before an end.
        due_first, earliest = _NOT_FOUND, (now_s, WHOLE + 1)
        for number in range(status["oldest"], status["next"]):
            track = _track(memory, number)
            if track["state"] >= SOUGHT and (track["due_s"], track["stage"]) < earliest:
                due_first, earliest = number, (track["due_s"], track["stage"])
        if due_first == _NOT_FOUND:
            return True
        _pass_stage(rule, arrays, memory, due_first)


@inlined
def _pass_stage(rule: int, arrays: Arrays, memory: Memory, number: int) -> None:
    """Take a frame through the end of its next stage: `admit`, the verdict, and `conclude`."""
    radio, tuning = memory.status[0]["radio"], memory.status[0]["tuning"]
    track = _track(memory, number)
    heard, stage, now_s = _heard(track, number), track["stage"], track["due_s"]
    if stage == PREAMBLE and not (track["foreign"] or _is_tuned_to(tuning, track["signal"])):
        track["state"] = IGNORED
        return
    if stage == PREAMBLE and radio["locks"]:
        track["lock"] = _lock_for(memory, track)
    lock = memory.locks[track["lock"]]
    track["state"] = admit(radio, lock, heard, track["state"], now_s)
    if track["state"] >= SOUGHT:
        verdict = _verdict(rule, arrays, memory, number)
        track["state"] = conclude(radio, lock, heard, track["state"], stage, verdict, now_s)
        _schedule(track, stage + 1)
        if stage == PREAMBLE and radio["locks"]:
            _end_interrupted_frames(memory)  # This frame may have taken another's lock over.


@subroutine
def _end_interrupted_frames(memory: Memory) -> None:
    """Give their outcomes to the frames that a transmission or a takeover has just cut off."""
    status = memory.status[0]
    for number in range(status["oldest"], status["next"]):
        track = _track(memory, number)
        if track["state"] >= SOUGHT:
            lock, heard = memory.locks[track["lock"]], _heard(track, number)
            state = after_interruptions(status["radio"], lock, heard, track["state"])
            if state < SOUGHT and not _is_tuned_to(status["tuning"], track["signal"]):
                state = IGNORED
            track["state"] = state


@inlined
def _schedule(track: Record, stage: int) -> None:
    """Make this the frame's next stage, and note when it ends."""
    signal = track["signal"]
    if stage == PREAMBLE:
        due_s = preamble_end_s(signal)
        if track["foreign"]:
            due_s -= SYNC_SYMBOLS * signal["symbol_s"]
    elif stage == HEADER:
        due_s = first_symbol_s(signal) + FIRST_BLOCK_SYMBOLS * signal["symbol_s"]
    else:
        due_s = signal["end_s"]
    # The caller's times may make a frame shorter than its header.
    track["stage"], track["due_s"] = stage, min(due_s, signal["end_s"])


@inlined
def _verdict(rule: int, arrays: Arrays, memory: Memory, number: int) -> int:
    """Judge the stage of a frame that ends now, under all the frames that overlap it.

    A frame has two draws. One is its preamble's. Its header and the whole of it share the other,
    because a frame whose header fails is lost.
    """
    status, track, interferers = memory.status[0], _track(memory, number), memory.interferers
    frame_draw = _uniform(status["seed"], 2 * number + 1)
    draw = _uniform(status["seed"], 2 * number + 2) if track["stage"] == PREAMBLE else frame_draw
    workspace, model = (arrays, memory.colliders, memory.rows), status["model"]
    trial = Trial(rule, workspace, model, track["stage"], track["frame"], memory.scratch, draw)
    verdict = in_noise(trial, interferers)
    if verdict != DELIVERED:
        return verdict
    signal, n_symbols, count = track["signal"], track["frame"]["n_symbols"], 0
    for other in range(status["oldest"], status["next"]):
        other_signal = _track(memory, other)["signal"]
        if other != number and overlaps(signal, n_symbols, other_signal, interferers[count]):
            count += 1  # `overlaps` has filled that record in.
    return among(trial, interferers[:count], frame_draw)


@inlined
def _lock_for(memory: Memory, track: Record) -> int:
    """The index of the lock on a frame's channel and SF. If there is none yet, one is set up.

    Carriers are no fixed channels, so a lock is known by the frame that holds it. If several are
    near enough, the frame meets the one that is held longest.
    """
    status, locks = memory.status[0], memory.locks
    shared, unused = _NOT_FOUND, status["n_locks"]
    for index in range(status["n_locks"]):
        lock = locks[index]
        if lock["holder"] < status["oldest"]:  # Its holder is forgotten, so it can be used again.
            unused = index
        elif _share_a_lock(_track(memory, lock["holder"]), track) and (
            shared == _NOT_FOUND or lock["free_s"] > locks[shared]["free_s"]
        ):
            shared = index
    if shared != _NOT_FOUND:
        return shared
    status["n_locks"] = max(status["n_locks"], unused + 1)
    lock = locks[unused]
    lock["holder"], lock["start_s"], lock["free_s"] = _NOT_FOUND, -math.inf, -math.inf
    return unused


@inlined
def _share_a_lock(holder: Record, track: Record) -> bool:
    is_foreign = holder["foreign"] or track["foreign"]
    return not is_foreign and _has_channel_and_sf(track["signal"], holder["signal"])


@inlined
def _is_tuned_to(tuning: Record, signal: Record) -> bool:
    """Whether the radio listens for this frame, and has done so for enough of its preamble."""
    own_word, word = tuning["sync_word"], signal["sync_word"]
    takes_any_word = own_word == ANY_SYNC_WORD or word == ANY_SYNC_WORD
    needed_from_s = preamble_end_s(signal) - LISTENING_SYMBOLS * signal["symbol_s"]
    return (
        (own_word == word or takes_any_word)
        and signal["inverted"] == tuning["inverted"]
        and (tuning["sf"] == EVERY_SF or _has_channel_and_sf(signal, tuning))
        and tuning["since_s"] <= needed_from_s + _ROUNDING_S
    )


@inlined
def _has_channel_and_sf(signal: Record, reference: Record) -> bool:
    """Whether a `SIGNAL` has the SF, bandwidth and carrier of a tuning or of another `SIGNAL`."""
    width_hz = reference["bandwidth_hz"]
    return (
        signal["sf"] == reference["sf"]
        and abs(signal["bandwidth_hz"] - width_hz) <= _BANDWIDTH_TOLERANCE * width_hz
        and abs(signal["frequency_hz"] - reference["frequency_hz"]) <= _CARRIER_TOLERANCE * width_hz
    )


@inlined
def _forget_old_frames(memory: Memory, now_s: float) -> None:
    """Let go of the oldest frames, as long as they overlap no undecided frame and no future one."""
    status = memory.status[0]
    undecided = status["oldest"]
    while undecided < status["next"] and _track(memory, undecided)["state"] < SOUGHT:
        undecided += 1
    needed_from_s = now_s
    if undecided < status["next"]:
        needed_from_s = _track(memory, undecided)["signal"]["start_s"]
    while (
        status["oldest"] < undecided
        and _track(memory, status["oldest"])["signal"]["end_s"] <= needed_from_s
    ):
        status["oldest"] += 1


@inlined
def _track(memory: Memory, number: int) -> Record:
    return memory.tracks[number & (memory.tracks.size - 1)]  # The mask is a quick modulo.


@inlined
def _heard(track: Record, number: int) -> Heard:
    signal = track["signal"]
    return Heard(
        number, signal["start_s"], signal["end_s"], signal["sf"], signal["bandwidth_hz"],
        signal["symbol_s"], track["frame"]["snr_db"], signal["preamble"],
    )  # fmt: skip


@inlined
def _uniform(seed: int, counter: int) -> float:
    """A uniform draw from [0, 1), made of a hash's highest 53 bits.

    The C++ radio draws in the same way, so that one seed gives both the same outcomes.
    """
    return float(split_mix(seed, counter) >> np.uint64(11)) / 2.0**53
