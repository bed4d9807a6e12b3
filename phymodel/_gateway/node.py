"""A node's radio: the gateway's, tuned to one channel and SF, with carrier sense."""

import math
from types import EllipsisType
from typing import Any

from phymodel import _checks as check
from phymodel._gateway import timeline
from phymodel._gateway.radio import GatewayRadio
from phymodel._gateway.receivers import DEFAULT_RECEIVER, Receiver
from phymodel._gateway.timeline import TOO_LATE
from phymodel._tables import Tables
from phymodel._transmissions import FREQUENCIES_HZ, sync_word_code


class NodeRadio(GatewayRadio):
    """One node's receiver. It follows one frame at a time, and only those that it is tuned to.

    All other frames are "ignored", though they interfere. LoRaWAN's downlinks are `inverted`.
    The other arguments are those of `GatewayRadio`. So the default `receiver` is a gateway's chip:
    for a real node, choose "sx1262" or "sx1276".
    """

    def __init__(
        self,
        *,
        sf: int,
        frequency_hz: float = 868.1e6,
        bandwidth_hz: float = 125e3,
        sync_word: int | None = None,
        inverted: bool = False,
        receiver: str | Receiver = DEFAULT_RECEIVER,
        takeover_symbols: float = 5,
        decoding: bool = True,
        noise_figure_db: float = 6.0,
        phase_std_rad: float = 0.0,
        detection_margin_db: float = 6.0,
        seed: int = 0,
        tables: Tables | None = None,
    ) -> None:
        super().__init__(
            receiver=receiver,
            synchronisation="single",
            takeover_symbols=takeover_symbols,
            decoding=decoding,
            demodulators=1,
            extra_demodulators=0,
            wide_demodulators=None,
            noise_figure_db=noise_figure_db,
            phase_std_rad=phase_std_rad,
            detection_margin_db=detection_margin_db,
            seed=seed,
            tables=tables,
        )
        self._settings: tuple[Any, ...] = (sf, bandwidth_hz, frequency_hz, sync_word, inverted)
        self._memory.own["tuning"] = (*self._tuning(self._settings), -math.inf)

    def tune(
        self,
        now_s: float | None = None,
        *,
        sf: int | EllipsisType = ...,
        frequency_hz: float | EllipsisType = ...,
        bandwidth_hz: float | EllipsisType = ...,
        sync_word: int | EllipsisType | None = ...,
        inverted: bool | EllipsisType = ...,
    ) -> None:
        """Change these settings, and drop the frame that it is following if any differs.

        That is at `now_s`, or else at the last time that it was told or asked of. It can still
        find a frame that has five upchirps left.
        """
        given = (sf, bandwidth_hz, frequency_hz, sync_word, inverted)
        both = zip(given, self._settings, strict=True)
        settings: tuple[Any, ...] = tuple(old if new is ... else new for new, old in both)
        tuning = self._tuning(settings)
        now_s = self._memory.own["now_s"][0] if now_s is None else check.time("now_s", now_s)
        if tuning != self._tuning(self._settings):
            if timeline.retune.run(self._tables._loaded.arrays, self._memory, now_s) == TOO_LATE:
                self._refuse_order("a change of tuning", now_s)
            self._settings, self._memory.own["tuning"] = settings, (*tuning, now_s)

    def busy(self, now_s: float) -> bool:
        """Whether it is following a frame, or channel activity detection (CAD) would find one.

        CAD's chance is from our simulation of a two-symbol detector. No chip has checked it.
        """
        arrays = self._tables._loaded.arrays
        answer = timeline.is_busy.run(arrays, self._memory, check.time("now_s", now_s))
        if answer == TOO_LATE:
            self._refuse_order("a question", now_s)
        return bool(answer)

    def _tuning(self, settings: tuple[Any, ...]) -> tuple[int, float, float, int, bool]:
        tuning = _checked_tuning(*settings)
        if tuning[0] not in self._receiver.sfs:
            raise ValueError(self._receiver.lacks(tuning[0]))
        return tuning


@check.cached_for_scalars
def _checked_tuning(
    sf: int, bandwidth_hz: float, frequency_hz: float, sync_word: int | None, inverted: bool
) -> tuple[int, float, float, int, bool]:
    check.single("a NodeRadio", sf=sf, bandwidth_hz=bandwidth_hz, frequency_hz=frequency_hz)
    return (
        int(check.spreading_factor(sf)),
        float(check.bandwidth(bandwidth_hz)),
        float(check.within("frequency_hz", frequency_hz, *FREQUENCIES_HZ)),
        sync_word_code(sync_word),
        check.flag("inverted", inverted),
    )
