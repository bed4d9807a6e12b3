"""One seed's devices of a group: scattered, listed, or copied from a list that grows."""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.checked import Inputs
from netsim._world.identity import COPY, CRYSTAL, bits, identities, stream
from netsim._world.layout import scatter
from netsim._world.siting import Siting


class Individuals(NamedTuple):
    """Each one's place among the group's `per_row` values, the key of its random draws, and its
    crystal's error from −1 to 1. Scattered devices have one empty name."""

    rows: NDArray[np.intp]
    names: list[str] | str
    points: NDArray[np.float64]
    keys: NDArray[np.int64]
    crystals: NDArray[np.float64]


def individuals(inputs: Inputs, siting: Siting, name: str) -> Individuals:
    # Streams of its own, by name, so that no group moves when another one changes.
    entropy = np.random.SeedSequence([inputs.settings.seed, zlib.crc32(name.encode())])
    placing, listing, crystals, keying = map(np.random.default_rng, entropy.spawn(4))
    count, listed = inputs.counts()[name], inputs.device_positions(name)
    if not listed:
        keys = keying.integers(2**63, size=count)
        points = siting.place(name, scatter(inputs.settings.device_groups()[name], placing), keys)
        return Individuals(np.arange(count), "", points, keys, crystals.uniform(-1, 1, count))

    keys = _as_keys(bits(listing.integers(2**63), identities(listed)))
    whole, rest = divmod(count, keys.size)
    sample = np.sort(stream(keys, COPY).argsort()[:rest])
    rows = np.concatenate([np.tile(np.arange(keys.size), whole), sample])
    copies = np.arange(count) // keys.size
    keys = np.where(copies, _as_keys(stream(keys[rows], COPY, copies)), keys[rows])
    names = [
        f"{listed.names[row]} (copy {copy})".lstrip() if copy else listed.names[row]
        for row, copy in zip(rows.tolist(), copies.tolist(), strict=True)
    ]
    points = siting.map.metres(listed)[rows]
    return Individuals(rows, names, points, keys, stream(keys, CRYSTAL) / 2.0**63 - 1)


def _as_keys(random: NDArray[np.uint64]) -> NDArray[np.int64]:
    return (random >> np.uint64(1)).astype(np.int64)
