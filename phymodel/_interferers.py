"""The wanted frames of a lookup and their interferers, checked and laid out as kernels read them.

A caller describes an interferer as an `Interferer`, or many as flat arrays. The kernels read numpy
records: a `FRAME` for each wanted frame, and an `INTERFERER` for each frame that overlaps it.
"""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phymodel import _checks as check
from phymodel._airtime import SYNC_SYMBOLS
from phymodel._checks import LARGEST, Floats, Integers, is_scalar_in
from phymodel._packet import HEADER_NIBBLES, Packet

LORAWAN_UPCHIRPS = 8
LORAWAN_PREAMBLE_SYMBOLS = LORAWAN_UPCHIRPS + SYNC_SYMBOLS
DOWNCHIRP_SYMBOLS = 2.25

LISTENING_UPCHIRPS = 5
LISTENING_SYMBOLS = LISTENING_UPCHIRPS + SYNC_SYMBOLS
"""The part of a preamble that a receiver needs: the last five upchirps, and all that follows."""

MAX_POSITION = 1e7
"""How many symbols from the wanted frame an interferer may start or end.

That is more than the longest preamble, and a float of this size is still exact to a sample.
"""

Records = NDArray[Any]
"""An array with a structured dtype."""
Record = Any
"""One element of such an array. It is a view, so writing to a field changes the array."""
Columns = dict[str, NDArray[Any]]
"""Checked arguments by name, as arrays that broadcast with each other."""

FRAME = np.dtype(
    [
        ("snr_db", "f8"),
        ("phase_std_rad", "f8"),
        ("preamble_symbols", "f8"),
        ("sf", "i2"),
        ("n_symbols", "i2"),  # The symbols after the preamble.
        # The next five describe the packet. They are 0 for a receiver with no error correction.
        ("phy_bytes", "i2"),
        ("block_symbols", "i2"),  # 5 at the rate 4/5, up to 8 at 4/8.
        ("nibbles", "i2"),  # Those of the header, the payload and the CRC together.
        ("header_nibbles", "i2"),
        ("codewords", "i2"),  # Those of each block after the first.
        ("bandwidth_khz", "i2"),  # Only a chip's sensitivity depends on it. 0 counts as 125.
    ],
    align=True,
)
"""A wanted frame, as the kernels read it."""

INTERFERER = np.dtype(
    [
        ("start", "f8"),
        ("end", "f8"),
        ("sir_db", "f8"),
        ("sf", "i8"),
        ("lambda_cfo", "f8"),  # NaN asks for the average over all offsets.
        ("preamble_symbols", "f8"),
    ]
)
"""An `Interferer`, as the kernels read it."""

_pack_interferer = struct.Struct("dddqdd").pack
_SFS = frozenset(range(check.MIN_SF, check.MAX_SF + 1))
_SAME_SF = 0  # It stands for an SF of None, until the wanted frame's is filled in.


@dataclass(frozen=True, slots=True)
class Interferer:
    """Another LoRa frame on the wanted frame's channel and bandwidth, for `per` and `frame_fer`.

    Times are in symbols of the wanted frame, and 0 is the start of its first symbol after the
    preamble. For frames in seconds and dBm, or on other bands, use `Transmission`.

    Args:
        start, end: When the interferer starts and ends. They may lie outside the wanted frame, by
            up to 1e7 symbols either way.
        sir_db: The wanted frame's power over the interferer's, in dB.
        sf: The interferer's spreading factor, 5 to 12. None means the wanted frame's.
        lambda_cfo: Its carrier offset from the wanted frame, in DFT bins of the wanted frame.
            Only the fractional part matters. None averages over all offsets.
        preamble_symbols: How many of its own symbols, from `start`, are preamble: upchirps, then
            two sync-word symbols and 2.25 downchirps. LoRaWAN has 12.25. The two fine-sync
            symbols that follow at SF5 and SF6 count as data.

    Raises:
        ValueError: If an argument is out of range or no single number, or `end` is before `start`.

    Source:
        docs/model.md, "The collision rule", says how each of these enters the error rate.

    Example:
        An equally strong LoRaWAN frame starts 20 symbols into the wanted frame's data.

        >>> import phymodel
        >>> other = phymodel.Interferer(start=20, end=75.25, sir_db=0, preamble_symbols=12.25)
        >>> round(phymodel.per(sf=7, phy_bytes=22, snr_db=10, interferers=[other]), 2)
        0.14
    """

    start: float
    end: float
    sir_db: float
    sf: int | None = None
    lambda_cfo: float | None = None
    preamble_symbols: float = 0

    def __post_init__(self) -> None:
        if (
            is_scalar_in(self.start, -MAX_POSITION, MAX_POSITION)
            and is_scalar_in(self.end, self.start, MAX_POSITION)
            and is_scalar_in(self.sir_db)
            and (self.sf is None or (is_scalar_in(self.sf) and self.sf in _SFS))
            and (self.lambda_cfo is None or is_scalar_in(self.lambda_cfo, -LARGEST, LARGEST))
            and is_scalar_in(self.preamble_symbols, 0.0, MAX_POSITION)
        ):
            return  # Valid scalars are the usual case, and need no numpy.
        check.single("an Interferer", **{name: getattr(self, name) for name in self.__slots__})
        _checked_columns(
            self.start,
            self.end,
            self.sir_db,
            check.MIN_SF if self.sf is None else check.spreading_factor(self.sf),
            self.lambda_cfo,
            self.preamble_symbols,
        )


class Wanted(NamedTuple):
    """The checked settings of wanted frames and of their receiver.

    The SNR and the phase error are left out. So a simulator, whose frames differ in SNR but have
    only a few formats, has each format checked once.

    Attributes:
        receiver: "noncoherent" or "coherent".
        coherent: Whether it is the latter.
        columns: The frames' fields of `FRAME`.
        record: For a single frame, the bytes of its `FRAME`. For arrays of frames it is empty.
        n_symbols: For a single frame, its symbols after the preamble. For arrays it is 0.
    """

    receiver: str
    coherent: bool
    columns: Columns
    record: bytes
    n_symbols: int

    def is_scalar_at(self, snr_db: ArrayLike, phase_std_rad: ArrayLike) -> bool:
        """Whether this is one frame, and these are valid scalars that need no further check."""
        highest_phase_rad = check.MAX_PHASE_STD_RAD if self.coherent else 0.0
        return (
            len(self.record) > 0
            and is_scalar_in(snr_db)
            and is_scalar_in(phase_std_rad, 0.0, highest_phase_rad)
        )

    def columns_at(self, snr_db: ArrayLike, phase_std_rad: ArrayLike) -> Columns:
        """The frames' columns, with this SNR and phase error checked and added."""
        phase = check.phase_error(phase_std_rad, self.receiver)
        return self.columns | {"snr_db": check.numbers("snr_db", snr_db), "phase_std_rad": phase}


@check.cached_for_scalars
def wanted_frames(receiver: str, sf: ArrayLike, n_symbols: ArrayLike) -> Wanted:
    """Check the settings of frames that are lost to any wrong symbol."""
    columns = {"sf": check.spreading_factor(sf), "n_symbols": check.frame_length(n_symbols)}
    return _wanted(receiver, columns)


@check.cached_for_scalars
def wanted_packets(
    receiver: str,
    sf: ArrayLike,
    phy_bytes: ArrayLike,
    bandwidth_hz: ArrayLike,
    coding_rate: str,
    crc: bool,
    explicit_header: bool,
    ldro: bool | None,
) -> Wanted:
    """Check the settings of frames whose packets are decoded with error correction."""
    packet = Packet.checked(sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro)
    return _wanted(receiver, _packet_columns(packet))


def _wanted(receiver: str, columns: Columns) -> Wanted:
    coherent = check.is_coherent(receiver)
    if any(column.ndim for column in columns.values()):
        return Wanted(receiver, coherent, columns, record=b"", n_symbols=0)
    record = _records(FRAME, (), columns)
    return Wanted(receiver, coherent, columns, record.tobytes(), int(record["n_symbols"]))


class Collisions(NamedTuple):
    """Wanted frames with their interferers, checked and on flat arrays.

    Attributes:
        frames: A `FRAME` for each wanted frame.
        offsets: Frame i has the interferers `offsets[i]:offsets[i + 1]`.
        interferers: The `INTERFERER`s of all frames, one frame's after another's.
    """

    frames: Records
    offsets: Integers
    interferers: Records

    @classmethod
    def from_objects(
        cls, frames: Columns, interferers: Iterable[Interferer]
    ) -> tuple[Self, tuple[int, ...]]:
        """Put the same interferers on every frame. Also give the broadcast shape of the frames."""
        return cls.from_packed(frames, packed(interferers))

    @classmethod
    def from_packed(cls, frames: Columns, interferers: bytes) -> tuple[Self, tuple[int, ...]]:
        """As `from_objects`, for interferers that are `packed` already."""
        shape = check.common_shape(**frames)
        records = _records(FRAME, shape, frames).ravel()
        others = np.frombuffer(bytearray(interferers), INTERFERER)
        offsets = np.arange(records.size + 1, dtype=np.int64) * others.size
        collisions = cls(records, offsets, np.tile(others, records.size))
        collisions._fill_in_sfs()
        return collisions, shape

    @classmethod
    def from_arrays(cls, frames: Columns, offsets: ArrayLike, *interferer_columns: Any) -> Self:
        """Check the flat arrays of a batch. The interferers' come in the order of `Interferer`."""
        columns = _checked_columns(*interferer_columns)
        bounds = check.whole("offsets", offsets, 0, 2**31)
        if bounds.ndim != 1 or not bounds.size or bounds[0] or (bounds[1:] < bounds[:-1]).any():
            raise ValueError("offsets must be a flat array that starts at 0 and never falls")
        n_frames, n_interferers = bounds.size - 1, int(bounds[-1])
        _check_lengths(frames, n_frames, "frames")
        _check_lengths(columns, n_interferers, "interferers")
        columns["sf"] = columns.pop("interferer_sf")
        lacks_sfs = not columns["sf"].any()
        if lacks_sfs and frames["sf"].ndim == 0:  # One SF for all needs no pass over the frames.
            columns["sf"], lacks_sfs = frames["sf"], False
        collisions = cls(
            _records(FRAME, (n_frames,), frames),
            np.ascontiguousarray(bounds),
            _records(INTERFERER, (n_interferers,), columns),
        )
        if lacks_sfs:
            collisions._fill_in_sfs()
        return collisions

    def checked_stops(self, stop_above: ArrayLike) -> Floats:
        """Check a batch's `stop_above`, and give it with an entry for each frame."""
        stops = check.within("stop_above", stop_above, 0, 1)
        _check_lengths({"stop_above": stops}, self.frames.size, "frames")
        return np.full(self.frames.size, stops)

    def bands(self, band_width: ArrayLike, band_offset: ArrayLike) -> tuple[Floats, Floats]:
        """Check each interferer's bandwidth and carrier offset, in bandwidths of its frame."""
        columns = {
            "band_width": check.within("band_width", band_width, 1 / 128, 128),
            "band_offset": check.within("band_offset", band_offset, -1e6, 1e6),
        }
        _check_lengths(columns, self.interferers.size, "interferers")
        width, offset = (np.full(self.interferers.size, one) for one in columns.values())
        return width, offset

    def _fill_in_sfs(self) -> None:
        """Give each interferer whose SF was left out that of its wanted frame."""
        sfs = self.interferers["sf"]
        wanted_sfs = np.repeat(self.frames["sf"], np.diff(self.offsets))
        np.copyto(sfs, wanted_sfs, where=sfs == _SAME_SF)


def uncoded_frames(
    sf: ArrayLike, snr_db: ArrayLike, n_symbols: ArrayLike, phase_std_rad: Floats
) -> Columns:
    """The checked columns of frames that are lost to any wrong symbol."""
    return {
        "sf": check.spreading_factor(sf),
        "snr_db": check.numbers("snr_db", snr_db),
        "n_symbols": check.frame_length(n_symbols),
        "phase_std_rad": phase_std_rad,
    }


def coded_frames(packet: Packet, snr_db: ArrayLike, phase_std_rad: Floats) -> Columns:
    """The checked columns of frames that carry these packets."""
    levels = {"snr_db": check.numbers("snr_db", snr_db), "phase_std_rad": phase_std_rad}
    return _packet_columns(packet) | levels


def _packet_columns(packet: Packet) -> Columns:
    return {
        "sf": packet.sf,
        "phy_bytes": packet.phy_bytes,
        "n_symbols": np.asarray(packet.n_symbols),
        "block_symbols": np.asarray(packet.block_symbols),
        "nibbles": np.asarray(packet.nibbles),
        "header_nibbles": np.asarray(HEADER_NIBBLES if packet.explicit_header else 0),
        "codewords": np.asarray(packet.later_codewords),
    }


def packed(interferers: Iterable[Interferer]) -> bytes:
    """The bytes of an `INTERFERER` for each, which are quicker to make than a numpy array."""
    try:
        each = iter(interferers)
    except TypeError:
        raise ValueError(f"interferers must be a list of Interferer, got {interferers!r}") from None
    rows = []
    for one in each:
        if not isinstance(one, Interferer):
            raise ValueError(f"interferers must each be an Interferer, got {one!r}")
        sf = _SAME_SF if one.sf is None else int(one.sf)
        cfo = math.nan if one.lambda_cfo is None else one.lambda_cfo
        rows.append(_pack_interferer(one.start, one.end, one.sir_db, sf, cfo, one.preamble_symbols))
    return b"".join(rows)


def _checked_columns(
    start: ArrayLike,
    end: ArrayLike,
    sir_db: ArrayLike,
    sf: ArrayLike | None,
    lambda_cfo: ArrayLike | None,
    preamble_symbols: ArrayLike,
) -> Columns:
    columns: Columns = {
        "start": check.within("start", start, -MAX_POSITION, MAX_POSITION),
        "end": check.within("end", end, -MAX_POSITION, MAX_POSITION),
        "sir_db": check.numbers("sir_db", sir_db),
        "interferer_sf": (
            np.array(_SAME_SF) if sf is None else check.spreading_factor(sf, "interferer_sf")
        ),
        "lambda_cfo": check.carrier_offset(lambda_cfo),
        "preamble_symbols": check.within("preamble_symbols", preamble_symbols, 0, MAX_POSITION),
    }
    first, last = columns["start"], columns["end"]
    if first.shape != last.shape:
        check.common_shape(start=first, end=last)
    check.require("end", "must not lie before start", last, last >= first)
    return columns


def _check_lengths(columns: Columns, count: int, counted: str) -> None:
    for name, column in columns.items():
        if column.shape not in ((), (count,)):
            raise ValueError(
                f"offsets describes {count} {counted}, but {name} has shape {column.shape}"
            )


def _records(dtype: np.dtype[Any], shape: tuple[int, ...], columns: Columns) -> Records:
    """Records whose fields hold these columns. Any other field is 0."""
    records = np.zeros(shape, dtype)
    for name, column in columns.items():
        records[name] = column
    return records
