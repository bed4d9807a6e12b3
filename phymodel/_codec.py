"""Encode a payload into LoRa symbols, and decode it with hard decisions.

Encoding takes these steps, and decoding undoes them:

1. The payload is whitened, and a CRC of its unwhitened bytes is appended.
2. The bytes are split into nibbles, low one first, after the five nibbles of the header.
3. Each nibble becomes a codeword of 5 to 8 bits, by a parity bit or a Hamming code.
4. A diagonal interleaver spreads each codeword over the symbols of a block, one bit in each.
5. Each symbol's bits are read as a Gray code, so that an error of one bin changes one bit.

The functions named `_rows` work on many packets of one format at once, one in each row, since the
simulator sends thousands.
"""

from __future__ import annotations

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
    """Encode a payload into the symbols that follow a frame's preamble.

    The steps are a CRC, whitening, the header, a Hamming code, a diagonal interleaver and the Gray
    code. The last block is padded with zero nibbles.

    Args:
        payload: The PHY payload, of 0 to 255 bytes.
        sf: The spreading factor, 5 to 12. SF5 and SF6 are as the SX126x sends them.
        coding_rate: "4/5", "4/6", "4/7" or "4/8". The first block always has the rate 4/8.
        bandwidth_hz: The LoRa bandwidth in Hz, 7,800 to 500,000. It only decides the default of
            `ldro`.
        crc: Whether to append a CRC of 16 bits. LoRaWAN's downlinks have none.
        explicit_header: Whether to send a header, which states the length, the rate and `crc`.
        ldro: Whether to use the low-data-rate optimisation, which leaves each symbol's two lowest
            bits unused. None uses it if a symbol lasts over 16 ms. SF5 and SF6 ignore it.

    Returns:
        An array of `payload_symbols` integers, each 0 to 2^SF − 1.

    Raises:
        ValueError: If an argument is out of range, or is an array.

    Source:
        Semtech does not publish this coding, so it follows open decoders. The tests compare it with
        a frame from a real SX1262, and with 72 frames from the package lora-phy.

    Example:
        >>> import phymodel
        >>> symbols = phymodel.encode(bytes(32), sf=7)
        >>> len(symbols), symbols[:8].tolist()
        (58, [33, 77, 29, 13, 113, 101, 97, 9])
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
    """Decode the symbols that follow a frame's preamble, as the inverse of `encode`.

    At the rates 4/7 and 4/8, and in the first block, the code corrects one corrupted symbol in each
    block. At 4/5 and 4/6 it corrects none.

    Args:
        symbols: A flat list of integers, each 0 to 2^SF − 1. Those past the packet are ignored.
        sf: The spreading factor, 5 to 12.
        phy_bytes: The payload's length, 0 to 255 bytes. It must be given if there is no header.
        coding_rate: "4/5", "4/6", "4/7" or "4/8". A header overrules it.
        bandwidth_hz: The LoRa bandwidth in Hz, 7,800 to 500,000. It only decides the default of
            `ldro`.
        crc: Whether the payload has a CRC. A header overrules it.
        explicit_header: Whether the packet has a header.
        ldro: Whether it uses the low-data-rate optimisation, which no header states. None means
            that it does if a symbol lasts over 16 ms.

    Returns:
        The payload. It is None if the header or the CRC fails, or if there are too few symbols.

    Raises:
        ValueError: If an argument is out of range, or `phy_bytes` is needed and not given.

    Source:
        The coding of `encode`. docs/model.md, "Decoding", says how `per` predicts this decoder.

    Example:
        >>> import phymodel
        >>> symbols = phymodel.encode(b"hello", sf=7, coding_rate="4/8")
        >>> symbols[10] = (symbols[10] + 40) % 128  # Corrupt one symbol.
        >>> phymodel.decode(symbols, sf=7)
        b'hello'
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
    """Check the arguments of `Packet.checked` for a single packet, and give plain numbers."""
    packet = Packet.checked(*arguments)
    if packet.ldro.ndim or packet.phy_bytes.ndim:
        raise ValueError("sf, phy_bytes and bandwidth_hz must be single numbers")
    sf, phy_bytes, ldro = int(packet.sf), int(packet.phy_bytes), bool(packet.ldro)
    return packet._replace(sf=sf, phy_bytes=phy_bytes, ldro=ldro)


def read_header(symbols: Integers, known: Packet) -> Packet | None:
    """The format that the first block's header states, or None if that header is not valid.

    `known` gives the SF and the LDRO, which no header states.
    """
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
    """Encode `payloads[packet, byte]` into `[packet, symbol]`."""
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
    """Decode `symbols[packet, symbol]` into `[packet, byte]`, and say which packets are accepted.

    A packet is accepted if its header states this format and its CRC holds.
    """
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
    data = (body[:, ::2] | (body[:, 1::2] << 4)).astype(np.uint8)
    payloads = data[:, : packet.phy_bytes] ^ _whitening()[: packet.phy_bytes]
    if packet.crc:
        accepted &= (data[:, packet.phy_bytes :] == _crcs(payloads)).all(axis=1)
    return payloads, accepted


def parities_fit(symbols: Integers, sf: int, codewords: int, length: int) -> bool:
    """Whether blocks of `length` symbols nearly fit their code, as noise would not.

    The symbols are decoded and encoded again. They fit if that changes at most half as many symbols
    as there are check bits in one codeword of each block.
    """
    if not symbols.size:
        return True
    nibbles, step = _nibbles_of(symbols[None], sf, codewords, length), 2 ** (sf - codewords)
    apart = (symbols - _symbols_of(nibbles, sf, codewords, length)[0] + step // 2) % 2**sf
    changed, check_bits = (apart >= step).sum(), symbols.size // length * (length - 4)
    return bool(2 * changed <= check_bits)


def _header(packet: Packet) -> list[int]:
    """The header's nibbles: a length (8 bits), the rate (3), a CRC flag, 3 zeros and 5 checks."""
    if not packet.explicit_header:
        return []
    fields = (packet.phy_bytes << 4) | ((packet.block_symbols - 4) << 1) | int(packet.crc)
    checksum = _parities(fields, _HEADER_CHECKS[::-1])
    return [fields >> 8, (fields >> 4) & 15, fields & 15, checksum >> 4, checksum & 15]


def _crcs(payloads: Bytes) -> Bytes:
    """Each payload's two CRC bytes, low one first.

    The CRC has the polynomial 0x1021. It covers all but the last two bytes, then XORs those in.
    """
    rows = (row.tobytes() for row in payloads)
    crcs = [binascii.crc_hqx(row[:-2], 0) ^ int.from_bytes(row[-2:], "big") for row in rows]
    return np.array(crcs, "<u2").view(np.uint8).reshape(-1, 2)


@functools.cache
def _whitening() -> Bytes:
    """The bytes that whiten a payload: the states of a linear feedback shift register."""
    states = [0xFF]
    while len(states) < MAX_BYTES:
        feedback = _parities(states[-1], (_WHITENING_TAPS,))
        states.append(((states[-1] << 1) & 0xFF) | feedback)
    return np.array(states, np.uint8)


def _parities(bits: int, masks: tuple[int, ...]) -> int:
    """A number whose bit i is the parity of those of `bits` that lie under mask i."""
    return sum(((bits & mask).bit_count() % 2) << place for place, mask in enumerate(masks))


@functools.cache
def _hamming(length: int) -> tuple[Integers, Integers]:
    """The codeword of each nibble, and the nibble decided for each word of `length` bits.

    At 4/7 and 4/8 the first seven bits are a perfect code, which corrects any one wrong bit. The
    eighth bit could only detect a second error, as the checks of 4/5 and 4/6 can only detect a
    first. Those bits are ignored, and detection is left to the CRC.
    """
    checks = _SINGLE_CHECK if length == 5 else _HAMMING_CHECKS[: length - 4]
    codewords = np.array([nibble | (_parities(nibble, checks) << 4) for nibble in range(16)])
    used = 0x7F if length >= 7 else 0xF
    distances = [
        [((word ^ codeword) & used).bit_count() for codeword in codewords.tolist()]
        for word in range(1 << length)
    ]
    return codewords, np.argmin(distances, axis=1)


def _symbols_of(nibbles: Integers, sf: int, codewords: int, length: int) -> Integers:
    """Encode and interleave `[packet, nibble]` into blocks of `length` symbols.

    Counted from the highest, bit j of a block's symbol i is bit i of the codeword numbered
    (i − j − 1) mod `codewords`. The symbol is 1 more than the value whose Gray code those bits are.
    """
    blocks = _hamming(length)[0][nibbles].reshape(len(nibbles), -1, codewords)
    i, j = np.arange(length)[:, None], np.arange(codewords)
    gray_bits = (blocks[:, :, (i - j - 1) % codewords] >> i) & 1
    values = np.bitwise_xor.accumulate(gray_bits, axis=3) @ (1 << (sf - 1 - j))
    return (values.reshape(len(nibbles), -1) + 1) % 2**sf


def _nibbles_of(symbols: Integers, sf: int, codewords: int, length: int) -> Integers:
    """Undo `_symbols_of`. Where the low bits are unused, rounding removes an error of one bin."""
    step = 2 ** (sf - codewords)
    values = (symbols - 1 + step // 2) % 2**sf // step
    gray = (values ^ (values >> 1)).reshape(len(symbols), -1, length, 1)
    i, k = np.arange(length)[:, None], np.arange(codewords)  # Bit i of codeword k
    bits = (gray >> (codewords - 1 - (i - k - 1) % codewords)) & 1
    return _hamming(length)[1][(bits << i).sum(axis=2)].reshape(len(symbols), -1)
