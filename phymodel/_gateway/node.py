"""A node's radio: the gateway's, tuned to one channel and SF, with carrier sense."""

from __future__ import annotations

import math
from types import EllipsisType
from typing import NamedTuple

from phymodel import _checks as check
from phymodel._gateway import timeline
from phymodel._gateway.radio import GatewayRadio
from phymodel._gateway.receivers import DEFAULT_RECEIVER, Receiver
from phymodel._gateway.timeline import TOO_LATE
from phymodel._tables import Tables
from phymodel._transmissions import ANY_SYNC_WORD, FREQUENCIES_HZ, sync_word_code


class NodeRadio(GatewayRadio):
    """A node's receiver: a `GatewayRadio` that is tuned to one channel and SF, with carrier sense.

    It has one demodulator. Frames that it is not tuned to are "ignored", though they interfere.
    `hear`, `transmit`, `received` and `outcome` are those of `GatewayRadio`.

    Args:
        sf: The spreading factor that it listens on, 5 to 12, if the receiver has it.
        frequency_hz: Its carrier, 1e6 to 1e11 Hz. A frame may be a quarter of the bandwidth off.
        bandwidth_hz: 7,800 to 500,000 Hz.
        sync_word: The sync word that it listens for, 0 to 255. None accepts any.
        inverted: Whether it listens for inverted chirps, as LoRaWAN's downlinks have.
        receiver: As for `GatewayRadio`, so the default is a gateway's chip. For the sensitivity of
            a real node, choose "sx1262" or "sx1276".
        takeover_symbols: A stronger frame takes the receiver over if it starts at most so many
            symbols after the frame that is being followed. 0 to 32.
        decoding: Whether errors are corrected. A chip always decodes.
        noise_figure_db: 0 to 100 dB. At 6 dB, a chip has the sensitivity of its data sheet.
        phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.
        detection_margin_db: How far below its SF's nominal SNR a frame is still tried, 0 to 20 dB.
        seed: The seed of its draws, from 0. Give each radio its own.
        tables: A table of your own, from `load_tables`. None means the shipped one.

    Raises:
        ValueError: If an argument is out of range, or the receiver lacks the SF.

    Source:
        docs/gateways.md, "The lock" and "Carrier sense".

    Example:
        >>> from phymodel import NodeRadio, Transmission
        >>> node = NodeRadio(receiver="sx1262", sf=7)
        >>> own = node.hear(Transmission(start_s=0, end_s=0.0566, rssi_dbm=-110, sf=7))
        >>> other = node.hear(Transmission(start_s=0, end_s=1.319, rssi_dbm=-110, sf=12))
        >>> node.outcome(own), node.outcome(other)
        ('delivered', 'ignored')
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
        self._tuning = _checked_tuning(sf, bandwidth_hz, frequency_hz, sync_word, inverted)
        self._receiver._require_sf(self._tuning.sf)
        self._write_tuning(since_s=-math.inf)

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
        """Change what the node listens for. A setting that is left out stays as it is.

        If anything changes, the frame that the node is following is dropped. The node can then
        still find a frame that has already started, if five of its upchirps are left.

        Args:
            now_s: When the tuning changes, in seconds. None means the latest time that the radio
                has been told or asked about.
            sf: The spreading factor, 5 to 12.
            frequency_hz: The carrier, 1e6 to 1e11 Hz.
            bandwidth_hz: 7,800 to 500,000 Hz.
            sync_word: 0 to 255, or None to accept any.
            inverted: Whether to listen for inverted chirps.

        Raises:
            ValueError: If a setting is out of range, the receiver lacks the SF, or the radio is
                already past `now_s`.

        Example:
            >>> from phymodel import NodeRadio, Transmission
            >>> node = NodeRadio(receiver="sx1262", sf=7)
            >>> node.tune(1.0, sf=12)
            >>> arrival = node.hear(Transmission(start_s=1, end_s=2.319, rssi_dbm=-120, sf=12))
            >>> node.received(arrival)
            True
        """
        old = self._tuning
        tuning = _checked_tuning(
            old.sf if sf is ... else sf,
            old.bandwidth_hz if bandwidth_hz is ... else bandwidth_hz,
            old.frequency_hz if frequency_hz is ... else frequency_hz,
            old.sync_word if sync_word is ... else sync_word,
            old.inverted if inverted is ... else inverted,
        )
        self._receiver._require_sf(tuning.sf)
        now_s = self._memory.status["now_s"][0] if now_s is None else check.time("now_s", now_s)
        if tuning != old:
            if timeline.retune.run(self._tables._loaded.arrays, self._memory, now_s) == TOO_LATE:
                self._refuse_order("a change of tuning", now_s)
            self._tuning = tuning
            self._write_tuning(since_s=now_s)

    def busy(self, now_s: float) -> bool:
        """Carrier sense: whether the node is following a frame, or would detect one on the air.

        The latter is LoRa's channel activity detection (CAD). Its chance of finding a frame comes
        from our simulation of a detector over two symbols, and has not been checked against a chip.
        Asking twice about the same moment gives the same answer.

        Args:
            now_s: The time, in seconds.

        Returns:
            True if the channel seems busy.

        Raises:
            ValueError: If the radio is already past `now_s`.

        Source:
            docs/gateways.md, "Carrier sense".

        Example:
            >>> from phymodel import NodeRadio, Transmission
            >>> node = NodeRadio(receiver="sx1262", sf=7)
            >>> arrival = node.hear(Transmission(start_s=0, end_s=0.0566, rssi_dbm=-110, sf=7))
            >>> node.busy(0.03), node.busy(0.06)
            (True, False)
        """
        arrays = self._tables._loaded.arrays
        answer = timeline.is_busy.run(arrays, self._memory, check.time("now_s", now_s))
        if answer == TOO_LATE:
            self._refuse_order("a question", now_s)
        return bool(answer)

    def _write_tuning(self, since_s: float) -> None:
        """Put the node's tuning where the kernels read it."""
        sf, bandwidth_hz, frequency_hz, sync_word, inverted = self._tuning
        word = ANY_SYNC_WORD if sync_word is None else sync_word
        self._memory.status["tuning"] = (sf, bandwidth_hz, frequency_hz, word, inverted, since_s)


class _Tuning(NamedTuple):
    sf: int
    bandwidth_hz: float
    frequency_hz: float
    sync_word: int | None
    inverted: bool


@check.cached_for_scalars
def _checked_tuning(
    sf: int, bandwidth_hz: float, frequency_hz: float, sync_word: int | None, inverted: bool
) -> _Tuning:
    check.single("a NodeRadio", sf=sf, bandwidth_hz=bandwidth_hz, frequency_hz=frequency_hz)
    return _Tuning(
        sf=int(check.spreading_factor(sf)),
        bandwidth_hz=float(check.bandwidth(bandwidth_hz)),
        frequency_hz=float(check.within("frequency_hz", frequency_hz, *FREQUENCIES_HZ)),
        sync_word=None if sync_word is None else sync_word_code(sync_word),
        inverted=check.flag("inverted", inverted),
    )
