"""The delays of delivered messages, in a histogram that is fine enough for percentiles."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_BIN_WIDTH, _BINS, _LEAST_S = 0.002, 2**15, 1e-3
"""The bins reach from below the shortest frame to 1e25 s, which no wait can come near."""
_ROWS_AT_LEAST = 4096


class Delays:
    """Each owner, a number from 0, has the bins that it uses. They are 0.2% wide.

    A bin stands for the longest delay in it, so a delay that many messages share stays exact.
    """

    def __init__(self) -> None:
        self._parts = [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]
        self._loose = 0

    def add(self, owners: NDArray[Any], delays_s: NDArray[Any], counts: Any = 1) -> None:
        if owners.size:
            bins = (np.log(delays_s / _LEAST_S) / _BIN_WIDTH).astype(np.int64)
            keys = owners.astype(np.int64) * _BINS + bins
            self._parts.append((keys, delays_s.copy(), np.broadcast_to(counts, keys.shape)))
            self._loose += keys.size
            if self._loose > max(self._parts[0][0].size, _ROWS_AT_LEAST):
                self._merge()

    def percentile(self, labels: NDArray[Any], size: int, share: float) -> NDArray[np.float64]:
        """For each label below `size`, over the owners that have it. It is linear between ranks."""
        self._merge()
        keys, delays_s, counts = self._parts[0]
        own = labels[keys // _BINS]
        order = np.lexsort((delays_s, own))
        totals = np.bincount(own, counts, size)
        ranks = (totals.cumsum() - totals + share * (totals - 1))[totals > 0]
        below, above = (
            delays_s[order[np.searchsorted(counts[order].cumsum(), whole(ranks), side="right")]]
            for whole in (np.floor, np.ceil)
        )
        values = np.full(size, np.nan)
        values[totals > 0] = below + (ranks % 1) * (above - below)
        return values

    def _merge(self) -> None:
        if self._loose:
            keys, delays_s, counts = map(np.concatenate, zip(*self._parts, strict=True))
            order = keys.argsort(kind="stable")
            firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
            longest_s = np.maximum.reduceat(delays_s[order], firsts)
            self._parts = [(keys[order[firsts]], longest_s, np.add.reduceat(counts[order], firsts))]
            self._loose = 0
