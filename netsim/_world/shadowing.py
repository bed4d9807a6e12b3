"""Log-normal shadowing: a fixed gain or loss on each link, from the obstacles along it.

A link's SNR is its median plus σ z, where σ is `propagation.shadowing_db` and z is standard normal.
The functions here give z. It is independent between links, however close their devices stand, so
a hill that shadows a whole street is not modelled.

No z is stored. Each is a hash of the keys of the link's two ends (see `identity`), so it is the
same in whatever order, and in whatever company, the link is computed.
"""

import functools
import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from netsim._world.identity import PAIR, SHADOWING, bits_for, random_bits

GRID_M = 50.0
"""How far a device moves until its shadowing is new. An assumption: the size of a few buildings."""

_Keys = NDArray[np.int64]
_TABLE_BITS, _EXACT_BITS, _TAIL_CELLS = 16, 52, 4  # See `_normal`.
_DRAWS_AT_ONCE = 32_768


def as_deployed(devices: _Keys, gateways: _Keys) -> NDArray[np.float32]:
    """z for every device at every gateway, of shape (devices, gateways), before any move."""
    return of_pairs(devices[:, None], gateways)


def of_pairs(devices: _Keys, gateways: _Keys) -> NDArray[np.float32]:
    """z for each pair of a device's key and a gateway's key. The two arrays broadcast."""
    return _normal(random_bits(bits_for(devices, SHADOWING), gateways))


def largest_draws(devices: _Keys, gateways: _Keys) -> NDArray[np.float32]:
    """The largest z of `as_deployed` among these devices, of shape (gateways,).

    z grows with its random bits, so only the largest bits have to be turned into a z.
    """
    streams = bits_for(devices, SHADOWING)
    chunks = np.array_split(gateways, len(devices) * len(gateways) // _DRAWS_AT_ONCE + 1)
    return _normal(
        np.concatenate([random_bits(streams, chunk[:, None]).max(axis=1) for chunk in chunks])
    )


def after_move(
    device: _Keys, gateways: _Keys, east_m: float, north_m: float
) -> NDArray[np.float32]:
    """z for one device that is so far from where it was deployed, of shape (gateways,).

    A square grid with steps of `GRID_M` has an independent z_i at each corner, and the z of
    `as_deployed` at its origin. Between four corners with the bilinear weights w_i,

        z = Σ w_i z_i / √(Σ w_i²),

    which is standard normal everywhere, and changes gradually as the device moves.
    """
    column, east = divmod(east_m / GRID_M, 1)
    row, north = divmod(north_m / GRID_M, 1)
    # Each corner's column and row make one number, which is 0 at the origin.
    corners = [(int(column) + right) * 2**32 + int(row) + up for right in (0, 1) for up in (0, 1)]
    weights = [across * along for across in (1 - east, east) for along in (1 - north, north)]
    draws = _normal(random_bits(bits_for(device, SHADOWING, corners)[:, None], gateways))
    scaled = np.array(weights, np.float32)[:, None] / math.hypot(*weights)
    return (scaled * draws).sum(axis=0)


def between(device: _Keys, others: _Keys) -> NDArray[np.float32]:
    """z between one device and each of the `others`. It is the same in both directions."""
    return _normal(bits_for(np.minimum(device, others), PAIR, np.maximum(device, others)))


def _normal(random: NDArray[np.uint64]) -> NDArray[np.float32]:
    """Turn 64 random bits into a standard normal value, by the inverse distribution function.

    A table on the top 16 bits does that quickly. Its outermost entries would cut off the tails, so
    those rare values are computed exactly, from the top 52 bits.
    """
    values = _quantiles().take((random >> np.uint64(64 - _TABLE_BITS)).view(np.int64))
    for place in np.flatnonzero(np.isnan(values)).tolist():
        top_bits = int(random.flat[place]) >> (64 - _EXACT_BITS)
        values.flat[place] = NormalDist().inv_cdf((top_bits + 0.5) / 2**_EXACT_BITS)
    return values


@functools.cache
def _quantiles() -> NDArray[np.float32]:
    """The normal quantile at the middle of each of 2¹⁶ equal shares, and NaN in the tails."""
    shares = (np.arange(2**_TABLE_BITS) + 0.5) / 2**_TABLE_BITS
    table = np.array(list(map(NormalDist().inv_cdf, shares.tolist())), np.float32)
    table[:_TAIL_CELLS] = table[-_TAIL_CELLS:] = np.nan
    return table
