"""The receivers, as records: the paper's two, and a chip for each data file."""

import functools
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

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
"""Those that `receiver_record` knows."""

_ROOM_DB = 1.5  # A chip may be this much keener than the paper's within the usual margin.
_ROUNDING_DB = 0.011
_POOLS = ("demodulators", "extra_demodulators", "wide_demodulators")


class Offsets(NamedTuple):
    """The dB that turn what a real receiver hears into what would do the same to the paper's.

    `snr_db[bandwidth, sf]` is added to a frame's SNR, and `sir_db[sf, interferer's sf]` to an SIR.
    The bandwidths are up to 125, up to 250 and over 250 kHz, and the SFs count from SF5.
    """

    snr_db: Floats
    sir_db: Floats

    @classmethod
    def zeros(cls) -> Self:
        return cls(np.zeros((len(BANDWIDTHS_KHZ), len(ALL_SFS))), np.zeros((len(ALL_SFS),) * 2))


@dataclass(frozen=True, repr=False)
class Receiver:
    """A kind of receiver. Wherever a receiver's name is taken, so is one of these.

    Attributes:
        detector: "noncoherent" or "coherent", as in `phymodel.fer`.
        synchronisations: Those that it may have. The first is its default.
        sfs: The spreading factors that it receives.
        demodulators, extra_demodulators, wide_demodulators: Its defaults in `GatewayRadio`.
        caveat: Sentences on which of a chip's figures were not measured on it, if any.
        file: The bytes of a chip's data file, and none for the paper's receivers.
        offsets: A chip's, from that file.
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
        """A chip always decodes, and follows one frame at a time on each channel and SF."""
        return bool(self.file)

    @property
    def lacking_sfs(self) -> int:
        """For a `RADIO`: the sum of 2^SF over the SFs that it does not receive."""
        return sum(1 << sf for sf in ALL_SFS if sf not in self.sfs)

    @property
    def extra_margin_db(self) -> float:
        """What a very keen chip adds to `detection_margin_db`, which would else cut it off."""
        return max(float(self.offsets.snr_db.max()) - _ROOM_DB, 0.0)

    def lacks(self, sf: int) -> str:
        """The sentence that says so, and which receivers have that SF."""
        others = [name for name in RECEIVER_NAMES if sf in receiver_record(name).sfs]
        return (
            f"{self.name} receives SF{self.sfs[0]} to SF{self.sfs[-1]}, and not SF{sf}; "
            f"{_listed(others)} do"
        )

    def __repr__(self) -> str:
        return f"<receiver {self.name}, SF{self.sfs[0]} to SF{self.sfs[-1]}>"

    def __reduce__(self) -> tuple[object, ...]:
        return (
            (chip_of, (f"{self.name}.csv", self.file))
            if self.is_chip
            else (receiver_record, (self.name,))
        )


def receiver_record(receiver: str | Receiver) -> Receiver:
    """The record of a receiver that is given by its name, or as a record.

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
    """A chip of your own, from the file that `lut chip` made of its sensitivities and thresholds.

    Give it wherever a chip's name is taken, as in `GatewayRadio(receiver=load_chip("mine.csv"))`.
    Its name is the file's, without the ending.
    """
    return chip_of(os.fspath(path), chip_bytes(Path(path)))


def chip_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(MAX_FILE_BYTES + 1)


@functools.lru_cache(maxsize=64)
def chip_of(source: str, data: bytes) -> Receiver:
    """As `load_chip`, from the bytes of the file `source`."""
    figures = {figure.key: figure for figure in read_figures(source, data)}
    remake = f"make the file with `lut chip {source}`"

    def figure(*key: object) -> Figure:
        wanted = Figure(*key)  # type: ignore[arg-type]
        if wanted.key not in figures:
            raise ValueError(f"{source} lacks {wanted.label}: {remake}")
        return figures[wanted.key]

    def offset_db(*key: object) -> float:
        one = figure(*key)
        if one.offset_db is None:
            raise ValueError(f"{source} has no offset_db for {one.label}: {remake}")
        if one.value is not None and one.ideal is not None:
            fitted_to = one.ideal - one.offset_db
            if abs(fitted_to - one.value) > _ROUNDING_DB:
                raise ValueError(
                    f"{source} gives {one.value:g} for {one.label}, but its offset_db was fitted "
                    f"to {fitted_to:.2f}: {remake}"
                )
        return one.offset_db

    values = {key[0]: int(one.value or 0) for key, one in figures.items() if one.sf is None}
    figure("format_version"), figure("lowest_sf"), figure("highest_sf")
    sfs, offsets = range(values["lowest_sf"], values["highest_sf"] + 1), Offsets.zeros()
    if not sfs:
        raise ValueError(f"{source}: lowest_sf must not exceed highest_sf")
    measured_khz = {one.bandwidth_khz for one in figures.values()} | {BANDWIDTHS_KHZ[0]}
    for sf in sfs:
        for place, khz in enumerate(BANDWIDTHS_KHZ):
            if khz in measured_khz:  # A bandwidth with no rows keeps the narrower one's offsets.
                offsets.snr_db[place:, sf - MIN_SF] = offset_db(SENSITIVITY, sf, None, khz)
        offsets.sir_db[sf - MIN_SF] = [offset_db(SIR, sf, other) for other in ALL_SFS]
    offsets.snr_db.flags.writeable = offsets.sir_db.flags.writeable = False
    name = Path(source).stem
    return Receiver(
        name=name,
        synchronisations=("single",),
        sfs=sfs,
        **{pool: values[pool] for pool in _POOLS if pool in values},  # type: ignore[arg-type]
        caveat=_caveat(name, list(figures.values())),
        file=data,
        offsets=offsets,
    )


@functools.cache
def parallel_offsets(detector: str) -> Offsets:
    """What filtering and imperfect timing and phase do to a frame that `receive` has found."""
    measured = synchronisation_table().provenance["parallel_offsets"][detector]
    snr_db, sir_db = measured["snr_db"], measured["sir_db"]
    return Offsets(np.tile(snr_db, (len(BANDWIDTHS_KHZ), 1)), np.diag(sir_db))


@functools.cache
def _shipped(name: str) -> Receiver:
    return load_chip(CHIP_PATHS[name]) if name in CHIP_PATHS else Receiver(name, detector=name)


def _caveat(name: str, figures: list[Figure]) -> str:
    words = {"lock": "lock", SIR: "SIR thresholds", SENSITIVITY: "sensitivities"}
    words |= {"demodulators": "demodulators"}
    bases = {(one.quantity, one.basis) for one in figures}
    borrowed = [
        f"some of its {word}" if (quantity, MEASURED) in bases else f"its {word}"
        for quantity, word in words.items()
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
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
