"""The length of a LoRa frame, after Semtech's sx126x_driver and LoRaMac-node."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check

SYNC_SYMBOLS = 4.25
"""What follows the preamble's upchirps: two sync-word symbols and 2.25 downchirps."""

_CODING_RATES = ("4/5", "4/6", "4/7", "4/8")
_LDRO_SYMBOL_S = 0.016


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
    """The symbols after the preamble, header included: the `n_symbols` of `fer`.

    It takes the arguments of `airtime`. Scalars give an `int`.
    """
    sf = check.spreading_factor(sf)
    phy_bytes = check.whole("phy_bytes", phy_bytes, 0, 255)
    bandwidth_hz = check.bandwidth(bandwidth_hz)
    preamble = check.whole("preamble", preamble, 1, 65535)
    check.common_shape(sf=sf, phy_bytes=phy_bytes, bandwidth_hz=bandwidth_hz, preamble=preamble)
    if coding_rate not in _CODING_RATES:
        raise ValueError(f"coding_rate must be 4/5, 4/6, 4/7 or 4/8, got {coding_rate!r}")
    slow = 2.0**sf / bandwidth_hz > _LDRO_SYMBOL_S if ldro is None else _flag("ldro", ldro)
    overhead = 16 * _flag("crc", crc) + 20 * _flag("explicit_header", explicit_header) + 8
    bits = np.maximum(8 * phy_bytes + overhead - 4 * sf, 0)
    blocks = -(-bits // (4 * (sf - 2 * slow)))
    symbols = 8 + blocks * int(coding_rate[-1])
    return symbols if symbols.ndim else int(symbols)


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
    """Time on air in seconds.

    `phy_bytes` counts LoRaWAN's 13 bytes of header and MIC; `preamble` counts the upchirps alone.
    `ldro=None` turns low-data-rate optimisation on when a symbol lasts over 16 ms.
    """
    symbols = payload_symbols(
        sf=sf,
        phy_bytes=phy_bytes,
        bandwidth_hz=bandwidth_hz,
        coding_rate=coding_rate,
        preamble=preamble,
        crc=crc,
        explicit_header=explicit_header,
        ldro=ldro,
    )
    chips = (np.asarray(preamble) + SYNC_SYMBOLS + symbols) * 2.0 ** np.asarray(sf, dtype=float)
    seconds = chips / np.asarray(bandwidth_hz, dtype=float)
    return seconds if seconds.ndim else float(seconds)


def _flag(name: str, value: bool) -> int:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return int(value)
