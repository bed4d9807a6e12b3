"""A gateway radio, which is told of frames in time order and says which it received."""

import heapq
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from phymodel import _checks as check
from phymodel._airtime import SYNC_SYMBOLS
from phymodel._gateway.lock import BUSY, LOCK, TAKEOVER, contend, hold
from phymodel._gateway.offsets import CHIP
from phymodel._gateway.reception import Reception, Stage
from phymodel._interferers import Record
from phymodel._packet import FIRST_BLOCK_SYMBOLS
from phymodel._tables import Tables
from phymodel._transmissions import Transmission, interferers_of, packet_arguments, shares_band

_ROUNDING_S = 1e-9


@dataclass(eq=False)
class Arrival:
    """A frame that a radio has been told of."""

    frame: Transmission
    _number: int = field(repr=False)
    _packet: dict[str, Any] = field(repr=False)
    _outcome: str | None = None
    _lock: Record = field(default=None, repr=False)


class GatewayRadio:
    """One gateway's receiver, with its lock, its demodulators and its deafness as it transmits.

    Args:
        receiver: "sx1301", today's gateway, or the paper's "noncoherent" or "coherent".
        synchronisation: "single" follows one frame at a time on each channel and SF, "parallel"
            finds each by itself as `receive` does, and "ideal" is told where every frame is.
            None is "single" for the chip and else "ideal".
        takeover_symbols: With "single", a stronger frame that starts within so many symbols of
            the one that is followed takes the receiver over.
        decoding: If False, any wrong symbol loses a frame.
        demodulators: How many frames it can follow at once, over all channels and SFs.
        detection_margin_db: A frame further below its SF's nominal SNR is only interference.
        seed: Of its draws. Give each gateway its own.
    """

    def __init__(
        self,
        *,
        receiver: str = CHIP,
        synchronisation: str | None = None,
        takeover_symbols: float = 5,
        decoding: bool = True,
        demodulators: int = 8,
        noise_figure_db: float = 6.0,
        phase_std_rad: float = 0.0,
        detection_margin_db: float = 6.0,
        seed: int = 0,
        tables: Tables | None = None,
    ) -> None:
        self._reception = Reception(
            receiver=receiver,
            synchronisation=synchronisation,
            takeover_symbols=takeover_symbols,
            decoding=decoding,
            tables=tables,
        )
        detector = "noncoherent" if receiver == CHIP else receiver
        self._phase_std_rad = float(check.phase_error(phase_std_rad, detector))
        self._noise_figure_db = float(check.within("noise_figure_db", noise_figure_db, 0, 100))
        self._margin_db = float(check.within("detection_margin_db", detection_margin_db, 0, 20))
        self._demodulators = int(check.whole("demodulators", demodulators, 1, 2**31 - 1))
        self._seed = int(check.whole("seed", seed, 0, 2**63 - 1))
        self._heard: list[Arrival] = []  # Those that may still overlap an undecided one.
        self._followed: set[Arrival] = set()
        self._stages: list[tuple[float, Stage, int, Arrival]] = []
        self._locks: list[tuple[Transmission, Record]] = []
        self._count, self._now_s, self._deaf_until_s = 0, -math.inf, -math.inf

    def hear(self, frame: Transmission) -> Arrival:
        """Tell it of a frame as that starts. It must hear all frames, however weak."""
        packet = packet_arguments(frame, (), self._noise_figure_db)
        del packet["interferers"]
        self._advance("a frame that starts", frame.start_s)
        arrival = Arrival(frame, self._count, packet)
        self._count += 1
        undecided = (one.frame.start_s for one in self._heard if one._outcome is None)
        oldest_s = next(undecided, frame.start_s)
        self._heard = [one for one in self._heard if one.frame.end_s > oldest_s] + [arrival]

        times_s = {Stage.FRAME: frame.end_s}
        if packet["snr_db"] < nominal_snr_db(frame.sf) - self._margin_db:
            arrival._outcome = "out_of_range"
        elif self._deaf_until_s > frame.start_s:
            arrival._outcome = "gateway_transmitting"
        elif self._reception.synchronisation == "ideal":
            self._follow(arrival)
        else:
            found_s = frame.start_s + (frame.preamble + SYNC_SYMBOLS) * _symbol_s(frame)
            header_s = min(found_s + FIRST_BLOCK_SYMBOLS * _symbol_s(frame), frame.end_s)
            times_s |= {Stage.PREAMBLE: found_s, Stage.HEADER: header_s}
        for stage, time_s in times_s.items():
            heapq.heappush(self._stages, (time_s, stage, arrival._number, arrival))
        return arrival

    def transmit(self, start_s: float, end_s: float) -> None:
        """Tell it that the gateway starts to send. That ends every reception in progress."""
        if not check.finite("start_s", start_s) < check.finite("end_s", end_s):
            raise ValueError(f"end_s must lie after start_s = {start_s}, got {end_s}")
        self._advance("a downlink that starts", start_s)
        self._deaf_until_s = max(self._deaf_until_s, end_s)
        for arrival in self._heard:
            arrival._outcome = arrival._outcome or "gateway_transmitting"
        self._followed.clear()
        self._locks.clear()

    def outcome(self, arrival: Arrival) -> str:
        """What became of a frame. Ask at its end or later, when all that overlap it were heard.

        It is "delivered", or a cause of loss: "out_of_range", "gateway_transmitting",
        "receiver_busy", "no_demodulator", "noise" or "interference".
        """
        if not isinstance(arrival, Arrival):
            raise ValueError(f"arrival must be what hear gave, got {arrival!r:.60}")
        if arrival._outcome is None and arrival in self._heard:
            self._advance("a frame that ends", max(arrival.frame.end_s, self._now_s))
        if arrival._outcome is None:
            raise ValueError("arrival must be what this radio's hear gave, and is another's")
        return arrival._outcome

    def received(self, arrival: Arrival) -> bool:
        return self.outcome(arrival) == "delivered"

    def _advance(self, event: str, now_s: float) -> None:
        if now_s < self._now_s - _ROUNDING_S:
            raise ValueError(
                f"a radio must be told of things in time order, and got {event} at {now_s} s "
                f"after it had reached {self._now_s} s"
            )
        self._now_s = max(self._now_s, now_s)
        while self._stages and self._stages[0][0] <= now_s:
            time_s, stage, _, arrival = heapq.heappop(self._stages)
            if arrival._outcome is not None:
                continue
            if stage == Stage.PREAMBLE and self._reception.synchronisation == "single":
                self._contend(arrival, time_s)
            elif stage == Stage.PREAMBLE:
                arrival._outcome = self._cause_of_loss(stage, arrival)
                if arrival._outcome is None:
                    self._follow(arrival)
            elif (cause := self._cause_of_loss(stage, arrival)) or stage == Stage.FRAME:
                self._release(arrival, cause or "delivered", time_s)

    def _contend(self, arrival: Arrival, found_s: float) -> None:
        frame, takeover = arrival.frame, self._reception.takeover_symbols
        lock = self._lock_for(frame)
        state = contend(lock, frame.start_s, found_s, _symbol_s(frame), frame.rssi_dbm, takeover)
        arrival._outcome = (
            "receiver_busy" if state == BUSY else self._cause_of_loss(Stage.PREAMBLE, arrival)
        )
        if arrival._outcome is not None:
            return
        if state == TAKEOVER:
            for holder in [one for one in self._followed if one._number == lock["holder"]]:
                self._release(holder, "receiver_busy", found_s)
        if self._follow(arrival):
            arrival._lock = lock
            hold(lock, arrival._number, frame.start_s, frame.end_s, frame.rssi_dbm)

    def _follow(self, arrival: Arrival) -> bool:
        if len(self._followed) < self._demodulators:
            self._followed.add(arrival)
        else:
            arrival._outcome = "no_demodulator"
        return arrival._outcome is None

    def _release(self, arrival: Arrival, outcome: str, now_s: float) -> None:
        arrival._outcome = outcome
        self._followed.remove(arrival)
        if arrival._lock is not None:
            arrival._lock["free_s"] = now_s

    def _lock_for(self, frame: Transmission) -> Record:
        for first, lock in self._locks:
            alike = (first.sf, first.bandwidth_hz) == (frame.sf, frame.bandwidth_hz)
            if alike and shares_band(first, frame):
                return lock
        self._locks.append((frame, np.array((-1, -math.inf, 0, -math.inf), LOCK)))
        return self._locks[-1][1]

    def _cause_of_loss(self, stage: Stage, arrival: Arrival) -> str | None:
        """A loss is put down to noise if the same draw loses the frame with no interferer."""
        draw = _uniform(self._seed, 2 * arrival._number + (stage == Stage.PREAMBLE))
        frame, others = arrival.frame, (one.frame for one in self._heard if one is not arrival)
        met = interferers_of(frame, others, frame.start_s)
        names = ("start", "end", "sir_db", "preamble_symbols")
        columns = {name: [getattr(one, name) for one in met] for name in names}
        among, alone = self._reception.loss_chances(
            stage,
            **arrival._packet,
            **columns,
            interferer_sf=[one.sf for one in met],
            offsets=[0, len(met), len(met)],
            phase_std_rad=self._phase_std_rad,
            preamble=frame.preamble + SYNC_SYMBOLS,
        )
        return None if draw >= among else "noise" if draw < alone else "interference"


def nominal_snr_db(sf: int) -> float:
    """The SNR down to which Semtech's data sheets promise to demodulate."""
    return 10 - 2.5 * sf


def _symbol_s(frame: Transmission) -> float:
    return 2**frame.sf / frame.bandwidth_hz


def _uniform(seed: int, counter: int) -> float:
    """SplitMix64, which the C++ radio shares, so that one seed gives both the same outcomes."""
    bits = (seed + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> shift) * factor % 2**64
    return ((bits ^ bits >> 31) >> 11) / 2**53
