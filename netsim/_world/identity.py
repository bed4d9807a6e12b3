"""The keys under which gateways and listed devices make their random draws.

A key comes from a name or a position, never from a row's number. So adding, removing or reordering
rows changes no other row's draws. A draw is a hash of a key and a counter.
"""

import functools
import hashlib
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netsim._inputs.positions import Positions, Roster
from phymodel.runtime.draws import split_mix

CRYSTAL, SHADOWING, PAIR, HOME, COPY = range(1, 6)
"""The purposes of a device's draws outside the engine: its crystal's error, its shadowing towards
gateways and towards other devices, the gateway that it is placed around, and its copies."""

_ORIGIN = ("", 0.0, 0.0)
_PAIRS_AT_ONCE = 65_536


@functools.lru_cache(maxsize=128)
def identities(listed: Roster) -> NDArray[np.int64]:
    """A key for each row of a list: a 56-bit hash of its name.

    If the name is missing or repeated, the position is hashed with it, as the list gives it. Rows
    that have both in common take consecutive keys, in the list's order.

    A row with no name at (0, 0) has the key 0, as does the first gateway of `gateways.count`. So
    a list with that one row has the draws of the default gateway.
    """
    uses = Counter(listed.names)
    points: list[Any] = [()] * len(listed.names)
    if isinstance(listed, Positions):
        points = (listed.points.round(7) + 0.0).tolist()  # Adding 0 turns −0.0 into 0.0.
    rows_by_label: dict[tuple[Any, ...], list[int]] = {}
    for row, (name, point) in enumerate(zip(listed.names, points, strict=True)):
        label = (name,) if name and uses[name] == 1 else (name, *point)
        rows_by_label.setdefault(label, []).append(row)
    numbers = [0] * len(points)
    for label, rows in rows_by_label.items():
        digest = hashlib.blake2b(ascii(label).encode(), digest_size=7).digest()
        first = 0 if label == _ORIGIN else int.from_bytes(digest)
        for number, row in enumerate(rows, first):
            numbers[row] = number
    return np.array(numbers, np.int64)


def home_gateways(devices: NDArray[np.int64], gateways: NDArray[np.int64]) -> NDArray[np.intp]:
    """The index of a random gateway for each device, given the keys of both.

    Each device takes the gateway with the highest hash of the two keys (rendezvous hashing). So an
    added gateway takes its fair share of the devices, and all other devices stay where they were.
    """
    chunks = np.array_split(
        bits_for(devices, HOME), len(devices) * len(gateways) // _PAIRS_AT_ONCE + 1
    )
    return np.concatenate(
        [random_bits(chunk[:, None], gateways).argmax(axis=1) for chunk in chunks]
    )


def random_bits(keys: ArrayLike, counters: ArrayLike) -> NDArray[np.uint64]:
    """64 random bits for each key and counter. The two arguments broadcast."""
    return split_mix(np.atleast_1d(keys), np.atleast_1d(counters))  # type: ignore[arg-type, return-value]


def bits_for(keys: NDArray[np.int64], purpose: int, counters: ArrayLike = 0) -> NDArray[np.uint64]:
    """As `random_bits`, but independent of other purposes' bits and of the engine's draws."""
    return random_bits(keys ^ purpose, counters)
