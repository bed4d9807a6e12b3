"""Stretches that are missing from a log, as against frames that the network lost."""

from datetime import UTC, datetime

import numpy as np

_LEAST_HIDDEN = 100
_TIMES_USUAL = 10
_MOST_PLACED = 4_000_000
_MOST_NOTED = 5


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
