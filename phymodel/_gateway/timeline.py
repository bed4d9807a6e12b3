"""One radio's frames, taken through the `rule` in time order."""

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
    begin,
    conclude,
    deafen,
    interruption,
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
"""In place of a state: the radio is past that time, and nothing has changed."""

_ROUNDING_S = 1e-6
_SAME_CHANNEL = 0.25  # of the bandwidth: the carrier offset that LoRa receivers tolerate
_SAME_BANDWIDTH = 0.01  # Hosts round 31.25 kHz to 31.2.

_TUNING = np.dtype(
    [
        ("sf", "i8"),  # 0 for a gateway, which takes all SFs and channels.
        ("bandwidth_hz", "f8"),
        ("frequency_hz", "f8"),
        ("sync_word", "i8"),
        ("inverted", "i8"),
        ("since_s", "f8"),
    ]
)

OWN = np.dtype(
    [
        ("radio", RADIO),
        ("tuning", _TUNING),
        ("model", MODEL),
        ("noise_figure_db", "f8"),
        ("phase_std_rad", "f8"),
        ("seed", "i8"),
        ("now_s", "f8"),
        # The numbers of the oldest frame that can still matter, and of the next to be heard.
        ("first", "i8"),
        ("next", "i8"),
        ("locks", "i8"),  # How many of them have been used.
    ],
    align=True,
)

TRACK = np.dtype(
    [
        ("signal", SIGNAL),
        ("frame", FRAME),
        ("state", "i8"),
        ("stage", "i8"),  # The next to end,
        ("due_s", "f8"),  # and when.
        ("lock", "i8"),
        ("foreign", "?"),
    ],
    align=True,
)
"""A frame that the radio has heard.

A `foreign` one is an uplink of another sync word, at a gateway. It is ignored, but takes a
demodulator like any frame. The radio learns its sync word only after its upchirps, so it takes the
demodulator as those end. It holds no lock against other frames, for which there is no evidence.
"""


class Memory(NamedTuple):
    """All that a radio holds. `tracks` is a ring, by the frames' numbers."""

    own: Records
    tracks: Records
    locks: Records
    # Space to judge a frame in.
    scratch: Records
    on_air: Records
    met: Records
    sources: Records
    rows: Floats


@OnDemand
@kernel
def hear(rule: int, arrays: Arrays, memory: Memory, signal: bytes, frame: bytes) -> int:
    """Add a `SIGNAL`, whose packet is this `FRAME`, and give its state. The ring is not full."""
    own, given = memory.own[0], np.frombuffer(signal, SIGNAL)[0]
    if not _advance(rule, arrays, memory, given["start_s"]):
        return TOO_LATE
    _forget(memory, given["start_s"])
    track = _track(memory, own["next"])
    track["signal"], track["frame"] = given, np.frombuffer(frame, FRAME)[0]
    wanted = track["frame"]
    wanted["snr_db"] = given["rssi_dbm"] - noise_dbm(given["bandwidth_hz"], own["noise_figure_db"])
    wanted["phase_std_rad"] = own["phase_std_rad"]
    wanted["bandwidth_khz"] = int(given["bandwidth_hz"] / 1e3)
    wanted["preamble_symbols"] = given["preamble"] + SYNC_SYMBOLS
    track["state"], track["lock"] = IGNORED, 0
    listens = _listens(own["tuning"], given)
    track["foreign"] = not (listens or own["tuning"]["sf"] or given["inverted"])
    if own["radio"]["searches"] or listens or track["foreign"]:  # A node may yet be tuned to it.
        state = begin(own["radio"], _heard(track, own["next"]))
        track["state"] = state if listens or state >= SOUGHT else IGNORED
    _await(track, PREAMBLE if track["state"] == SOUGHT else WHOLE)
    own["next"] += 1
    return IGNORED if track["foreign"] else track["state"]


@OnDemand
@lean_kernel
def transmit(rule: int, arrays: Arrays, memory: Memory, start_s: float, end_s: float) -> int:
    if not _advance(rule, arrays, memory, start_s):
        return TOO_LATE
    deafen(memory.own[0]["radio"], end_s)
    _interrupt(memory)
    memory.own[0]["locks"] = 0
    return 0


@OnDemand
@lean_kernel
def outcome(rule: int, arrays: Arrays, memory: Memory, number: int) -> int:
    """Time passes to the frame's end, unless it is already lost."""
    track = _track(memory, number)
    if track["state"] >= SOUGHT:
        _advance(rule, arrays, memory, max(track["signal"]["end_s"], memory.own[0]["now_s"]))
    return track["state"]


@OnDemand
@lean_kernel
def retune(rule: int, arrays: Arrays, memory: Memory, now_s: float) -> int:
    """Drop the frames that it is following."""
    if not _advance(rule, arrays, memory, now_s):
        return TOO_LATE
    own = memory.own[0]
    for number in range(own["first"], own["next"]):
        if _track(memory, number)["state"] >= FOLLOWED:
            _track(memory, number)["state"] = IGNORED
    own["locks"] = 0
    deafen(own["radio"], -math.inf)
    return 0


@OnDemand
@lean_kernel
def is_busy(rule: int, arrays: Arrays, memory: Memory, now_s: float) -> int:
    """The draw belongs to the moment, so asking changes nothing, and twice gives one answer."""
    if not _advance(rule, arrays, memory, now_s):
        return TOO_LATE
    own, count = memory.own[0], 0
    for number in range(own["first"], own["next"]):
        track = _track(memory, number)
        if track["state"] >= FOLLOWED:
            return 1
        if track["signal"]["start_s"] < now_s < track["signal"]["end_s"]:
            memory.on_air[count] = track["signal"]
            count += 1
    tuning, bandwidth_hz = own["tuning"], own["tuning"]["bandwidth_hz"]
    floor_dbm = noise_dbm(bandwidth_hz, own["noise_figure_db"])
    draw = _uniform(own["seed"], -1 - int(abs(now_s) * bandwidth_hz % 2.0**52))
    return int(draw < activity_chance(tuning, floor_dbm, memory.on_air[:count], now_s))


@subroutine
def _advance(rule: int, arrays: Arrays, memory: Memory, now_s: float) -> bool:
    """Pass every stage that has ended by then, the earliest first. False if time ran backwards."""
    own = memory.own[0]
    if now_s < own["now_s"] - _ROUNDING_S:
        return False
    own["now_s"] = max(own["now_s"], now_s)
    while True:
        first, earliest = -1, (now_s, WHOLE + 1)
        for number in range(own["first"], own["next"]):
            track = _track(memory, number)
            if track["state"] >= SOUGHT and (track["due_s"], track["stage"]) < earliest:
                first, earliest = number, (track["due_s"], track["stage"])
        if first < 0:
            return True
        _pass_stage(rule, arrays, memory, first)


@inlined
def _pass_stage(rule: int, arrays: Arrays, memory: Memory, number: int) -> None:
    radio, track = memory.own[0]["radio"], _track(memory, number)
    heard, stage, now_s = _heard(track, number), track["stage"], track["due_s"]
    tuning = memory.own[0]["tuning"]
    if stage == PREAMBLE and not (track["foreign"] or _listens(tuning, track["signal"])):
        track["state"] = IGNORED
        return
    if stage == PREAMBLE and radio["locks"]:
        track["lock"] = _lock_for(memory, track)
    lock = memory.locks[track["lock"]]
    track["state"] = admit(radio, lock, heard, track["state"], now_s)
    if track["state"] >= SOUGHT:
        verdict = _verdict(rule, arrays, memory, number)
        track["state"] = conclude(radio, lock, heard, track["state"], stage, verdict, now_s)
        _await(track, stage + 1)
        if stage == PREAMBLE and radio["locks"]:
            _interrupt(memory)


@subroutine
def _interrupt(memory: Memory) -> None:
    """Give the frames that have just been cut off their outcomes."""
    own = memory.own[0]
    for number in range(own["first"], own["next"]):
        track = _track(memory, number)
        if track["state"] >= SOUGHT:
            lock, heard = memory.locks[track["lock"]], _heard(track, number)
            state = interruption(own["radio"], lock, heard, track["state"])
            wanted = state >= SOUGHT or _listens(own["tuning"], track["signal"])
            track["state"] = state if wanted else IGNORED


@inlined
def _await(track: Record, stage: int) -> None:
    signal = track["signal"]
    header_s = first_symbol_s(signal) + FIRST_BLOCK_SYMBOLS * signal["symbol_s"]
    preamble_s = preamble_end_s(signal) - track["foreign"] * SYNC_SYMBOLS * signal["symbol_s"]
    early_s = header_s if stage == HEADER else preamble_s
    track["stage"] = stage
    track["due_s"] = min(early_s, signal["end_s"]) if stage < WHOLE else signal["end_s"]


@inlined
def _verdict(rule: int, arrays: Arrays, memory: Memory, number: int) -> int:
    """A frame whose header fails is lost, so its header and the whole of it share a draw."""
    own, track, met = memory.own[0], _track(memory, number), memory.met
    frame_draw = _uniform(own["seed"], 2 * number + 1)
    draw = _uniform(own["seed"], 2 * number + 2) if track["stage"] == PREAMBLE else frame_draw
    workspace, model = (arrays, memory.sources, memory.rows), own["model"]
    trial = Trial(rule, workspace, model, track["stage"], track["frame"], memory.scratch, draw)
    verdict, count = in_noise(trial, met), 0
    if verdict != DELIVERED:
        return verdict
    signal, n_symbols = track["signal"], track["frame"]["n_symbols"]
    for other in range(own["first"], own["next"]):
        if other != number:
            count += overlaps(signal, n_symbols, _track(memory, other)["signal"], met[count])
    return among(trial, met[:count], frame_draw)


@inlined
def _lock_for(memory: Memory, track: Record) -> int:
    """The place of the lock whose holder shares its channel and SF, or else of a new one."""
    own, locks = memory.own[0], memory.locks
    shared, spare = -1, own["locks"]
    for place in range(own["locks"]):
        if locks[place]["holder"] < own["first"]:
            spare = place
        elif _share_a_lock(_track(memory, locks[place]["holder"]), track) and (
            shared < 0 or locks[place]["free_s"] > locks[shared]["free_s"]
        ):
            shared = place
    if shared >= 0:
        return shared
    lock, own["locks"] = locks[spare], max(own["locks"], spare + 1)
    lock["holder"], lock["start_s"], lock["free_s"] = -1, -math.inf, -math.inf
    return spare


@inlined
def _share_a_lock(holder: Record, track: Record) -> bool:
    return _is_on(holder["signal"], track["signal"]) and not (holder["foreign"] or track["foreign"])


@inlined
def _listens(tuning: Record, signal: Record) -> bool:
    """Whether the radio has been tuned to it for as much of its preamble as it needs."""
    words = tuning["sync_word"], signal["sync_word"]
    needed_s = preamble_end_s(signal) - LISTENING_SYMBOLS * signal["symbol_s"]
    return (
        (words[0] == words[1] or min(words) == ANY_SYNC_WORD)
        and signal["inverted"] == tuning["inverted"]
        and (tuning["sf"] == 0 or _is_on(tuning, signal))
        and tuning["since_s"] <= needed_s + _ROUNDING_S
    )


@inlined
def _is_on(channel: Record, signal: Record) -> bool:
    bandwidth_hz = channel["bandwidth_hz"]
    return (
        signal["sf"] == channel["sf"]
        and abs(signal["bandwidth_hz"] - bandwidth_hz) <= _SAME_BANDWIDTH * bandwidth_hz
        and abs(signal["frequency_hz"] - channel["frequency_hz"]) <= _SAME_CHANNEL * bandwidth_hz
    )


@inlined
def _forget(memory: Memory, now_s: float) -> None:
    """Let go of the oldest frames, as far as they overlap none that is undecided."""
    own = memory.own[0]
    undecided = own["first"]
    while undecided < own["next"] and _track(memory, undecided)["state"] < SOUGHT:
        undecided += 1
    needed_s = _track(memory, undecided)["signal"]["start_s"] if undecided < own["next"] else now_s
    while own["first"] < undecided and _track(memory, own["first"])["signal"]["end_s"] <= needed_s:
        own["first"] += 1


@inlined
def _track(memory: Memory, number: int) -> Record:
    return memory.tracks[number & (memory.tracks.size - 1)]


@inlined
def _heard(track: Record, number: int) -> Heard:
    signal = track["signal"]
    return Heard(
        number, signal["start_s"], signal["end_s"], signal["sf"], signal["bandwidth_hz"],
        signal["symbol_s"], track["frame"]["snr_db"], signal["preamble"],
    )  # fmt: skip


@inlined
def _uniform(seed: int, counter: int) -> float:
    """The C++ radio draws alike, so that one seed gives both the same outcomes."""
    return float(split_mix(seed, counter) >> np.uint64(11)) / 2.0**53
