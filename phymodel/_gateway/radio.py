"""A gateway radio, which is told of frames in time order and says which it received."""

from __future__ import annotations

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
from phymodel._gateway.rule import IGNORED, NO_WIDE_POOL, OUTCOMES, RADIO_LOCK, SOUGHT, UNCOVERED
from phymodel._gateway.timeline import TOO_LATE, Memory
from phymodel._interferers import FRAME, INTERFERER, Records
from phymodel._lookup.background import COLLIDER
from phymodel._lookup.collision import WORKSPACE_SHAPE
from phymodel._tables import SHIPPED, Tables
from phymodel._transmissions import SIGNAL, Transmission, as_wanted, sync_word_code

_FIRST_RING_SIZE = 8
_MAX_RING_SIZE = 2**20
_MAX_DETECTION_MARGIN_DB = 20


@dataclass(eq=False)
class Arrival:
    """What `GatewayRadio.hear` returns: the handle by which to ask for a frame's outcome.

    Attributes:
        frame: The `Transmission` that was heard.
    """

    frame: Transmission
    _number: int = field(repr=False)
    _state: int = field(repr=False)  # The frame's state in `rule`, when it was last read.


class GatewayRadio:
    """A gateway's receiver, to take the place of a network simulator's collision rule.

    Call `hear` as each frame starts, `transmit` as the gateway starts to send, and `received` or
    `outcome` once a frame has ended. The radio must find a frame's preamble, have a demodulator for
    it, and decode its header and payload under the noise and all overlapping frames. Each of those
    stages is decided by a random draw against its probability in the tables.

    Args:
        receiver: A chip: "sx1301", which is today's gateway, "sx1302", "sx1262", "sx1276", or one
            from `load_chip`. Or else one of the paper's receivers, "noncoherent" and "coherent".
            A frame at an SF that a chip lacks is "ignored", with one warning.
        synchronisation: How it finds frames. "single" follows one frame at a time on each channel
            and SF, and is the only choice for a chip. "parallel" finds each frame by itself, as
            `receive` does. "ideal" is told where every frame is. None means "single" for a chip,
            and otherwise "ideal".
        takeover_symbols: With "single", a stronger frame takes the receiver over if it starts at
            most so many symbols after the frame that is being followed. 0 to 32.
        decoding: Whether errors are corrected. If False, any wrong symbol loses a frame, as in the
            paper. A chip always decodes.
        demodulators: How many frames it can follow at once, over all channels and SFs. At least 1.
            If it is left out, the receiver's own number holds, which is 8 for "sx1301".
        extra_demodulators: Further ones, for SF10 and below only. If it is left out, the receiver's
            own number holds: 8 for "sx1302", and 0 for the others.
        wide_demodulators: Those for frames of over 125 kHz, which then use no others. With None,
            such frames share the others. If it is left out, it is 1 for "sx1302" and else None.
        noise_figure_db: 0 to 100 dB. At 6 dB, a chip has the sensitivity of its data sheet.
        phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.
        detection_margin_db: A frame that is more than this below its SF's nominal SNR, 10 − 2.5·SF
            dB, is "out_of_range" and only interferes. 0 to 20 dB.
        sync_word: 0 to 255. Frames with another are "ignored", but still take demodulators.
            None accepts any.
        seed: The seed of its draws, from 0. Give each radio its own.
        tables: A table of your own, from `load_tables`. None means the shipped one.

    Raises:
        ValueError: If an argument is out of range, or does not suit the receiver.

    Source:
        docs/gateways.md gives the rule and the measurements that it is checked against, and
        docs/plugging-in.md shows the radio in other simulators.

    Example:
        The second frame starts while the radio is locked on the first.

        >>> from phymodel import GatewayRadio, Transmission
        >>> radio = GatewayRadio(seed=1)
        >>> first = radio.hear(Transmission(start_s=10.0, end_s=11.319, rssi_dbm=-110, sf=12))
        >>> second = radio.hear(Transmission(start_s=10.7, end_s=12.019, rssi_dbm=-118, sf=12))
        >>> radio.outcome(first), radio.outcome(second)
        ('delivered', 'receiver_busy')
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
        self._reception, self._tables = reception, reception._tables
        self._receiver, self._detector = reception.receiver, reception.receiver.detector

        status = np.zeros(1, timeline.STATUS)
        status["model"] = reception.model
        status["now_s"] = -math.inf
        status["phase_std_rad"] = float(check.phase_error(phase_std_rad, self._detector))
        status["noise_figure_db"] = float(check.noise_figure(noise_figure_db))
        status["seed"] = int(check.whole("seed", seed, 0, 2**63 - 1))

        tuning = status["tuning"]
        tuning["sf"] = timeline.EVERY_SF
        tuning["sync_word"] = sync_word_code(sync_word)
        tuning["since_s"] = -math.inf

        radio = status["radio"]
        radio["searches"] = reception.synchronisation != "ideal"
        radio["locks"] = reception.synchronisation == "single"
        radio["takeover_symbols"] = reception.takeover_symbols
        radio["deaf_until_s"] = -math.inf
        margin_db = check.within(
            "detection_margin_db", detection_margin_db, 0, _MAX_DETECTION_MARGIN_DB
        )
        radio["detection_margin_db"] = float(margin_db) + reception.extra_margin_db
        radio["lacking_sfs"] = self._receiver.lacking_sfs
        radio["demodulators"] = self._pool_sizes(
            demodulators, extra_demodulators, wide_demodulators
        )

        self._memory = _new_memory(status, _FIRST_RING_SIZE, n_symbols=0)
        # This ring holds each frame's handle at the same index as `Memory.tracks` holds the frame.
        self._arrivals: list[Arrival | None] = [None] * _FIRST_RING_SIZE
        self._n_heard = 0
        self._full_at = _FIRST_RING_SIZE  # The ring may be full once so many frames are heard.
        self._most_symbols = 0  # The memory has space to judge a frame of this length.
        self._loaded_sfs: set[int] = set()
        self._has_warned_of_sf = False

    def hear(self, frame: Transmission) -> Arrival:
        """Tell the radio that a frame starts.

        Tell it of all frames, however weak and on whatever channel, in the order of their starts.

        Args:
            frame: The frame, with its power at this radio.

        Returns:
            A handle to pass to `received` or `outcome`. Its attribute `frame` is the frame.

        Raises:
            ValueError: If the frame starts before a time that the radio has reached, has no symbol
                after its preamble or over 4,096, or lies outside a table of your own. The radio is
                then as it was before the call.

        Example:
            >>> from phymodel import GatewayRadio, Transmission
            >>> radio = GatewayRadio()
            >>> arrival = radio.hear(Transmission(start_s=0, end_s=0.0566, rssi_dbm=-110, sf=7))
            >>> arrival.frame.sf
            7
        """
        signal, packet = as_wanted(frame, self._detector)
        if self._n_heard == self._full_at or packet.n_symbols > self._most_symbols:
            self._make_room(packet.n_symbols)
        if frame.sf not in self._loaded_sfs:
            self._load_tables({int(frame.sf)})
        if self._tables is not SHIPPED:
            self._check_coverage(signal, packet.record)
        index = self._n_heard % len(self._arrivals)
        replaced = self._arrivals[index]
        if replaced is not None and replaced._state >= SOUGHT:
            # The new frame overwrites this one's track, so its handle must keep the outcome.
            replaced._state = int(self._memory.tracks["state"][index])
        state = timeline.hear.run(self._tables._loaded.arrays, self._memory, signal, packet.record)
        if state == TOO_LATE:
            self._refuse_order("a frame that starts", frame.start_s)
        if state == IGNORED and frame.sf not in self._receiver.sfs:
            self._warn_of_sf(frame.sf)
        self._arrivals[index] = arrival = Arrival(frame, self._n_heard, state)
        self._n_heard += 1
        return arrival

    def transmit(self, start_s: float, end_s: float) -> None:
        """Tell the radio that it starts to send.

        That ends every reception in progress, and the radio is deaf until the transmission ends.

        Args:
            start_s, end_s: When the transmission starts and ends, in seconds.

        Raises:
            ValueError: If `end_s` is not after `start_s`, or the radio is already past `start_s`.

        Example:
            >>> from phymodel import GatewayRadio, Transmission
            >>> radio = GatewayRadio()
            >>> arrival = radio.hear(Transmission(start_s=0, end_s=0.0566, rssi_dbm=-110, sf=7))
            >>> radio.transmit(0.03, 0.08)
            >>> radio.outcome(arrival)
            'gateway_transmitting'
        """
        if not check.time("start_s", start_s) < check.time("end_s", end_s):
            raise ValueError(f"end_s must lie after start_s = {start_s}, got {end_s}")
        arrays = self._tables._loaded.arrays
        if timeline.transmit.run(arrays, self._memory, start_s, end_s) == TOO_LATE:
            self._refuse_order("a transmission that starts", start_s)

    def outcome(self, arrival: Arrival) -> str:
        """What became of a frame.

        Ask at the frame's end or later, when the radio has heard all frames that overlap it. Asking
        about a frame that is not yet decided moves the radio's time on to that frame's end.

        Args:
            arrival: What `hear` returned for the frame.

        Returns:
            "delivered", or the first thing that stopped the frame:

            - "ignored": the radio does not listen for its SF, sync word or direction of chirps.
            - "out_of_range": it is too weak to be detected.
            - "gateway_transmitting": the radio was sending.
            - "short_preamble": it has fewer than five upchirps.
            - "receiver_busy": the radio was locked on another frame of its channel and SF.
            - "no_demodulator": all demodulators were in use.
            - "noise": it failed, and the same draws would have failed it with no interferer.
            - "interference": it failed because of other frames.

        Raises:
            ValueError: If `arrival` is not from this radio's `hear`, or a table of your own does
                not cover the frame with its interferers.

        Source:
            docs/gateways.md, "The cause of a loss".

        Example:
            >>> from phymodel import GatewayRadio, Transmission
            >>> radio = GatewayRadio()
            >>> arrival = radio.hear(Transmission(start_s=0, end_s=0.0566, rssi_dbm=-140, sf=7))
            >>> radio.outcome(arrival)
            'out_of_range'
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
        """Whether a frame's `outcome` is "delivered". Ask at the frame's end or later.

        Args:
            arrival: What `hear` returned for the frame.

        Returns:
            True if the radio decoded the frame.

        Raises:
            ValueError: As for `outcome`.

        Example:
            >>> from phymodel import GatewayRadio, Transmission
            >>> radio = GatewayRadio()
            >>> arrival = radio.hear(Transmission(start_s=0, end_s=0.0566, rssi_dbm=-110, sf=7))
            >>> radio.received(arrival)
            True
        """
        return self.outcome(arrival) == "delivered"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Refuse another release's pickle, since the kernels trust the layout of the memory."""
        memory, layout = state.get("_memory"), (timeline.STATUS, timeline.TRACK)
        if memory is None or (memory.status.dtype, memory.tracks.dtype) != layout:
            raise ValueError("this radio was pickled by another release of phymodel: make it anew")
        vars(self).update(state)
        self._load_tables(self._loaded_sfs)

    def _load_tables(self, sfs: set[int]) -> None:
        self._reception.prepare(sfs, float(self._memory.status["phase_std_rad"][0]))
        self._loaded_sfs = self._loaded_sfs | sfs

    def _pool_sizes(
        self, any_sf: int | EllipsisType, extra: int | EllipsisType, wide: int | EllipsisType | None
    ) -> tuple[int, int, int]:
        """Check the sizes of the three pools. `...` stands for the receiver's own."""

        def checked(name: str, size: int, least: int) -> int:
            return int(check.whole(name, size, least, MAX_DEMODULATORS))

        any_sf = self._receiver.demodulators if any_sf is ... else any_sf
        extra = self._receiver.extra_demodulators if extra is ... else extra
        wide = self._receiver.wide_demodulators if wide is ... else wide
        return (
            checked("demodulators", any_sf, 1),
            checked("extra_demodulators", extra, 0),
            NO_WIDE_POOL if wide is None else checked("wide_demodulators", wide, 1),
        )

    def _warn_of_sf(self, sf: int) -> None:
        """Warn once that a gateway's chip lacks this SF. A node ignores other SFs in any case."""
        is_gateway = self._memory.status["tuning"]["sf"][0] == timeline.EVERY_SF
        if is_gateway and not self._has_warned_of_sf:
            self._has_warned_of_sf = True
            message = f'{self._receiver.lacks(sf)}. Such frames interfere, and are "ignored".'
            warnings.warn(message, stacklevel=3)

    def _refuse_order(self, event: str, now_s: float) -> None:
        raise ValueError(
            f"a radio must be told of things in time order, and got {event} at {now_s} s "
            f"after it had reached {self._memory.status['now_s'][0]} s"
        )

    def _check_coverage(self, signal: bytes, packet: bytes) -> None:
        """Refuse a frame that would take itself or another outside a user's own, narrow table.

        The frame is tried on a copy of the memory, so that a refusal leaves the radio as it was.
        """
        rehearsal, arrays = copy.deepcopy(self._memory), self._tables._loaded.arrays
        timeline.hear.run(arrays, rehearsal, signal, packet)
        for number in range(rehearsal.status["oldest"][0], rehearsal.status["next"][0]):
            index = number % len(self._arrivals)
            is_decided = number < self._n_heard and self._memory.tracks["state"][index] < SOUGHT
            if not is_decided and timeline.outcome.run(arrays, rehearsal, number) == UNCOVERED:
                frame = rehearsal.tracks["frame"][index]
                point = f"sf={frame['sf']}, snr_db={frame['snr_db']:g}"
                self._tables._refuse_uncovered(f"a frame at {point} with its interferers")

    def _make_room(self, n_symbols: int) -> None:
        """Make room for a frame of this length. The ring doubles if it is more than half full."""
        old, size = self._memory, len(self._arrivals)
        oldest = int(old.status["oldest"][0])
        in_use = self._n_heard - oldest
        if in_use == _MAX_RING_SIZE:
            raise ValueError(f"a radio holds at most {_MAX_RING_SIZE:,} frames that overlap")
        doubles = 2 * in_use > size and size < _MAX_RING_SIZE
        if doubles or n_symbols > self._most_symbols:
            copies = 2 if doubles else 1
            self._most_symbols = max(self._most_symbols, n_symbols)
            self._memory = _new_memory(old.status, copies * size, self._most_symbols)
            # In two copies of a ring, one after the other, frame n is still at n modulo the size.
            self._memory.tracks[:] = np.tile(old.tracks, copies)
            self._arrivals = self._arrivals * copies
            self._memory.locks[:size] = old.locks
        self._full_at = oldest + len(self._arrivals)


def _new_memory(status: Records, n_frames: int, n_symbols: int) -> Memory:
    """An empty memory for so many frames at once, each of up to so many symbols."""
    return Memory(
        status=status,
        tracks=np.zeros(n_frames, timeline.TRACK),
        locks=np.zeros(n_frames, RADIO_LOCK),
        scratch=np.zeros(1, FRAME),
        on_air=np.zeros(n_frames, SIGNAL),
        interferers=np.zeros(n_frames, INTERFERER),
        colliders=np.zeros(n_frames, COLLIDER),
        rows=np.zeros((WORKSPACE_SHAPE[0], n_symbols)),
    )
