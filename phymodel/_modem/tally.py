"""Count the frames in a stream, each once, by how far its reception got.

The receiver tries every timing that might lead to a packet, and leaves it to the CRC to reject the
wrong ones. It finds a long preamble several times, and may pair one frame's upchirps with another's
downchirps, or with noise. So its attempts are no count of frames. An attempt that fails is counted
here only if the samples hold a whole preamble at its timing, and attempts on the same upchirps are
counted as one frame.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from phymodel._checks import Floats
from phymodel._modem.resampling import (
    DOWNCHIRPS,
    FEWEST_UPCHIRPS,
    SYNC_WORD_SYMBOLS,
    Samples,
    Stream,
    Timing,
    dechirped,
    spectra,
)

_SYMBOLS_AFTER = 6  # These windows, from the downchirps on, show whether the upchirps have stopped.
_FLOOR_BINS = np.r_[-18:-2, 3:19]  # These bins around a peak give its noise floor.

# A peak's clearance is its power over the floor. It is about 10 where headers begin to fail.
_UPCHIRP_CLEARANCE = 7.0
# Downchirps need a share of the upchirps' clearance, within limits. Chance peaks reach about 4.
_DOWNCHIRP_SHARE, _DOWNCHIRP_CLEARANCES = 0.15, (2.0, 6.0)
_SAME_HEIGHT = 0.5  # Peaks of one preamble have at least this share of each other's amplitude.

_SIDELOBE_HEIGHT = 0.3  # A tone's first sidelobe has 0.22 of its amplitude.
_SIDELOBE_HALF_BINS = np.r_[-16:17]

_SAME_FRAME_SYMBOLS = 8  # Attempts on the same upchirps put their downchirps at most so far apart.
_SAME_TURN_CYCLES = 0.01  # A frame and its echo turn alike from symbol to symbol, to within this.
_REMEMBERED_FRAMES = 64


class FrameOutcome(IntEnum):
    """How far a frame got, from the least to the most."""

    NO_HEADER = auto()
    """Its header is not valid."""
    CUT_BEFORE_HEADER = auto()
    """The samples end within its preamble or its header."""
    BAD_PAYLOAD = auto()
    """Its header is valid, but its CRC fails or, if it has none, its parity checks do."""
    CUT_AFTER_HEADER = auto()
    """Its header is valid, but the samples end within its payload."""
    OTHER_LDRO = auto()
    """It decodes only with the other setting of the low-data-rate optimisation."""
    NO_CRC = auto()
    """It decodes, but was left out since it has no CRC."""
    PACKET = auto()
    """It was received."""


@dataclass
class _CountedFrame:
    stream: Stream
    timing: Timing
    outcome: FrameOutcome


class FrameTally:
    """The number of frames that had each `FrameOutcome`, in `outcomes`."""

    def __init__(self) -> None:
        self.outcomes: Counter[FrameOutcome] = Counter()
        self._recent: deque[_CountedFrame] = deque(maxlen=_REMEMBERED_FRAMES)

    @property
    def preambles(self) -> int:
        return self.outcomes.total()

    @property
    def headers(self) -> int:
        return sum(count for got, count in self.outcomes.items() if got >= FrameOutcome.BAD_PAYLOAD)

    @property
    def packets(self) -> int:
        return self.outcomes[FrameOutcome.PACKET]

    def add(self, stream: Stream, timing: Timing, outcome: FrameOutcome) -> None:
        """Count a frame, or raise its outcome if it has been counted before."""
        for frame in self._recent:
            two_packets = outcome == frame.outcome == FrameOutcome.PACKET
            if frame.stream is not stream or two_packets:
                continue
            if _is_same_frame(stream, frame.timing, timing):
                if outcome > frame.outcome:
                    self.outcomes[frame.outcome] -= 1
                    self.outcomes[outcome] += 1
                    frame.timing, frame.outcome = timing, outcome
                return
        self._recent.append(_CountedFrame(stream, timing, outcome))
        self.outcomes[outcome] += 1


def _is_same_frame(stream: Stream, one: Timing, other: Timing) -> bool:
    """Whether two timings share their upchirps' tone ν − δ, or one is an echo of the other.

    An echo comes by another path, or from the ripple of the filter on a strong frame beside the
    channel. It is only a few chips away, and its phase turns alike from symbol to symbol.
    """
    n = stream.rates.chips
    later_chips = (other.origin - one.origin) / one.samples_a_chip(stream.rates)
    higher_bins = other.cfo_bins - one.cfo_bins
    if abs(later_chips) < n / 4 and abs(math.remainder(higher_bins, 1)) < _SAME_TURN_CYCLES:
        return True
    # Over several long symbols, the clock's error and the carrier's drift move the tone by bins.
    same_tone = abs(math.remainder(higher_bins - later_chips, n)) < 1.5 + n / 2048
    return same_tone and abs(later_chips) < _SAME_FRAME_SYMBOLS * n


def holds_preamble(stream: Stream, timing: Timing) -> bool:
    """Whether the samples have upchirps at this timing, which give way to two downchirps."""
    before = FEWEST_UPCHIRPS + SYNC_WORD_SYMBOLS
    symbols = stream.symbols(timing, -before, before + _SYMBOLS_AFTER)
    upchirps, after = dechirped(symbols[:FEWEST_UPCHIRPS]), symbols[before:]
    up_heights, up_clearances = _peaks_at_zero(upchirps)
    down_heights, down_clearances = _peaks_at_zero(dechirped(after[:DOWNCHIRPS], down=True))
    later_heights, _ = _peaks_at_zero(dechirped(after))
    least_height, clearance = _SAME_HEIGHT * np.median(up_heights), np.median(up_clearances)
    # Another frame's peak may fall on an upchirp's, so the lowest and the highest are left out.
    _, low, *_, high, _ = np.sort(up_heights)
    # A chirp of another bandwidth or channel can have the right slope, but for part of a symbol.
    by_quarter = np.abs(upchirps.reshape(FEWEST_UPCHIRPS, 4, -1).mean(axis=2)).mean(axis=0)
    return bool(
        clearance > _UPCHIRP_CLEARANCE
        and low > _SAME_HEIGHT * high
        and by_quarter.min() > _SAME_HEIGHT * by_quarter.max()
        and down_clearances.min() > np.clip(_DOWNCHIRP_SHARE * clearance, *_DOWNCHIRP_CLEARANCES)
        and down_heights.min() > least_height
        and np.median(later_heights) < least_height
    )


def is_sidelobe(stream: Stream, timing: Timing) -> bool:
    """Whether the upchirps' peak at this timing is only leakage from a stronger tone beside it."""
    upchirps = stream.symbols(timing, -FEWEST_UPCHIRPS - SYNC_WORD_SYMBOLS, FEWEST_UPCHIRPS)
    steady = np.median(np.abs(spectra(dechirped(upchirps), padding=2)), axis=0)
    return bool(steady[0] < _SIDELOBE_HEIGHT * steady[_SIDELOBE_HALF_BINS].max())


def holds_cut_preamble(stream: Stream, rough: Timing) -> bool:
    """Whether the search found upchirps whose downchirps the end of the samples cut off."""
    symbols_left = math.floor((len(stream.source) - rough.origin) / stream.rates.symbol_samples)
    if symbols_left > DOWNCHIRPS:
        return False
    count = FEWEST_UPCHIRPS + SYNC_WORD_SYMBOLS + DOWNCHIRPS + 1
    symbols = stream.symbols(rough, symbols_left - count, count)
    heights, clearances = _peaks_at_zero(dechirped(symbols))
    upchirps = (clearances > _UPCHIRP_CLEARANCE) & (heights > _SAME_HEIGHT * heights.max())
    # The rough windows need not line up with the upchirps, so they may hold one fewer in a row.
    return bool(sliding_window_view(upchirps, FEWEST_UPCHIRPS - 1).all(axis=1).any())


def _peaks_at_zero(tones: Samples) -> tuple[Floats, Floats]:
    """Each dechirped symbol's peak within half a bin of 0: its amplitude, and its clearance.

    The power of a bin of noise is exponential, so its mean is its median divided by ln 2.
    """
    half_bins = np.abs(spectra(tones, padding=2)).astype(np.float64)
    heights = half_bins[:, [-1, 0, 1]].max(axis=1)
    floors = np.median(half_bins[:, 2 * _FLOOR_BINS], axis=1) ** 2 / math.log(2)
    return heights, heights**2 / np.maximum(floors, 1e-100)
