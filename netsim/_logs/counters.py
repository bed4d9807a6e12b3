"""From messages to frames: their order, their repeats, and what the frame counters show as lost.

A *run* is a stretch of one device's frames over which its counter can be trusted. A gap in the
counter is loss only within a run. A *hole* is a stretch that is missing from the log itself.
"""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from netsim._logs.values import LogArrays

_WRAP = 1 << 16  # A frame carries only the low 16 bits of its counter.
SAME_TRANSMISSION_S = 2.0
"""A device does not send again until its second receive window, 2 s after the uplink."""
_REPEAT_WITHIN_S = 300  # A counter of 0 or 1 that comes again later than this is a reset.
_CLOCK_CHANGE_S = 3600  # The step of summer time.
_SHORTEST_PERIOD_S = 1.0
_SLACK_FRAMES = 10  # A counter may always jump by so many, whatever the time that has passed.

_HOLE_MIN_FRAMES = 100
_HOLE_TIMES_USUAL = 10
_MAX_SPREAD_FRAMES = 4_000_000
_MAX_NOTED_HOLES = 5
_LATEST_DATE_S = 1e11  # Much later times cannot be printed as dates.


class FrameIndex(NamedTuple):
    """The frames that a log's messages tell of, by device and then in the order sent.

    Attributes:
        first: The index of each frame's first message.
        missed: The frames that were lost just before each frame. It is 0 where a run starts.
        elapsed_s: The time since the device's last logged frame. It is NaN where a run starts.
        of_message: The index of each message's frame, or -1 if the message's time or SF shows that
            it is a later transmission of that frame.
    """

    first: np.ndarray
    missed: np.ndarray
    elapsed_s: np.ndarray
    of_message: np.ndarray


def frames_of(messages: LogArrays) -> FrameIndex:
    """Group the messages into frames, and count the frames that were lost between those."""
    order = np.lexsort((messages["counter"], messages["time_s"], messages["device"]))
    order = order.astype("i4")
    # In this order, most messages follow another of the same transmission. Only the one that leads
    # each such group needs the costly reading of the counters.
    is_leader = np.zeros(len(order), bool)
    is_leader[0] = True
    for key in ("device", "counter", "address"):
        is_leader[1:] |= np.diff(messages[key][order]) != 0
    is_leader[1:] |= np.diff(messages["time_s"][order]) > SAME_TRANSMISSION_S
    first, missed, elapsed_s, of_leader = _follow_counters(messages, order[is_leader])
    frame = np.empty(len(order), "i4")
    frame[order] = of_leader[np.cumsum(is_leader, dtype="i4") - 1]

    first_message, tick_s = first[frame], messages["tick_s"]
    delay_s = messages["time_s"] - messages["time_s"][first_message]
    max_delay_s = np.maximum(tick_s, tick_s[first_message]) + np.float32(SAME_TRANSMISSION_S)
    is_repeat = delay_s > max_delay_s
    if is_repeat.any():
        is_repeat &= ~_by_a_wrong_clock(messages["clock"], first_message, is_repeat)
    is_repeat |= messages["sf"] != messages["sf"][first_message]
    frame[is_repeat] = -1
    return FrameIndex(first, missed, elapsed_s, frame)


def _by_a_wrong_clock(
    clock: np.ndarray, first_message: np.ndarray, is_late: np.ndarray
) -> np.ndarray:
    """Tell which messages only seem to be repeats, since their gateway's clock is ahead.

    A clock is ahead of another if, of at least 20 messages of frames that the other logged first,
    over 95% are late. That is no evidence if the other clock has late messages of its own frames
    too, since the devices then do repeat.

    Args:
        clock: The number of the clock that gave each message its time.
        first_message: For each message, the index of its frame's first message.
        is_late: Whether each message is too long after that one to be the same transmission.
    """
    clocks = int(clock.max()) + 1
    # The counts make a flattened matrix: its row is the first message's clock, and its column the
    # clock of the message itself.
    pair = clock[first_message].astype("i4") * clocks + clock
    total = np.bincount(pair, minlength=clocks**2)
    late = np.bincount(pair[is_late], minlength=clocks**2)
    hears_repeats = (late > 0.05 * total).reshape(clocks, clocks).diagonal()
    is_ahead = (total >= 20) & (late > 0.95 * total) & ~np.repeat(hears_repeats, clocks)
    return is_ahead[pair]


def _follow_counters(messages: LogArrays, leaders: np.ndarray) -> FrameIndex:
    """Split each device's messages into runs, and find the frames of each run by their counters.

    `leaders` are the indices of the messages to look at, in order of device and time. The result's
    `of_message` has an entry for each of those. The rules are those of "Counters" in docs/logs.md.
    """
    device, time_s, tick_s = (messages[key][leaders] for key in ("device", "time_s", "tick_s"))
    counter, address = messages["counter"][leaders].astype("i8"), messages["address"][leaders]
    previous = np.roll(counter, 1)
    span_s = np.diff(time_s, prepend=time_s[0]) + tick_s  # The most that can have passed.
    last_address = pd.Series(address).where(address >= 0).groupby(device).ffill().to_numpy()
    has_rejoined = abs(np.diff(last_address, prepend=np.nan)) > 0
    starts_run = (np.diff(device, prepend=-1) != 0) | has_rejoined

    # A device's usual period is the median time that a step of its counter takes.
    step = counter - previous
    rises = ~starts_run & (step > 0)
    medians_s = pd.Series(span_s[rises] / step[rises]).groupby(device[rises]).median()
    period_s = np.fmax(medians_s.reindex(device).to_numpy(), _SHORTEST_PERIOD_S)

    # A step is taken modulo 2^16 if it then suits the time that has passed. That follows a counter
    # across its wrap, and also joins a gateway's 16 bits of a counter to a server's 32.
    wrapped_step = (step + _WRAP // 2) % _WRAP - _WRAP // 2
    is_plausible = abs(wrapped_step) <= _SLACK_FRAMES + 2 * span_s / period_s
    step = np.where((np.minimum(counter, previous) < _WRAP) & is_plausible, wrapped_step, step)

    # A step back is a reset, unless it is as small as a late line or the end of summer time makes.
    is_late_line = (counter > -2 * step) & (
        span_s - step * period_s <= _CLOCK_CHANGE_S + 2 * period_s
    )
    starts_run |= (step < 0) & ~is_late_line
    starts_run |= (step == 0) & (counter <= 1) & (span_s > _REPEAT_WITHIN_S)
    starts_run |= step > _SLACK_FRAMES + (5 * span_s + _CLOCK_CHANGE_S) / period_s

    # Messages of one run with the same unwrapped counter are one frame.
    run, unwrapped = np.cumsum(starts_run), np.cumsum(np.where(starts_run, 0, step))
    order = np.lexsort((unwrapped, run))
    is_new_frame = np.diff(run[order], prepend=0) != 0
    is_new_frame |= np.diff(unwrapped[order], prepend=0) != 0
    of_leader = np.empty(len(leaders), "i4")
    of_leader[order] = np.cumsum(is_new_frame) - 1
    first = order[is_new_frame]

    # Late lines are now in their places, so a jump is judged again with no allowance for them.
    frame_step = np.diff(unwrapped[first], prepend=0)
    elapsed_s = np.maximum(np.diff(time_s[first], prepend=0), 0)
    is_start = np.diff(run[first], prepend=0) != 0
    is_start |= frame_step > _SLACK_FRAMES + 5 * (elapsed_s + tick_s[first]) / period_s[first]
    missed = np.where(is_start, 0, frame_step - 1)
    return FrameIndex(leaders[first], missed, np.where(is_start, np.nan, elapsed_s), of_leader)


def close_holes(time_s: np.ndarray, missed: np.ndarray, elapsed_s: np.ndarray) -> list[str]:
    """Start a new run at each frame that follows a hole in the log, and return notes on the holes.

    A *silence* is the time between two successive frames of the whole log. It is a hole if it lasts
    over three times the median silence, and the counters show at least 100 frames in it, and ten
    times as many as in the silence at the 90th percentile.

    The arrays have an entry for each frame. `missed` and `elapsed_s` are changed in place.
    """
    if not ((missed > 0) & (elapsed_s > 0)).any():
        return []
    moments_s = np.unique(time_s)
    lengths_s = np.diff(moments_s)
    hidden = _missed_by_silence(moments_s, time_s, missed, elapsed_s)
    usual = np.quantile(hidden, 0.9, method="lower")
    is_long = lengths_s > 3 * np.quantile(lengths_s, 0.5, method="lower")
    holes = np.flatnonzero((hidden >= max(_HOLE_MIN_FRAMES, _HOLE_TIMES_USUAL * usual)) & is_long)

    middles_s = moments_s[holes] + lengths_s[holes] / 2
    follows = np.searchsorted(middles_s, time_s) > np.searchsorted(middles_s, time_s - elapsed_s)
    missed[follows], elapsed_s[follows] = 0, np.nan
    largest = holes[np.argsort(-hidden[holes], kind="stable")]
    notes = []
    for hole in sorted(largest[:_MAX_NOTED_HOLES]):
        start = datetime.fromtimestamp(min(moments_s[hole], _LATEST_DATE_S), UTC)
        notes.append(
            f"The whole log is silent for {lengths_s[hole] / 3600:,.1f} hours from "
            f"{start:%Y-%m-%d %H:%M}, while the counters show {hidden[hole]:,.0f} frames. "
            "That is taken as a hole in the log, not as loss."
        )
    rest = largest[_MAX_NOTED_HOLES:]
    if rest.size:
        notes.append(
            f"Smaller holes, {rest.size:,} in all, last {lengths_s[rest].sum() / 3600:,.1f} hours "
            f"and hide {hidden[rest].sum():,.0f} frames."
        )
    return notes


def _missed_by_silence(
    moments_s: np.ndarray, time_s: np.ndarray, missed: np.ndarray, elapsed_s: np.ndarray
) -> np.ndarray:
    """Count the missed frames that fall between each two successive `moments_s`.

    The frames that are missing in a gap of a counter are spread evenly over the time of that gap.
    If there are very many in all, each one that is spread stands for several.
    """
    gaps = np.flatnonzero((missed > 0) & (elapsed_s > 0))
    counts = np.ceil(missed[gaps] * min(1, _MAX_SPREAD_FRAMES / missed.sum())).astype(int)
    gap = np.repeat(gaps, counts)
    steps_back = np.arange(len(gap)) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    sent_s = time_s[gap] - elapsed_s[gap] * steps_back / np.repeat(counts + 1, counts)
    silence = np.clip(np.searchsorted(moments_s, sent_s) - 1, 0, len(moments_s) - 2)
    weights = np.repeat(missed[gaps] / counts, counts)
    return np.bincount(silence, weights, minlength=len(moments_s) - 1)
