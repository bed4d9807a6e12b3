"""From messages to frames: their order, their repeats, and what the counters show as lost."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from netsim._logs.values import LogArrays

_WRAP = 1 << 16
SAME_TRANSMISSION_S = 2.0
"""A device does not send again until its second receive window, 2 s after the uplink."""
_REPEAT_WITHIN_S = 300
_CLOCK_CHANGE_S = 3600
_SHORTEST_PERIOD_S = 1.0

_LEAST_HIDDEN = 100
_TIMES_USUAL = 10
_MOST_PLACED = 4_000_000
_MOST_NOTED = 5


class FrameIndex(NamedTuple):
    """`first` is each frame's first message. `of_message` is -1 where the time or the SF shows a
    later transmission."""

    first: np.ndarray
    missed: np.ndarray
    elapsed_s: np.ndarray
    of_message: np.ndarray


def frames_of(messages: LogArrays) -> FrameIndex:
    order = np.lexsort((messages["counter"], messages["time_s"], messages["device"]))
    order = order.astype("i4")
    # Most messages follow a copy of themselves, and only the first of those need be placed.
    new = np.zeros(len(order), bool)
    new[0] = True
    for key in ("device", "counter", "address"):
        new[1:] |= np.diff(messages[key][order]) != 0
    new[1:] |= np.diff(messages["time_s"][order]) > SAME_TRANSMISSION_S
    first, missed, elapsed_s, of_lead = _placed(messages, order[new])
    frame = np.empty(len(order), "i4")
    frame[order] = of_lead[np.cumsum(new, dtype="i4") - 1]

    lead, tick_s = first[frame], messages["tick_s"]
    late_s = messages["time_s"] - messages["time_s"][lead]
    again = late_s > np.maximum(tick_s, tick_s[lead]) + np.float32(SAME_TRANSMISSION_S)
    if again.any():
        again &= ~_by_a_wrong_clock(messages["clock"], lead, again)
    again |= messages["sf"] != messages["sf"][lead]
    frame[again] = -1
    return FrameIndex(first, missed, elapsed_s, frame)


def _by_a_wrong_clock(clock: np.ndarray, lead: np.ndarray, late: np.ndarray) -> np.ndarray:
    """Messages of a gateway that is always later than another, which itself hears no repeats."""
    size = int(clock.max()) + 1
    pair = clock[lead].astype("i4") * size + clock
    total, lates = (np.bincount(one, minlength=size**2) for one in (pair, pair[late]))
    repeats = (lates > 0.05 * total)[:: size + 1]
    return ((total >= 20) & (lates > 0.95 * total) & ~np.repeat(repeats, size))[pair]


def _placed(messages: LogArrays, leads: np.ndarray) -> tuple[np.ndarray, ...]:
    """As `FrameIndex`, for those messages, which are in order of device and time."""
    device, time_s, tick_s = (messages[key][leads] for key in ("device", "time_s", "tick_s"))
    counter, address = messages["counter"][leads].astype("i8"), messages["address"][leads]
    before = np.roll(counter, 1)
    span_s = np.diff(time_s, prepend=time_s[0]) + tick_s
    known = pd.Series(address).where(address >= 0).groupby(device).ffill().to_numpy()
    fresh = (np.diff(device, prepend=-1) != 0) | (abs(np.diff(known, prepend=np.nan)) > 0)

    step = counter - before
    onward = ~fresh & (step > 0)
    medians = pd.Series(span_s[onward] / step[onward]).groupby(device[onward]).median()
    period_s = np.fmax(medians.reindex(device).to_numpy(), _SHORTEST_PERIOD_S)
    # This also joins a gateway's 16 bits of a counter to a server's 32.
    around = (step + _WRAP // 2) % _WRAP - _WRAP // 2
    wraps = (np.minimum(counter, before) < _WRAP) & (abs(around) <= 10 + 2 * span_s / period_s)
    step = np.where(wraps, around, step)
    # A step back is a reset, unless it is as small as a late line or the end of summer time makes.
    late = (counter > -2 * step) & (span_s - step * period_s <= _CLOCK_CHANGE_S + 2 * period_s)
    fresh |= (step < 0) & ~late
    fresh |= (step == 0) & (counter <= 1) & (span_s > _REPEAT_WITHIN_S)
    fresh |= step > 10 + (5 * span_s + _CLOCK_CHANGE_S) / period_s

    run, count = np.cumsum(fresh), np.cumsum(np.where(fresh, 0, step))
    order = np.lexsort((count, run))
    new = (np.diff(run[order], prepend=0) != 0) | (np.diff(count[order], prepend=0) != 0)
    of_lead = np.empty(len(leads), "i4")
    of_lead[order] = np.cumsum(new) - 1
    first = order[new]
    step = np.diff(count[first], prepend=0)
    elapsed_s = np.maximum(np.diff(time_s[first], prepend=0), 0)
    starts = np.diff(run[first], prepend=0) != 0
    starts |= step > 10 + 5 * (elapsed_s + tick_s[first]) / period_s[first]
    return leads[first], np.where(starts, 0, step - 1), np.where(starts, np.nan, elapsed_s), of_lead


def close_holes(time_s: np.ndarray, missed: np.ndarray, elapsed_s: np.ndarray) -> list[str]:
    """Start a new run, in place, at each frame that follows a hole. Gives the notes."""
    moments_s = np.unique(time_s)
    gaps = np.flatnonzero((missed > 0) & (elapsed_s > 0))
    if not gaps.size:
        return []
    # Lost frames are put evenly into their gaps; if they are very many, one stands for several.
    counts = np.ceil(missed[gaps] * min(1, _MOST_PLACED / missed.sum())).astype(int)
    gap = np.repeat(gaps, counts)
    back = np.arange(len(gap)) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    lost_s = time_s[gap] - elapsed_s[gap] * back / np.repeat(counts + 1, counts)
    silence = np.clip(np.searchsorted(moments_s, lost_s) - 1, 0, len(moments_s) - 2)
    hidden = np.bincount(silence, np.repeat(missed[gaps] / counts, counts), len(moments_s) - 1)
    usual = np.quantile(hidden, 0.9, method="lower")
    lengths_s = np.diff(moments_s)
    long = lengths_s > 3 * np.quantile(lengths_s, 0.5, method="lower")
    holes = np.flatnonzero((hidden >= max(_LEAST_HIDDEN, _TIMES_USUAL * usual)) & long)

    middles_s = moments_s[holes] + lengths_s[holes] / 2
    across = np.searchsorted(middles_s, time_s) > np.searchsorted(middles_s, time_s - elapsed_s)
    missed[across], elapsed_s[across] = 0, np.nan
    largest = holes[np.argsort(-hidden[holes], kind="stable")]
    notes = [
        f"The whole log is silent for {lengths_s[at] / 3600:,.1f} hours from "
        f"{datetime.fromtimestamp(min(moments_s[at], 1e11), UTC):%Y-%m-%d %H:%M}, while the "
        f"counters show {hidden[at]:,.0f} frames. That is taken as a hole in the log, not as loss."
        for at in sorted(largest[:_MOST_NOTED])
    ]
    if (rest := largest[_MOST_NOTED:]).size:
        notes.append(
            f"Smaller holes, {rest.size:,} in all, last {lengths_s[rest].sum() / 3600:,.1f} hours "
            f"and hide {hidden[rest].sum():,.0f} frames."
        )
    return notes
