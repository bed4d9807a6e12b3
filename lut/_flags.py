"""The axes of a table as they are typed on the command line: lists, ranges and words."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from phymodel._internals import check

_MAX_RANGE = 10_000


def parse_axes(*texts: str | None) -> dict[str, Any]:
    """The axes that were given, in the order of the commands' options."""
    parsers: dict[str, Callable[[str, str], list[Any]]] = {
        "sf": _sfs,
        "receiver": lambda _, entry: list(check.RECEIVERS) if entry == "both" else [entry],
        "phase_std_rad": _numbers,
        "lambda_cfo": lambda flag, entry: [None] if entry == "average" else _numbers(flag, entry),
        "n_interfered": _integers,
        "sir_db": _numbers,
        "snr_db": _numbers,
        "n_symbols": _integers,
        "phy_bytes": _integers,
        "coding_rate": lambda _, entry: [entry],
    }
    return {
        name: tuple(
            node
            for entry in text.split(",")
            for node in parse("--" + name.replace("_", "-"), check.typed_word(entry))
        )
        for (name, parse), text in zip(parsers.items(), texts, strict=False)
        if text is not None
    }


def _numbers(flag: str, entry: str) -> list[float]:
    try:
        parts = [float(part) for part in entry.split(":")]
    except ValueError:
        parts = []
    if len(parts) == 1:
        return parts
    if len(parts) != 3:
        raise ValueError(f"{flag} takes numbers and ranges FIRST:LAST:STEP, got {entry!r}")
    first, last, step = parts
    if not (0 < step < math.inf and 0 <= (last - first) / step < _MAX_RANGE):
        raise ValueError(
            f"{flag} needs a rising range of at most {_MAX_RANGE} steps, got {entry!r}"
        )
    count = math.floor((last - first) / step + 1e-9) + 1
    return (first + step * np.arange(count)).round(9).tolist()


def _integers(flag: str, entry: str) -> list[int]:
    numbers = _numbers(flag, entry)
    if not all(number.is_integer() for number in numbers):
        raise ValueError(f"{flag} takes whole numbers, got {entry!r}")
    return [int(number) for number in numbers]


def _sfs(flag: str, entry: str) -> list[int]:
    parts = entry.split(":")
    named = [part.startswith(("sf", "dr")) for part in parts]
    ends = [str(check.typed_sf(flag, p)) if n else p for p, n in zip(parts, named, strict=True)]
    if len(parts) == 3 and "dr" in entry:  # Data rates rise as spreading factors fall.
        first, last = (check.typed_sf(flag, part) for part in parts[:2])
        if not (parts[0].startswith("dr") and parts[1].startswith("dr") and first >= last):
            raise ValueError(f"{flag} needs a rising range such as DR0:DR5:1, got {entry!r}")
        return sorted(first + last - sf for sf in _integers(flag, f"{last}:{first}:{parts[2]}"))
    return _integers(flag, ":".join(ends))
