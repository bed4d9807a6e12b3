"""Ghosts: a near device's frame, which a gateway decodes again on another channel.

A ghost comes within microseconds of the frame, and is far weaker. A true repeat of the frame comes
at least 2 s later, and is about as strong.
"""

import numpy as np
import pandas as pd

from netsim._logs.counters import SAME_TRANSMISSION_S, FrameIndex
from netsim._logs.values import LogArrays

GHOSTS = "ghosts (weak copies of a frame, decoded on another channel)"
_FAR_WEAKER_DB = 20.0
_AT_ONCE_S = 1.0
_SAME_CHANNEL_MHZ = 0.02
_USUAL_NOISE_DBM = -117.0  # In 125 kHz, at a noise figure of 6 dB.
_UNKNOWN_DBM, _NO_COPY_DBM = -1000, -2000  # These rank below every real signal.
_CHANNEL_BITS = 20  # A channel's number fits in so many, so it can share a key with another number.


def signal_dbm(snr_db: np.ndarray, rssi_dbm: np.ndarray) -> np.ndarray:
    """Return the power of the signal alone, RSSI − 10 log10(1 + 10^(−SNR / 10)).

    Neither reading would do by itself: the SNR saturates on strong frames, and the RSSI of weak
    ones is mostly noise. Where one is missing the other stands in, and with neither it is
    `_UNKNOWN_DBM`.
    """
    from_both = rssi_dbm - 10 * np.log10(1 + 10 ** (-snr_db / 10))
    from_one = np.where(np.isnan(snr_db), rssi_dbm, snr_db + _USUAL_NOISE_DBM)
    return np.nan_to_num(np.where(np.isnan(from_both), from_one, from_both), nan=_UNKNOWN_DBM)


def find_channels(
    messages: LogArrays, copies: LogArrays, frames: FrameIndex
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each frame's channel, and tell what its messages on other channels are.

    A frame is on the channel of its first message, unless that is a ghost of its strongest.

    Returns:
        Each frame's frequency in MHz; which messages are ghosts; and which are quick repeats, being
            on another channel and no ghosts.
    """
    frame, mhz = frames.of_message, messages["frequency_mhz"]
    frame_mhz, is_ghost = mhz[frames.first], np.zeros(len(frame), bool)

    def on_another_channel() -> np.ndarray:
        return (frame >= 0) & (abs(mhz - frame_mhz[frame]) > _SAME_CHANNEL_MHZ / 2)

    # Only the frames with messages on several channels need a closer look.
    contested = np.zeros(len(frame_mhz), bool)
    contested[frame[on_another_channel()]] = True
    if not contested.any():
        return frame_mhz, is_ghost, is_ghost
    rows = np.flatnonzero((frame >= 0) & contested[frame] & ~np.isnan(mhz))
    channel = np.nan_to_num(np.rint(mhz / _SAME_CHANNEL_MHZ)).astype("i8")
    strength_dbm = _strongest_copies_dbm(rows, copies, len(frame))
    # Equal strengths go by channel, so that the order of a log's lines does not matter.
    order = np.lexsort((channel[rows], -strength_dbm, frame[rows]))
    rows, strength_dbm = rows[order], strength_dbm[order]
    # Each message is judged by its `rival`, the strongest message of its frame on its own channel,
    # against the `strongest` message of that frame on any channel.
    by_channel = _firsts(frame[rows].astype("i8") << _CHANNEL_BITS | channel[rows])
    by_frame = _firsts(frame[rows])
    rival, strongest = rows[by_channel], rows[by_frame]

    apart_s = abs(messages["time_s"][rival] - messages["time_s"][strongest])
    tick_s = np.maximum(messages["tick_s"][rival], messages["tick_s"][strongest])
    at_once = (apart_s < _AT_ONCE_S) & (tick_s == 0)
    # Where the times are too coarse to tell, a ghost is far weaker, or on a channel where the
    # device never has a frame's strongest copy.
    far_weaker = strength_dbm[by_frame] - strength_dbm[by_channel] >= _FAR_WEAKER_DB
    device_channel = messages["device"].astype("i8") << _CHANNEL_BITS | channel
    used = device_channel[np.concatenate([frames.first[~contested], strongest])]
    on_unused_channel = ~np.isin(device_channel[rival], used)
    is_ghost[rows] = (rival != strongest) & (
        at_once
        | (far_weaker & (apart_s < SAME_TRANSMISSION_S + tick_s))
        | (on_unused_channel & (apart_s < SAME_TRANSMISSION_S))
    )
    # A frame whose first message is a ghost moves to the channel of its strongest.
    displaced = strongest[is_ghost[frames.first[frame[rows]]]]
    frame_mhz[frame[displaced]] = mhz[displaced]
    return frame_mhz, is_ghost, on_another_channel() & ~is_ghost


def far_weaker_copies(link: np.ndarray, snr_db: np.ndarray, rssi_dbm: np.ndarray) -> np.ndarray:
    """Tell which copies are ghosts by their strength alone.

    That is all there is to go by in an event that has one frequency for all its copies. The copies
    of one frame at one gateway share a number in `link`.
    """
    has_rivals = pd.Series(link).duplicated(keep=False).to_numpy()
    strength_dbm = pd.Series(signal_dbm(snr_db[has_rivals], rssi_dbm[has_rivals]))
    strongest_dbm = strength_dbm.groupby(link[has_rivals]).transform("max")
    is_ghost = np.zeros(len(link), bool)
    is_ghost[has_rivals] = strongest_dbm - strength_dbm >= _FAR_WEAKER_DB
    return is_ghost


def _strongest_copies_dbm(rows: np.ndarray, copies: LogArrays, message_count: int) -> np.ndarray:
    """Return the power of the strongest copy of each message in `rows`."""
    wanted = np.zeros(message_count + 1, bool)  # The last stands for no message, which is -1.
    wanted[rows] = True
    some = wanted[copies["message"]]
    strength_dbm = np.full(message_count, _NO_COPY_DBM, "f4")
    signals_dbm = signal_dbm(copies["snr"][some], copies["rssi"][some])
    np.maximum.at(strength_dbm, copies["message"][some], signals_dbm)
    return strength_dbm[rows]


def _firsts(keys: np.ndarray) -> np.ndarray:
    """Return, for each key, the index at which it first occurs."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first[inverse]
