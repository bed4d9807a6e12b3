"""The receivers that a scenario may name, as phymodel's records, and the SFs that they take.

They are the shipped ones, and a user's own chips. A scenario writes a user's chip as the path of
its file, and results call it by that file's stem.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

from netsim._inputs.named_files import Files
from netsim._inputs.schema import BUILT_IN_RECEIVERS, Hardware, is_chip_file, plain_word
from netsim._lorawan.regions import LONG_SFS
from phymodel.gateway import DEFAULT_RECEIVER, RECEIVER_NAMES, Receiver, chip_of, receiver_record

_MAX_NAME = 60
MIXED = "mixed"
"""The name in results of a fleet in which every gateway has its own receiver."""
POOLS = ("demodulators", "extra_demodulators", "wide_demodulators")
"""The keys that give the sizes of a gateway's pools of demodulators."""
USUAL_POOLS: tuple[int, ...] = tuple(Hardware.model_fields[key].default for key in POOLS)

Fleet = Sequence[Receiver | str]
"""Receivers that listen to the same frames: their records, or the names of those that have none."""

_ENERGY_RULES = ("energy_goursaud", "energy_croce")
"""Their published matrices start at SF7. The rules of aloha and capture hold at any SF."""


def pools_of(record: Receiver | None) -> tuple[int, ...]:
    """Return a receiver's demodulators in each of the `POOLS`, for where no key gives them.

    A pool of 0 for wide frames means that those use the other pools. The keys' defaults describe
    the SX1301, and also serve every receiver that is no chip.
    """
    if record is None or not record.is_chip or record.name == DEFAULT_RECEIVER:
        return USUAL_POOLS
    return record.demodulators, record.extra_demodulators, record.wide_demodulators or 0


def name_of(written: str) -> str:
    """Return a receiver's name in results. A chip's path may have either kind of slash."""
    return PureWindowsPath(written).stem if is_chip_file(written) else written


def own_chips(receivers: Iterable[Any], files: Files) -> dict[str, Receiver]:
    """Read those of these receivers that are a user's files, and return their records by name."""
    chips: dict[str, Receiver] = {}
    for written in filter(is_chip_file, receivers):
        name, chip = name_of(written), chip_of(written.replace("\\", "/"), files[written])
        if len(name) > _MAX_NAME or is_chip_file(name):
            raise ValueError(
                f"{written}: a chip's file needs a name of 1 to {_MAX_NAME} characters and one .csv"
            )
        is_built_in = plain_word(name) in map(plain_word, (*BUILT_IN_RECEIVERS, MIXED))
        if is_built_in or chips.setdefault(name, chip) != chip:
            raise ValueError(
                f"{written}: a chip is named after its file, and another receiver has the name "
                f"{name}; rename the file"
            )
    return chips


def without_records(value: Any, files: dict[str, bytes]) -> Any:
    """Replace each `Receiver` among a scenario's values by its name, or else by a made-up path.

    The chip's bytes are added to `files` under that path. The path is made from those bytes, so it
    stands for no other chip and for no real file.
    """
    if isinstance(value, Mapping):
        return {key: without_records(item, files) for key, item in value.items()}
    if isinstance(value, list):
        return [without_records(item, files) for item in value]
    if not isinstance(value, Receiver):
        return value
    if value.name in RECEIVER_NAMES and value == receiver_record(value.name):
        return value.name
    written = f"<chip {hashlib.sha256(value.file).hexdigest()[:8]}>/{value.name}.csv"
    files[written] = value.file
    return written


def check_sf(fleet: Fleet, sf: int, origin: str) -> None:
    """Refuse an SF that a rule cannot judge, or that no chip of the fleet receives.

    `origin` is the key or rule that chose it. A user's own model is asked about every SF.
    """
    for name in fleet:
        if name in _ENERGY_RULES and sf not in LONG_SFS:
            raise ValueError(
                f"{origin} asks for SF{sf}, but the receiver {name} has figures only for "
                f"SF{LONG_SFS[0]} to SF{LONG_SFS[-1]}; choose another receiver, or another SF"
            )
    lacking = [one for one in fleet if isinstance(one, Receiver) and sf not in one.sfs]
    if len(lacking) == len(fleet):
        raise ValueError(f"{origin} asks for SF{sf}, but {lacking[0].lacks(sf)}")
