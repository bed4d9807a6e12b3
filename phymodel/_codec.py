"""Bytes to symbols and back, with hard decisions.

The chain is: CRC, whitening, header, Hamming code, diagonal interleaver, inverse Gray code. The
steps work on many packets of one format at once, a row each, as the simulator sends thousands.
"""

import binascii
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phymodel import _checks as check
from phymodel._checks import Integers
from phymodel._packet import (
    CODING_RATES,
    FIRST_BLOCK_SYMBOLS,
    HEADER_NIBBLES,
    MAX_BYTES,
    Packet,
)

Bytes = NDArray[np.uint8]

# Each check bit is the parity of the data bits under its mask.
_HEADER_CHECKS = (0xF00, 0x8E1, 0x49A, 0x257, 0x12F)
_HAMMING_CHECKS = (0b0111, 0b1110, 0b1011, 0b1101)
_SINGLE_CHECK = (0b1111,)
_WHITENING_TAPS = 0b10111000  # x⁸ + x⁶ + x⁵ + x⁴ + 1


def encode(
    payload: bytes,
    *,
    sf: int,
    coding_rate: str = "4/5",
    bandwidth_hz: float = 125e3,
    crc: bool = True,
    explicit_header: bool = True,
    ldro: bool | None = None,
) -> Integers:
    """The symbols that follow the preamble, each 0 to 2^SF − 1, for 0 to 255 bytes.

    The other arguments are those of `airtime`. The last block is padded with zero nibbles.
    """
    if not isinstance(payload, bytes | bytearray | memoryview):
        raise ValueError(f"payload must be bytes, got {payload!r:.60}")
    data = np.frombuffer(bytes(payload), np.uint8)
    if data.size > MAX_BYTES:
        raise ValueError(f"payload must be 0 to {MAX_BYTES} bytes, got {data.size}")
    packet = one_format(sf, data.size, bandwidth_hz, coding_rate, crc, explicit_header, ldro)
    return encode_rows(data[None], packet)[0]


def decode(
    symbols: ArrayLike,
    *,
    sf: int,
    phy_bytes: int | None = None,
    coding_rate: str = "4/5",
    bandwidth_hz: float = 125e3,
    crc: bool = True,
    explicit_header: bool = True,
    ldro: bool | None = None,
) -> bytes | None:
    """The payload in the symbols after a preamble; None if the header or the CRC fails.

    An explicit header gives `phy_bytes`, `coding_rate` and `crc`, so only a packet without one
    needs them. Symbols past the packet's end are ignored, and too few give None.
    """
    size = 0 if phy_bytes is None else phy_bytes
    packet = one_format(sf, size, bandwidth_hz, coding_rate, crc, explicit_header, ldro)
    if phy_bytes is None and not explicit_header:
        raise ValueError("phy_bytes must be given, as there is no explicit header to say it")
    received = check.whole("symbols", symbols, 0, 2**packet.sf - 1)
    if received.ndim != 1:
        raise ValueError(f"symbols must be a flat list, got the shape {received.shape}")
    stated = read_header(received, packet) if explicit_header else packet
    if stated is None or received.size < stated.n_symbols:
        return None
    payloads, accepted = decode_rows(received[None, : stated.n_symbols], stated)
    return payloads[0].tobytes() if accepted[0] else None


def one_format(*arguments: Any) -> Packet:
    """`Packet.checked`, for single numbers."""
    packet = Packet.checked(*arguments)
    if packet.ldro.ndim or packet.phy_bytes.ndim:
        raise ValueError("sf, phy_bytes and bandwidth_hz must be single numbers")
    sf, phy_bytes, ldro = int(packet.sf), int(packet.phy_bytes), bool(packet.ldro)
    return packet._replace(sf=sf, phy_bytes=phy_bytes, ldro=ldro)


def read_header(symbols: Integers, known: Packet) -> Packet | None:
    """The format that the first block states. `known` gives the SF and LDRO, which it does not."""
    if symbols.size < FIRST_BLOCK_SYMBOLS:
        return None
    first_block = symbols[None, :FIRST_BLOCK_SYMBOLS]
    nibbles = _nibbles_of(first_block, known.sf, known.first_codewords, FIRST_BLOCK_SYMBOLS)
    high, low, mode, *_ = header = nibbles[0, :HEADER_NIBBLES].tolist()
    stated = known._replace(
        phy_bytes=16 * high + low, block_symbols=4 + (mode >> 1), crc=bool(mode & 1)
    )
    valid = f"4/{stated.block_symbols}" in CODING_RATES and _header(stated) == header
    return stated if valid else None


def encode_rows(payloads: Bytes, packet: Packet) -> Integers:
    data = payloads ^ _whitening()[: packet.phy_bytes]
    if packet.crc:
        data = np.hstack([data, _crcs(payloads)])
    header, first = _header(packet), packet.first_codewords
    nibbles = np.zeros((len(data), first + packet.later_blocks * packet.later_codewords), np.int64)
    nibbles[:, : len(header)] = header
    nibbles[:, len(header) : packet.nibbles : 2] = data & 15
    nibbles[:, len(header) + 1 : packet.nibbles : 2] = data >> 4
    return np.hstack(
        [
            _symbols_of(nibbles[:, :first], packet.sf, first, FIRST_BLOCK_SYMBOLS),
            _symbols_of(
                nibbles[:, first:], packet.sf, packet.later_codewords, packet.block_symbols
            ),
        ]
    )


def decode_rows(symbols: Integers, packet: Packet) -> tuple[Bytes, NDArray[np.bool_]]:
    """Each row's payload, and whether its header states this format and its CRC holds."""
    first, later = np.hsplit(symbols, [FIRST_BLOCK_SYMBOLS])
    nibbles = np.hstack(
        [
            _nibbles_of(first, packet.sf, packet.first_codewords, FIRST_BLOCK_SYMBOLS),
            _nibbles_of(later, packet.sf, packet.later_codewords, packet.block_symbols),
        ]
    )
    header = _header(packet)
    accepted = (nibbles[:, : len(header)] == header).all(axis=1)
    body = nibbles[:, len(header) : packet.nibbles]
    data = (body[:, ::2] | body[:, 1::2] << 4).astype(np.uint8)
    payloads = data[:, : packet.phy_bytes] ^ _whitening()[: packet.phy_bytes]
    if packet.crc:
        accepted &= (data[:, packet.phy_bytes :] == _crcs(payloads)).all(axis=1)
    return payloads, accepted


def parities_fit(symbols: Integers, sf: int, codewords: int, length: int) -> bool:
    """Whether these blocks are nearly codewords, as noise's or another format's would not be."""
    if not symbols.size:
        return True
    nibbles, step = _nibbles_of(symbols[None], sf, codewords, length), 1 << sf - codewords
    apart = (symbols - _symbols_of(nibbles, sf, codewords, length)[0] + step // 2) % 2**sf
    return bool(2 * (apart >= step).sum() <= symbols.size // length * (length - 4))


def _header(packet: Packet) -> list[int]:
    """Its nibbles: 8 bits of length, 3 of rate, the CRC flag, three zeros and a 5-bit checksum."""
    if not packet.explicit_header:
        return []
    fields = packet.phy_bytes << 4 | (packet.block_symbols - 4) << 1 | packet.crc
    checksum = _parities(fields, _HEADER_CHECKS[::-1])
    return [fields >> 8, fields >> 4 & 15, fields & 15, checksum >> 4, checksum & 15]


def _crcs(payloads: Bytes) -> Bytes:
    """CRC-16 with the polynomial 0x1021 over all but the last two bytes, XORed with those."""
    rows = (row.tobytes() for row in payloads)
    crcs = [binascii.crc_hqx(row[:-2], 0) ^ int.from_bytes(row[-2:], "big") for row in rows]
    return np.array(crcs, "<u2").view(np.uint8).reshape(-1, 2)


@functools.cache
def _whitening() -> Bytes:
    states = [0xFF]
    while len(states) < MAX_BYTES:
        states.append(states[-1] << 1 & 0xFF | _parities(states[-1], (_WHITENING_TAPS,)))
    return np.array(states, np.uint8)


def _parities(bits: int, masks: tuple[int, ...]) -> int:
    """The parity of the bits under each mask, the first mask's lowest."""
    return sum((bits & mask).bit_count() % 2 << place for place, mask in enumerate(masks))


@functools.cache
def _hamming(length: int) -> tuple[Integers, Integers]:
    """The codeword of each nibble, and the nibble decided for each word of `length` bits.

    At 4/7 and 4/8 the first seven bits are a perfect code, which mends any one. The eighth could
    only detect a second error, so like the checks of 4/5 and 4/6 it is left to the CRC.
    """
    checks = _SINGLE_CHECK if length == 5 else _HAMMING_CHECKS[: length - 4]
    codewords = np.array([nibble | _parities(nibble, checks) << 4 for nibble in range(16)])
    used = 0x7F if length >= 7 else 0xF
    distances = [
        [((word ^ codeword) & used).bit_count() for codeword in codewords.tolist()]
        for word in range(1 << length)
    ]
    return codewords, np.argmin(distances, axis=1)


def _symbols_of(nibbles: Integers, sf: int, codewords: int, length: int) -> Integers:
    """Bit j of a block's symbol i, highest first, is bit i of its codeword (i − j − 1)."""
    blocks = _hamming(length)[0][nibbles].reshape(len(nibbles), -1, codewords)
    i, j = np.arange(length)[:, None], np.arange(codewords)
    gray_bits = blocks[:, :, (i - j - 1) % codewords] >> i & 1
    values = np.bitwise_xor.accumulate(gray_bits, axis=3) @ (1 << sf - 1 - j)
    return (values.reshape(len(nibbles), -1) + 1) % 2**sf


def _nibbles_of(symbols: Integers, sf: int, codewords: int, length: int) -> Integers:
    """The inverse of `_symbols_of`. Where low bits are unused, rounding forgives a bin."""
    step = 1 << sf - codewords
    values = (symbols - 1 + step // 2) % 2**sf // step
    gray = (values ^ values >> 1).reshape(len(symbols), -1, length, 1)
    i, k = np.arange(length)[:, None], np.arange(codewords)
    bits = gray >> codewords - 1 - (i - k - 1) % codewords & 1
    return _hamming(length)[1][(bits << i).sum(axis=2)].reshape(len(symbols), -1)
