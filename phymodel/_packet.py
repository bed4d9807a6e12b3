"""How a packet's nibbles fill the interleaver's blocks.

At the coding rate 4/C, each nibble becomes a codeword of C bits. A block has C symbols, and each
symbol holds one bit of each of the block's codewords. So a block has as many codewords as a symbol
has bits in use: SF, or SF − 2 with the low-data-rate optimisation (LDRO). The first block always
has the rate 4/8 and SF − 2 codewords.

SF5 and SF6, the *short* SFs, are as the SX126x and the SX1302 send them. Their first block uses all
bits of a symbol, they have no low-data-rate optimisation, and two more symbols precede it.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel.runtime.compiled import inlined

CODING_RATES = ("4/5", "4/6", "4/7", "4/8")
FIRST_BLOCK_SYMBOLS = 8
HEADER_NIBBLES = 5
CRC_NIBBLES = 4
MAX_BYTES = 255

FIRST_LONG_SF = 7
"""The SFs below it have the short format."""

_LDRO_SYMBOL_S = 0.016  # By default, symbols that last longer than this use LDRO.


@inlined
def fine_sync_symbols(sf: Any) -> Any:
    """The symbols between a frame's downchirps and its first block: 2 at SF5 and SF6, else 0."""
    return 2 * (sf < FIRST_LONG_SF)  # Unlike an `if`, a product works on arrays and in kernels.


@inlined
def first_codewords(sf: Any) -> Any:
    """The codewords of the first block: SF at SF5 and SF6, and else SF − 2."""
    return sf - 2 * (sf >= FIRST_LONG_SF)


class Packet(NamedTuple):
    """A packet's format. `sf`, `phy_bytes` and `ldro` are integers, or arrays that broadcast.

    `block_symbols` is the C of the coding rate 4/C.
    """

    sf: Any
    phy_bytes: Any
    block_symbols: int
    crc: bool
    explicit_header: bool
    ldro: Any

    @classmethod
    def checked(
        cls,
        sf: ArrayLike,
        phy_bytes: ArrayLike,
        bandwidth_hz: ArrayLike,
        coding_rate: str,
        crc: bool,
        explicit_header: bool,
        ldro: bool | None,
    ) -> Self:
        """Check the arguments of `airtime` that describe a packet, and settle its LDRO."""
        sf = check.spreading_factor(sf)
        phy_bytes = check.whole("phy_bytes", phy_bytes, 0, MAX_BYTES)
        bandwidth_hz = check.bandwidth(bandwidth_hz)
        check.common_shape(sf=sf, phy_bytes=phy_bytes, bandwidth_hz=bandwidth_hz)
        check_format(coding_rate, crc, explicit_header, ldro)
        by_default = (1 << sf) > _LDRO_SYMBOL_S * bandwidth_hz
        chosen = by_default if ldro is None else np.full(by_default.shape, bool(ldro))
        used = chosen & (sf >= FIRST_LONG_SF)
        return cls(sf, phy_bytes, int(coding_rate[-1]), bool(crc), bool(explicit_header), used)

    @property
    def nibbles(self) -> Any:
        """The nibbles of the header, the payload and the CRC together."""
        header = HEADER_NIBBLES if self.explicit_header else 0
        crc = CRC_NIBBLES if self.crc else 0
        return 2 * self.phy_bytes + (header + crc)

    @property
    def first_codewords(self) -> Any:
        return first_codewords(self.sf)

    @property
    def later_codewords(self) -> Any:
        """The codewords of each block after the first: SF, or SF − 2 with LDRO."""
        return self.sf - 2 * self.ldro

    @property
    def later_blocks(self) -> Any:
        """The blocks after the first."""
        # Dividing floats is several times quicker than dividing integers, and as exact here.
        blocks = np.ceil((self.nibbles - self.first_codewords) / self.later_codewords)
        return np.maximum(blocks, 0).astype(np.int64)

    @property
    def n_symbols(self) -> Any:
        """The symbols of all blocks."""
        return FIRST_BLOCK_SYMBOLS + self.later_blocks * self.block_symbols


def check_format(coding_rate: str, crc: bool, explicit_header: bool, ldro: bool | None) -> None:
    if not isinstance(coding_rate, str) or coding_rate not in CODING_RATES:
        raise ValueError(f"coding_rate must be 4/5, 4/6, 4/7 or 4/8, got {coding_rate!r}")
    check.flag("crc", crc)
    check.flag("explicit_header", explicit_header)
    check.flag("ldro", False if ldro is None else ldro)
