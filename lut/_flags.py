"""Read the axes of a table as they are typed on the command line.

An axis is a list with commas. An entry of it is a number, a word, or a range FIRST:LAST:STEP.
"""

import math
from typing import Any

import numpy as np

from phymodel._internals import check

_MAX_RANGE = 10_000


def parse_axes(**texts: str | None) -> dict[str, Any]:
    """Turn the text of each axis into a tuple of nodes. An axis whose text is None is left out."""
    axes = {}
    for name, text in texts.items():
        if text is not None:
            flag = "--" + name.replace("_", "-")
            entries = [check.typed_word(entry) for entry in text.split(",")]
            axes[name] = tuple(node for entry in entries for node in _nodes(name, flag, entry))
    return axes


def _nodes(axis: str, flag: str, entry: str) -> list[Any]:
    """List the nodes that one entry of an axis stands for."""
    match axis:
        case "sf":
            return _sfs(flag, entry)
        case "receiver" if entry == "both":
            return list(check.RECEIVERS)
        case "lambda_cfo" if entry == "average":
            return [None]
        case "receiver" | "coding_rate":
            return [entry]
        case "n_interfered" | "n_symbols" | "phy_bytes":
            return _integers(flag, entry)
        case _:
            return _numbers(flag, entry)


def _numbers(flag: str, entry: str) -> list[float]:
    """Read a number, or a range. A range includes LAST if a whole number of steps reaches it."""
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
    """Read spreading factors, which may be written as 7, as SF7, or as EU868's data rate DR5."""
    parts = entry.split(":")
    numbers = [
        str(check.typed_sf(flag, part)) if part.startswith(("sf", "dr")) else part for part in parts
    ]
    if len(parts) == 3 and "dr" in entry:  # Data rates rise as spreading factors fall.
        first, last = (check.typed_sf(flag, part) for part in parts[:2])
        if not (parts[0].startswith("dr") and parts[1].startswith("dr") and first >= last):
            raise ValueError(f"{flag} needs a rising range such as DR0:DR5:1, got {entry!r}")
        return sorted(first + last - sf for sf in _integers(flag, f"{last}:{first}:{parts[2]}"))
    return _integers(flag, ":".join(numbers))
