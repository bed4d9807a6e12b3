"""The kinds of receiver, as records: the paper's two, and a chip for each CSV file in data/."""

from __future__ import annotations

import functools
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from phymodel import _checks as check
from phymodel._checks import MAX_SF, MIN_SF, RECEIVERS, Floats
from phymodel._gateway.chip_file import (
    BANDWIDTHS_KHZ,
    BORROWED,
    DERIVED,
    MAX_FILE_BYTES,
    MEASURED,
    SENSITIVITY,
    SIR,
    Figure,
    read_figures,
)
from phymodel._loading import SHIPPED_PATH, synchronisation_table

DEFAULT_RECEIVER = "sx1301"
SYNCHRONISATIONS = ("ideal", "single", "parallel")
ALL_SFS = range(MIN_SF, MAX_SF + 1)
CHIP_PATHS = {path.stem: path for path in sorted(SHIPPED_PATH.parent.glob("*.csv"))}
RECEIVER_NAMES = (*CHIP_PATHS, *RECEIVERS)
"""The names that `receiver_record` knows: the shipped chips, and the paper's two receivers."""

# The usual detection margin suits a chip that is up to this much more sensitive than the paper's.
_USUAL_GAIN_DB = 1.5
_ROUNDING_DB = 0.011  # A chip's file gives its levels to 0.01 dB.
_POOLS = ("demodulators", "extra_demodulators", "wide_demodulators")
_CAVEAT_WORDS = {
    "lock": "lock",
    SIR: "SIR thresholds",
    SENSITIVITY: "sensitivities",
    "demodulators": "demodulators",
}


class Offsets(NamedTuple):
    """How a real receiver differs from the paper's, as dB to add before a lookup in the tables.

    Attributes:
        snr_db: What is added to a frame's SNR, with the shape (bandwidths, SFs). The bandwidths are
            up to 125 kHz, up to 250 kHz and over 250 kHz. Index 0 of an SF is SF5.
        sir_db: What is added to an SIR, with the shape (the frame's SFs, the interferer's SFs).
    """

    snr_db: Floats
    sir_db: Floats

    @classmethod
    def zeros(cls) -> Self:
        return cls(np.zeros((len(BANDWIDTHS_KHZ), len(ALL_SFS))), np.zeros((len(ALL_SFS),) * 2))


@dataclass(frozen=True, repr=False)
class Receiver:
    """A kind of receiver: one of the paper's two, or a chip. It serves wherever a name does.

    `receiver_record` and `load_chip` make one.

    Attributes:
        name: Such as "sx1301" or "coherent".
        detector: "noncoherent" or "coherent", as the `receiver` of `phymodel.fer`.
        synchronisations: The values that `GatewayRadio`'s `synchronisation` may have with this
            receiver. The first is the default.
        sfs: The spreading factors that it receives.
        demodulators, extra_demodulators, wide_demodulators: Its defaults in `GatewayRadio`.
        caveat: Sentences that say which of a chip's figures were not measured on it, if any.
        file: The bytes of a chip's data file. It is empty for the paper's receivers.
        offsets: The dB that a chip adds to SNRs and SIRs. They are 0 for the paper's receivers.

    Source:
        docs/gateways.md, "Chips".

    Example:
        >>> from phymodel.gateway import receiver_record
        >>> chip = receiver_record("sx1301")
        >>> chip.sfs, chip.demodulators
        (range(7, 13), 8)
    """

    name: str
    detector: str = "noncoherent"
    synchronisations: tuple[str, ...] = SYNCHRONISATIONS
    sfs: range = ALL_SFS
    demodulators: int = 8
    extra_demodulators: int = 0
    wide_demodulators: int | None = None
    caveat: str = ""
    file: bytes = b""
    offsets: Offsets = field(default_factory=Offsets.zeros, compare=False)

    @property
    def is_chip(self) -> bool:
        """Whether it is a chip. A chip always decodes, and always has the lock."""
        return bool(self.file)

    @property
    def lacking_sfs(self) -> int:
        """The field of that name in a `RADIO`: the sum of 2^SF over the SFs that it lacks."""
        return sum(1 << sf for sf in ALL_SFS if sf not in self.sfs)

    @property
    def extra_margin_db(self) -> float:
        """The dB that a very sensitive chip adds to `detection_margin_db`, to keep its range."""
        return max(float(self.offsets.snr_db.max()) - _USUAL_GAIN_DB, 0.0)

    def lacks(self, sf: int) -> str:
        """Say, for an error or a warning, that this receiver lacks an SF and which others have it.

        Args:
            sf: The spreading factor, 5 to 12.

        Returns:
            The sentence, without a full stop.

        Example:
            >>> from phymodel.gateway import receiver_record
            >>> receiver_record("sx1301").lacks(5)
            'sx1301 receives SF7 to SF12, and not SF5; sx1262, sx1302, noncoherent and coherent do'
        """
        others = [name for name in RECEIVER_NAMES if sf in receiver_record(name).sfs]
        return (
            f"{self.name} receives SF{self.sfs[0]} to SF{self.sfs[-1]}, and not SF{sf}; "
            f"{_listed(others)} do"
        )

    def _require_sf(self, sf: int) -> None:
        if sf not in self.sfs:
            raise ValueError(self.lacks(sf))

    def _checked_synchronisation(self, synchronisation: str | None) -> str:
        if synchronisation is None:
            return self.synchronisations[0]
        if not isinstance(synchronisation, str) or synchronisation not in self.synchronisations:
            raise ValueError(
                f"synchronisation must be {' or '.join(self.synchronisations)} for {self.name}, "
                f"got {synchronisation!r}"
            )
        return synchronisation

    def _checked_decoding(self, decoding: bool) -> bool:
        decoding = check.flag("decoding", decoding)
        if self.is_chip and not decoding:
            raise ValueError(f"decoding must be True for {self.name}")
        return decoding

    def __repr__(self) -> str:
        return f"<receiver {self.name}, SF{self.sfs[0]} to SF{self.sfs[-1]}>"

    def __reduce__(self) -> tuple[object, ...]:
        if self.is_chip:
            return chip_of, (f"{self.name}.csv", self.file)
        return receiver_record, (self.name,)


def receiver_record(receiver: str | Receiver) -> Receiver:
    """Look a receiver up by its name.

    Args:
        receiver: One of `RECEIVER_NAMES`. A `Receiver` is returned as it is.

    Returns:
        The `Receiver`.

    Raises:
        ValueError: If there is none of that name.

    Source:
        docs/gateways.md, "Chips".

    Example:
        >>> from phymodel.gateway import receiver_record
        >>> receiver_record("sx1302").extra_demodulators
        8
    """
    if isinstance(receiver, Receiver):
        return receiver
    if not isinstance(receiver, str) or receiver not in RECEIVER_NAMES:
        raise ValueError(
            f"receiver must be {', '.join(RECEIVER_NAMES)} or a chip from load_chip, "
            f"got {receiver!r:.60}"
        )
    return _shipped(receiver)


def load_chip(path: str | os.PathLike[str]) -> Receiver:
    """Load a chip of your own, from the file that `lut chip` made of your measurements.

    Args:
        path: The CSV file, of at most 1 MB. Its name without the ending becomes the chip's.

    Returns:
        A record that serves wherever a chip's name does, as in `GatewayRadio(receiver=chip)`.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If it is not a whole chip's file, or a level in it was changed after
            `lut chip` had fitted the offset to it.

    Source:
        docs/gateways.md, "Your own chip", says how to make the file.

    Example:
        A shipped chip's file stands in for your own here.

        >>> import phymodel
        >>> from importlib.resources import files
        >>> chip = phymodel.load_chip(files("phymodel") / "data" / "sx1276.csv")
        >>> chip
        <receiver sx1276, SF7 to SF12>
        >>> radio = phymodel.NodeRadio(receiver=chip, sf=7)
    """
    return chip_of(os.fspath(path), chip_bytes(Path(path)))


def chip_bytes(path: Path) -> bytes:
    """Read a chip's file, but only one byte past the limit, which is enough to refuse it."""
    with path.open("rb") as file:
        return file.read(MAX_FILE_BYTES + 1)


@functools.lru_cache(maxsize=64)
def chip_of(source: str, data: bytes) -> Receiver:
    """As `phymodel.load_chip`, for a file that is already in memory.

    Args:
        source: The file's name. Errors quote it, and without its ending it is the chip's name.
        data: The file's bytes.

    Returns:
        The chip's `Receiver`.

    Raises:
        ValueError: As `load_chip` does.

    Source:
        docs/formats.md, "Chips".

    Example:
        >>> from phymodel.gateway import chip_of, receiver_record
        >>> chip_of("copy.csv", receiver_record("sx1302").file)
        <receiver copy, SF5 to SF12>
    """
    figures = _ChipFigures(source, data)
    figures.setting("format_version")  # Only a file that `lut chip` wrote has this row.
    sfs = range(figures.setting("lowest_sf"), figures.setting("highest_sf") + 1)
    if not sfs:
        raise ValueError(f"{source}: lowest_sf must not exceed highest_sf")
    pools: dict[str, Any] = {pool: figures.setting(pool) for pool in _POOLS if figures.has(pool)}
    name = Path(source).stem
    return Receiver(
        name=name,
        synchronisations=("single",),
        sfs=sfs,
        **pools,
        caveat=_caveat(name, figures.rows),
        file=data,
        offsets=figures.offsets(sfs),
    )


class _ChipFigures:
    """The rows of a chip's file, with an error for any that a whole file needs and this lacks."""

    def __init__(self, source: str, data: bytes) -> None:
        self.rows = read_figures(source, data)
        self._by_key = {figure.key: figure for figure in self.rows}
        self._source, self._advice = source, f"make the file with `lut chip {source}`"

    def has(self, quantity: str) -> bool:
        return Figure(quantity).key in self._by_key

    def setting(self, quantity: str) -> int:
        """The value of a quantity that belongs to no SF, such as `demodulators`."""
        return int(self._find(Figure(quantity)).value or 0)

    def offsets(self, sfs: range) -> Offsets:
        """The chip's offsets for frames at these SFs, as arrays that cannot be changed."""
        offsets = Offsets.zeros()
        given_khz = {figure.bandwidth_khz for figure in self.rows} | {BANDWIDTHS_KHZ[0]}
        for sf in sfs:
            for index, khz in enumerate(BANDWIDTHS_KHZ):
                if khz in given_khz:  # A bandwidth with no rows keeps the narrower one's offsets.
                    sensitivity = Figure(SENSITIVITY, sf, bandwidth_khz=khz)
                    offsets.snr_db[index:, sf - MIN_SF] = self._offset_db(sensitivity)
            thresholds = [Figure(SIR, sf, interferer_sf) for interferer_sf in ALL_SFS]
            offsets.sir_db[sf - MIN_SF] = [self._offset_db(threshold) for threshold in thresholds]
        offsets.snr_db.flags.writeable = offsets.sir_db.flags.writeable = False
        return offsets

    def _find(self, wanted: Figure) -> Figure:
        if wanted.key not in self._by_key:
            raise ValueError(f"{self._source} lacks {wanted.label}: {self._advice}")
        return self._by_key[wanted.key]

    def _offset_db(self, wanted: Figure) -> float:
        """A row's offset. It is refused if someone has edited the value that it was fitted to."""
        figure = self._find(wanted)
        if figure.offset_db is None:
            raise ValueError(f"{self._source} has no offset_db for {figure.label}: {self._advice}")
        if figure.value is not None and figure.ideal is not None:
            fitted_to = figure.ideal - figure.offset_db
            if abs(fitted_to - figure.value) > _ROUNDING_DB:
                raise ValueError(
                    f"{self._source} gives {figure.value:g} for {figure.label}, but its offset_db "
                    f"was fitted to {fitted_to:.2f}: {self._advice}"
                )
        return figure.offset_db


@functools.cache
def parallel_offsets(detector: str) -> Offsets:
    """What `receive`'s filter and its errors of timing and phase cost a frame that it has found.

    `lut measure` measured these offsets for each SF, and stored them with the missed preambles.
    """
    measured = synchronisation_table().provenance["parallel_offsets"][detector]
    snr_db, sir_db = measured["snr_db"], measured["sir_db"]
    return Offsets(np.tile(snr_db, (len(BANDWIDTHS_KHZ), 1)), np.diag(sir_db))


@functools.cache
def _shipped(name: str) -> Receiver:
    return load_chip(CHIP_PATHS[name]) if name in CHIP_PATHS else Receiver(name, detector=name)


def _caveat(name: str, figures: list[Figure]) -> str:
    """Sentences that say which of a chip's figures are borrowed, and which are derived."""
    bases = {(one.quantity, one.basis) for one in figures}
    borrowed = [
        f"some of its {word}" if (quantity, MEASURED) in bases else f"its {word}"
        for quantity, word in _CAVEAT_WORDS.items()
        if (quantity, BORROWED) in bases
    ]
    derived = [
        f"SF{one.sf}"
        for one in figures
        if one.bandwidth_khz == BANDWIDTHS_KHZ[0] and one.basis == DERIVED
    ]
    sentences = []
    if borrowed:
        sentences.append(f"{name} has borrowed {_listed(borrowed)} from another chip.")
    if derived:
        sentences.append(
            f"The sensitivity of {name} at {_listed(derived)} is derived, not measured."
        )
    return " ".join(sentences)


def _listed(words: list[str]) -> str:
    """Join words as "a", "a and b", or "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
