"""Notice frames that start together, as in slotted access. The tables assume random offsets."""

import math

import numpy as np

from netsim._engine.records import Records

_TIE_S = 1e-6


class Alignment:
    """It sorts the gaps between starts on one channel and SF, in halves of a symbol.

    At any load, random traffic puts about as many in the second half as in the first.
    """

    def __init__(self) -> None:
        self._frames = self._ties = self._first = self._second = 0

    def add(self, frames: Records) -> None:
        kinds = frames["channel"].astype(np.int64) * 16 + frames["sf"]
        order = kinds.argsort(kind="stable")
        alike = np.diff(kinds[order]) == 0
        gaps_s = np.diff(frames["start_s"][order])[alike]
        halves = gaps_s // (frames["symbol_s"][order[1:]][alike] / 2)
        self._frames += frames.size
        self._ties += int((gaps_s < _TIE_S).sum())
        self._first += int((halves == 0).sum())
        self._second += int((halves == 1).sum())

    def is_notable(self) -> bool:
        excess = self._first - self._second
        beyond_chance = excess > 4 * math.sqrt(self._first + self._second)
        return max(self._ties, excess * beyond_chance) > 0.005 * self._frames
