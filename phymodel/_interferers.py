"""Who overlaps a wanted frame: one by one, or as the flat arrays that kernels read."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._airtime import SYNC_SYMBOLS
from phymodel._checks import Floats, Integers

LORAWAN_PREAMBLE_SYMBOLS = 8 + SYNC_SYMBOLS
DOWNCHIRP_SYMBOLS = 2.25
MAX_POSITION = 1e7
"""In symbols from the wanted frame: past the longest preamble, and still exact to a sample."""


@dataclass(frozen=True, slots=True)
class Interferer:
    """Another LoRa frame on the wanted frame's channel and bandwidth.

    Attributes:
        start, end: In symbols of the wanted frame; 0 is its first symbol after the preamble.
            They may lie outside it.
        sir_db: The wanted frame's power over this one's.
        sf: None is the wanted frame's.
        lambda_cfo: Its carrier offset from the wanted frame, in DFT bins of the wanted frame.
            Only the fractional part matters. None averages over it.
        preamble_symbols: How many of its own symbols, from `start`, are preamble: upchirps, then
            two sync-word symbols and 2.25 downchirps. LoRaWAN has 12.25.
    """

    start: float
    end: float
    sir_db: float
    sf: int | None = None
    lambda_cfo: float | None = None
    preamble_symbols: float = 0

    def __post_init__(self) -> None:
        try:
            if (
                -MAX_POSITION <= self.start <= self.end <= MAX_POSITION
                and type(self.sir_db) in (float, int)
                and not math.isnan(self.sir_db)
                and (self.sf is None or self.sf in range(check.MIN_SF, check.MAX_SF + 1))
                and (self.lambda_cfo is None or math.isfinite(self.lambda_cfo))
                and 0 <= self.preamble_symbols <= MAX_POSITION
            ):
                return
        except (TypeError, ValueError):
            pass
        for name in self.__slots__:
            if np.ndim(getattr(self, name)):
                raise ValueError(f"an Interferer's {name} must be a single number")
        _checked_columns(
            self.start,
            self.end,
            self.sir_db,
            check.MIN_SF if self.sf is None else check.spreading_factor(self.sf),
            self.lambda_cfo,
            self.preamble_symbols,
        )


class Collisions(NamedTuple):
    """Checked frames; frame i has the interferers `offsets[i]:offsets[i + 1]`.

    `frames` has the rows sf, snr_db, n_symbols and phase_std_rad. `interferers` has the fields of
    `Interferer` as rows, with sf 0 and lambda_cfo NaN for None.
    """

    frames: Floats
    offsets: Integers
    interferers: Floats

    @classmethod
    def from_objects(
        cls,
        sf: ArrayLike,
        snr_db: ArrayLike,
        n_symbols: ArrayLike,
        phase_std_rad: Floats,
        interferers: Iterable[Interferer],
    ) -> tuple[Self, tuple[int, ...]]:
        """The same interferers on every frame of the broadcast arguments, and their shape."""
        columns = _checked_frames(sf, snr_db, n_symbols, phase_std_rad)
        shape = check.common_shape(**columns)
        frames = np.empty((len(columns), *shape))
        for row, column in enumerate(columns.values()):
            frames[row] = column
        count = math.prod(shape)
        rows = interferer_rows(interferers)
        offsets = np.arange(count + 1, dtype=np.int64) * rows.shape[1]
        return cls(frames.reshape(len(columns), count), offsets, np.tile(rows, count)), shape

    @classmethod
    def from_arrays(
        cls,
        sf: ArrayLike,
        snr_db: ArrayLike,
        n_symbols: ArrayLike,
        phase_std_rad: Floats,
        offsets: ArrayLike,
        *interferer_columns: Any,
    ) -> Self:
        """From `frame_fer_batch`'s arguments; the last are in the order of `Interferer`."""
        columns = _checked_columns(*interferer_columns)
        bounds = check.whole("offsets", offsets, 0, 2**31)
        if bounds.ndim != 1 or not bounds.size or bounds[0] or (bounds[1:] < bounds[:-1]).any():
            raise ValueError("offsets must be a flat array that starts at 0 and never falls")
        frames = _checked_frames(sf, snr_db, n_symbols, phase_std_rad)
        return cls(
            _stacked(frames, bounds.size - 1, "frames"),
            np.ascontiguousarray(bounds),
            _stacked(columns, bounds[-1], "interferers"),
        )

    def for_each_frame(self, name: str, values: Floats) -> Floats:
        return _stacked({name: values}, self.offsets.size - 1, "frames")[0]


def interferer_rows(interferers: Iterable[Interferer]) -> Floats:
    """The `interferers` array of `Collisions`."""
    if not isinstance(interferers, Iterable):
        raise ValueError(f"interferers must be a list of Interferer, got {interferers!r}")
    rows = []
    for one in interferers:
        if not isinstance(one, Interferer):
            raise ValueError(f"interferers must each be an Interferer, got {one!r}")
        cfo = math.nan if one.lambda_cfo is None else one.lambda_cfo
        rows.append((one.start, one.end, one.sir_db, one.sf or 0, cfo, one.preamble_symbols))
    return np.array(rows, dtype=np.float64).reshape(-1, 6).T.copy()


def _checked_frames(
    sf: ArrayLike, snr_db: ArrayLike, n_symbols: ArrayLike, phase_std_rad: Floats
) -> dict[str, Any]:
    return {
        "sf": check.spreading_factor(sf),
        "snr_db": check.numbers("snr_db", snr_db),
        "n_symbols": check.frame_length(n_symbols),
        "phase_std_rad": phase_std_rad,
    }


def _checked_columns(
    start: ArrayLike,
    end: ArrayLike,
    sir_db: ArrayLike,
    sf: ArrayLike | None,
    lambda_cfo: ArrayLike | None,
    preamble_symbols: ArrayLike,
) -> dict[str, Any]:
    columns: dict[str, Any] = {
        "start": check.within("start", start, -MAX_POSITION, MAX_POSITION),
        "end": check.within("end", end, -MAX_POSITION, MAX_POSITION),
        "sir_db": check.numbers("sir_db", sir_db),
        "interferer_sf": np.zeros(())
        if sf is None
        else check.spreading_factor(sf, "interferer_sf"),
        "lambda_cfo": check.carrier_offset(lambda_cfo),
        "preamble_symbols": check.within("preamble_symbols", preamble_symbols, 0, MAX_POSITION),
    }
    first, last = columns["start"], columns["end"]
    if first.shape != last.shape:
        check.common_shape(start=first, end=last)
    check.require("end", "must not lie before start", last, last >= first)
    return columns


def _stacked(columns: dict[str, Any], count: int, counted: str) -> Floats:
    stack = np.empty((len(columns), count))
    for row, (name, column) in enumerate(columns.items()):
        if column.shape not in ((), (count,)):
            raise ValueError(
                f"offsets describes {count} {counted}, but {name} has shape {column.shape}"
            )
        stack[row] = column
    return stack
