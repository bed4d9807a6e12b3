"""A gateway radio, which is told of frames in time order and says which it received."""

import copy
import math
import warnings
from dataclasses import dataclass, field
from types import EllipsisType
from typing import Any

import numpy as np

from phymodel import _checks as check
from phymodel._gateway import timeline
from phymodel._gateway.chip_file import MAX_DEMODULATORS
from phymodel._gateway.receivers import DEFAULT_RECEIVER, Receiver
from phymodel._gateway.reception import Reception
from phymodel._gateway.rule import IGNORED, OUTCOMES, RADIO_LOCK, SOUGHT, UNCOVERED
from phymodel._gateway.timeline import TOO_LATE, Memory
from phymodel._interferers import FRAME, INTERFERER, Records
from phymodel._lookup.background import COLLIDER
from phymodel._lookup.collision import WORKSPACE_SHAPE
from phymodel._tables import SHIPPED, Tables
from phymodel._transmissions import SIGNAL, Transmission, as_wanted, sync_word_code

_FRAMES_AT_FIRST = 8
_MAX_FRAMES = 2**20


@dataclass(eq=False)
class Arrival:
    """A frame that a radio has been told of."""

    frame: Transmission
    _number: int = field(repr=False)
    _state: int = field(repr=False)


class GatewayRadio:
    """One gateway's receiver, with its lock, its demodulators and its deafness as it transmits.

    Args:
        receiver: A chip: "sx1301", today's gateway, "sx1302", "sx1262", "sx1276", or one from
            `load_chip`. Or else the paper's "noncoherent" or "coherent". A frame at an SF that a
            chip lacks is "ignored", with one warning.
        synchronisation: "single" follows one frame at a time on each channel and SF, "parallel"
            finds each by itself as `receive` does, and "ideal" is told where every frame is.
            None is "single" for a chip and else "ideal".
        takeover_symbols: With "single", a stronger frame that starts within so many symbols of
            the one that is followed takes the receiver over.
        decoding: If False, any wrong symbol loses a frame.
        demodulators: How many frames it can follow at once, over all channels and SFs. This and
            the next two are by default the receiver's own: 8, 0 and None for "sx1301".
        extra_demodulators: More, for SF10 and below, as the SX1302 has 8.
        wide_demodulators: Frames of over 125 kHz use these alone. With None they use the others.
        detection_margin_db: A frame further below its SF's nominal SNR is only interference.
        sync_word: Frames with another are "ignored", but still take demodulators. None takes any.
        seed: Of its draws. Give each gateway its own.
    """

    def __init__(
        self,
        *,
        receiver: str | Receiver = DEFAULT_RECEIVER,
        synchronisation: str | None = None,
        takeover_symbols: float = 5,
        decoding: bool = True,
        demodulators: int | EllipsisType = ...,
        extra_demodulators: int | EllipsisType = ...,
        wide_demodulators: int | EllipsisType | None = ...,
        noise_figure_db: float = 6.0,
        phase_std_rad: float = 0.0,
        detection_margin_db: float = 6.0,
        sync_word: int | None = None,
        seed: int = 0,
        tables: Tables | None = None,
    ) -> None:
        reception = Reception(
            receiver=receiver,
            synchronisation=synchronisation,
            takeover_symbols=takeover_symbols,
            decoding=decoding,
            tables=tables,
        )
        self._tables, self._receiver = reception._tables, reception.receiver
        self._detector, self._has_warned = self._receiver.detector, False
        self._reception, self._prepared_sfs = reception, set[int]()
        own = np.zeros(1, timeline.OWN)
        own["model"], own["now_s"] = reception.model, -math.inf
        own["phase_std_rad"] = float(check.phase_error(phase_std_rad, self._detector))
        own["noise_figure_db"] = float(check.within("noise_figure_db", noise_figure_db, 0, 100))
        own["seed"] = int(check.whole("seed", seed, 0, 2**63 - 1))
        own["tuning"]["sync_word"], own["tuning"]["since_s"] = sync_word_code(sync_word), -math.inf
        radio, margin_db = own["radio"], detection_margin_db
        radio["searches"] = reception.synchronisation != "ideal"
        radio["locks"] = reception.synchronisation == "single"
        radio["takeover_symbols"], radio["deaf_until_s"] = reception.takeover_symbols, -math.inf
        radio["detection_margin_db"] = float(check.within("detection_margin_db", margin_db, 0, 20))
        radio["detection_margin_db"] += reception.extra_margin_db
        radio["lacking_sfs"] = self._receiver.lacking_sfs
        wide = self._receiver.wide_demodulators if wide_demodulators is ... else wide_demodulators
        radio["demodulators"] = (
            self._pool("demodulators", demodulators, 1),
            self._pool("extra_demodulators", extra_demodulators, 0),
            -1 if wide is None else self._pool("wide_demodulators", wide, 1),
        )
        self._memory = _memory(own, _FRAMES_AT_FIRST, 0)
        self._arrivals: list[Arrival | None] = [None] * _FRAMES_AT_FIRST  # A ring, as the tracks.
        self._heard, self._full_at, self._longest = 0, _FRAMES_AT_FIRST, 0

    def hear(self, frame: Transmission) -> Arrival:
        """Tell it of a frame as that starts. It must hear all frames, however weak.

        A frame that it refuses leaves it as it was.
        """
        signal, packet = as_wanted(frame, self._detector)
        if self._heard == self._full_at or packet.n_symbols > self._longest:
            self._grow(packet.n_symbols)
        if frame.sf not in self._prepared_sfs:
            self._prepare({int(frame.sf)})
        if self._tables is not SHIPPED:
            self._check_coverage(signal, packet.record)
        place = self._heard % len(self._arrivals)
        if (forgotten := self._arrivals[place]) and forgotten._state >= SOUGHT:
            forgotten._state = int(self._memory.tracks["state"][place])
        state = timeline.hear.run(self._tables._loaded.arrays, self._memory, signal, packet.record)
        if state == TOO_LATE:
            self._refuse_order("a frame that starts", frame.start_s)
        if state == IGNORED and frame.sf not in self._receiver.sfs:
            self._warn_of_sf(frame.sf)
        self._arrivals[place] = arrival = Arrival(frame, self._heard, state)
        self._heard += 1
        return arrival

    def transmit(self, start_s: float, end_s: float) -> None:
        """Tell it that it starts to send. That ends every reception in progress."""
        if not check.time("start_s", start_s) < check.time("end_s", end_s):
            raise ValueError(f"end_s must lie after start_s = {start_s}, got {end_s}")
        arrays = self._tables._loaded.arrays
        if timeline.transmit.run(arrays, self._memory, start_s, end_s) == TOO_LATE:
            self._refuse_order("a transmission that starts", start_s)

    def outcome(self, arrival: Arrival) -> str:
        """What became of a frame. Ask at its end or later, when all that overlap it were heard.

        It is "delivered", or a cause of loss: "out_of_range", "gateway_transmitting",
        "short_preamble", "ignored", "receiver_busy", "no_demodulator", "noise" or "interference".
        Of the last two, it is "noise" if the same draws would have lost it with no interferer.
        """
        if not isinstance(arrival, Arrival):
            raise ValueError(f"arrival must be what hear gave, got {arrival!r:.60}")
        if arrival._state >= SOUGHT:
            if self._arrivals[arrival._number % len(self._arrivals)] is not arrival:
                raise ValueError("arrival must be what this radio's hear gave, and is another's")
            arrays = self._tables._loaded.arrays
            arrival._state = timeline.outcome.run(arrays, self._memory, arrival._number)
        if arrival._state == UNCOVERED:
            self._tables._refuse_uncovered(f"{arrival.frame} with its interferers")
        return OUTCOMES[arrival._state]

    def received(self, arrival: Arrival) -> bool:
        return self.outcome(arrival) == "delivered"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Kernels trust the layout of a radio's memory, which differs between releases."""
        memory = state["_memory"]
        if (memory.own.dtype, memory.tracks.dtype) != (timeline.OWN, timeline.TRACK):
            raise ValueError("this radio was pickled by another release of phymodel: make it anew")
        vars(self).update(state)
        self._prepare(self._prepared_sfs)

    def _prepare(self, sfs: set[int]) -> None:
        self._reception.prepare(sfs, float(self._memory.own["phase_std_rad"][0]))
        self._prepared_sfs = self._prepared_sfs | sfs

    def _pool(self, name: str, size: int | EllipsisType, least: int) -> int:
        size = getattr(self._receiver, name) if size is ... else size
        return int(check.whole(name, size, least, MAX_DEMODULATORS))

    def _warn_of_sf(self, sf: int) -> None:
        """A gateway would be expected to receive the frame. A node is tuned to another SF."""
        if not self._has_warned and not self._memory.own["tuning"]["sf"][0]:
            self._has_warned = True
            message = f'{self._receiver.lacks(sf)}. Such frames interfere, and are "ignored".'
            warnings.warn(message, stacklevel=3)

    def _refuse_order(self, event: str, now_s: float) -> None:
        raise ValueError(
            f"a radio must be told of things in time order, and got {event} at {now_s} s "
            f"after it had reached {self._memory.own['now_s'][0]} s"
        )

    def _check_coverage(self, signal: bytes, packet: bytes) -> None:
        """A user's own tables may be narrow. Try the frame on a copy, and refuse it now if so."""
        trial, arrays = copy.deepcopy(self._memory), self._tables._loaded.arrays
        timeline.hear.run(arrays, trial, signal, packet)
        for number in range(trial.own["first"][0], trial.own["next"][0]):
            place = number % len(self._arrivals)
            known = number < self._heard and self._memory.tracks["state"][place] < SOUGHT
            if not known and timeline.outcome.run(arrays, trial, number) == UNCOVERED:
                frame = trial.tracks["frame"][place]
                point = f"sf={frame['sf']}, snr_db={frame['snr_db']:g}"
                self._tables._refuse_uncovered(f"a frame at {point} with its interferers")

    def _grow(self, n_symbols: int) -> None:
        old, size = self._memory, len(self._arrivals)
        first = int(old.own["first"][0])
        crowded = 2 * (self._heard - first) > size and size < _MAX_FRAMES
        if self._heard - first == _MAX_FRAMES:
            raise ValueError(f"a radio holds at most {_MAX_FRAMES:,} frames that overlap")
        if crowded or n_symbols > self._longest:
            self._longest, copies = max(self._longest, n_symbols), 1 + crowded
            # Doubled, a ring still has each number in its place.
            self._memory = _memory(old.own, copies * size, self._longest)
            self._memory.tracks[:] = np.tile(old.tracks, copies)
            self._memory.locks[:size], self._arrivals = old.locks, self._arrivals * copies
        self._full_at = first + len(self._arrivals)


def _memory(own: Records, frames: int, n_symbols: int) -> Memory:
    return Memory(
        own=own,
        tracks=np.zeros(frames, timeline.TRACK),
        locks=np.zeros(frames, RADIO_LOCK),
        scratch=np.zeros(1, FRAME),
        on_air=np.zeros(frames, SIGNAL),
        met=np.zeros(frames, INTERFERER),
        sources=np.zeros(frames, COLLIDER),
        rows=np.zeros((WORKSPACE_SHAPE[0], n_symbols)),
    )
