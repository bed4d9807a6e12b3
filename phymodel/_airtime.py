"""The length of a LoRa frame, after Semtech's sx126x_driver and LoRaMac-node."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._packet import Packet, fine_sync_symbols

SYNC_SYMBOLS = 4.25
"""The symbols that follow a preamble's upchirps: two of the sync word, and 2.25 downchirps."""


def payload_symbols(
    *,
    sf: ArrayLike,
    phy_bytes: ArrayLike,
    bandwidth_hz: ArrayLike = 125e3,
    coding_rate: str = "4/5",
    preamble: ArrayLike = 8,
    crc: bool = True,
    explicit_header: bool = True,
    ldro: bool | None = None,
) -> Any:
    """The number of symbols after the preamble, header included: the `n_symbols` of `fer`.

    The packet has n = 2·`phy_bytes` nibbles, plus 4 for a CRC and 5 for a header. The first block
    of 8 symbols holds SF − 2 of them, or SF at SF5 and SF6. At the rate 4/C, each later block has
    C symbols and holds SF nibbles, or SF − 2 with low-data-rate optimisation. So

        symbols = 8 + C · max(⌈(n − nibbles in the first block) / nibbles in a later block⌉, 0).

    Args:
        sf: The spreading factor, 5 to 12. SF5 and SF6 are as the SX126x sends them.
        phy_bytes: The PHY payload, 0 to 255 bytes. LoRaWAN adds 13 to the application's.
        bandwidth_hz: 7,800 to 500,000 Hz.
        coding_rate: "4/5", "4/6", "4/7" or "4/8".
        preamble: The number of upchirps in the preamble, 1 to 65,535. It changes nothing here.
        crc: Whether the payload has a CRC. LoRaWAN's downlinks have none.
        explicit_header: Whether the packet has a header.
        ldro: Low-data-rate optimisation. None turns it on for symbols of over 16 ms. At SF5 and
            SF6 it changes nothing.

    Returns:
        An `int`, or an array of the arguments' broadcast shape.

    Raises:
        ValueError: If an argument is out of range.

    Source:
        The time on air in Semtech's sx126x_driver and LoRaMac-node.

    Example:
        >>> import phymodel
        >>> phymodel.payload_symbols(sf=12, phy_bytes=23)
        33
    """
    symbols, _ = _symbols_and_seconds(
        sf, phy_bytes, bandwidth_hz, coding_rate, preamble, crc, explicit_header, ldro
    )
    return symbols


def airtime(
    *,
    sf: ArrayLike,
    phy_bytes: ArrayLike,
    bandwidth_hz: ArrayLike = 125e3,
    coding_rate: str = "4/5",
    preamble: ArrayLike = 8,
    crc: bool = True,
    explicit_header: bool = True,
    ldro: bool | None = None,
) -> Any:
    """A frame's time on air, in seconds, from the start of its preamble.

        airtime = (preamble + 4.25 + payload symbols) · 2^SF / bandwidth

    The 4.25 symbols are the sync word and the downchirps. SF5 and SF6 have two more after those,
    for fine synchronisation. `payload_symbols` gives the last term.

    Args:
        sf: The spreading factor, 5 to 12. SF5 and SF6 are as the SX126x sends them.
        phy_bytes: The PHY payload, 0 to 255 bytes. LoRaWAN adds 13 to the application's.
        bandwidth_hz: 7,800 to 500,000 Hz.
        coding_rate: "4/5", "4/6", "4/7" or "4/8".
        preamble: The number of upchirps in the preamble, 1 to 65,535.
        crc: Whether the payload has a CRC. LoRaWAN's downlinks have none.
        explicit_header: Whether the packet has a header.
        ldro: Low-data-rate optimisation. None turns it on for symbols of over 16 ms. At SF5 and
            SF6 it changes nothing.

    Returns:
        The seconds: a `float`, or an array of the arguments' broadcast shape.

    Raises:
        ValueError: If an argument is out of range.

    Source:
        The time on air in Semtech's sx126x_driver and LoRaMac-node.

    Example:
        >>> import phymodel
        >>> phymodel.airtime(sf=12, phy_bytes=23)
        1.482752
    """
    _, seconds = _symbols_and_seconds(
        sf, phy_bytes, bandwidth_hz, coding_rate, preamble, crc, explicit_header, ldro
    )
    return seconds


@check.cached_for_scalars
def _symbols_and_seconds(
    sf: ArrayLike,
    phy_bytes: ArrayLike,
    bandwidth_hz: ArrayLike,
    coding_rate: str,
    preamble: ArrayLike,
    crc: bool,
    explicit_header: bool,
    ldro: bool | None,
) -> tuple[Any, Any]:
    """A frame's symbols after the preamble, and its seconds with the preamble."""
    packet = Packet.checked(sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro)
    preamble = check.whole("preamble", preamble, 1, 65535)
    check.common_shape(sf=packet.sf, phy_bytes=packet.phy_bytes, preamble=preamble)
    symbols = np.asarray(packet.n_symbols)
    sync = SYNC_SYMBOLS + fine_sync_symbols(packet.sf)
    seconds = (preamble + sync + symbols) * 2.0**packet.sf / np.asarray(bandwidth_hz, float)
    return (
        symbols if symbols.ndim else int(symbols),
        seconds if seconds.ndim else float(seconds),
    )
