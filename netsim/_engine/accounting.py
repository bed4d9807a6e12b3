"""Count frames as they leave the log: their outcomes, their energy and their delays."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._engine.records import DELIVERED, NO_OUTCOME, OUTCOMES, Records
from netsim._lorawan.currents import Currents
from netsim._lorawan.regions import MIN_SF, SF_SLOTS, SFS
from phymodel.runtime.compiled import lean_kernel

COUNTS = ("transmissions", "downlinks_sent", "downlinks_received", "delivered_bytes")
SUMS = ("charge_mas", "awake_s", "airtime_s", "snr_db", "snr_db_squared", "delay_s")
"""`charge_mas` is in mA·s, and `awake_s` is the time that the radio transmits or listens."""

_ACCOUNT = np.dtype(
    [
        ("outcomes", "i8", len(OUTCOMES)),  # Messages, by their outcome.
        *[(name, "i8") for name in COUNTS],
        *[(name, "f8") for name in SUMS],
        # Most messages go out as they fall due, and so share one delay: their airtime. They are
        # counted here, and enter the histogram of delays together at the end of the run.
        ("undelayed", "i8"),
        ("undelayed_s", "f8"),
    ]
)
"""The totals of one device at one SF."""

_SAME_TIME_S = 1e-6

# The bins of delays reach from below the shortest frame to 1e25 s, which no wait can come near.
_SHORTEST_DELAY_S = 1e-3
_BIN_WIDTH = 0.002  # In ln(delay), so that a bin is 0.2% wide.
_BINS = 2**15
_MIN_ROWS_TO_MERGE = 4096

_ALIGNED_SHARE = 0.005  # If more of the frames than this start together, a run gets a note.
_CHANCE_DEVIATIONS = 4


class Ledger:
    """The totals of a run, in one account for each device and each SF that it uses.

    Most devices use one SF, so an account is opened only at its first use. Sums are taken one frame
    at a time, in the log's order, so that the size of a batch cannot change their rounding.

    Attributes:
        accounts: The number of each account, by [SF − MIN_SF, device]. Account 0 stays empty, and
            stands for all that were never opened.
        delays: The delays of delivered messages. Their owners are indices of `accounts.ravel()`.
        downlink_delays: The delays of the application's downlinks. Their owners are the devices.
        downlink_delay_s: The sum of those delays for each device.
        most_power_dbm: The highest EIRP of any frame.
    """

    def __init__(self, devices: int, currents: Currents) -> None:
        self._currents = currents
        self.accounts = np.zeros((len(SFS), devices), np.int64)
        # The system gives no memory to the part that is never written.
        self._records = np.zeros(self.accounts.size + 1, _ACCOUNT)
        self._opened = 1
        self.delays, self.downlink_delays = Delays(), Delays()
        self.downlink_delay_s = np.zeros(devices)
        self.most_power_dbm = -np.inf

    @property
    def outcomes(self) -> NDArray[np.int64]:
        """The number of messages, by [outcome, account]."""
        return self._records["outcomes"][: self._opened].T

    @property
    def totals(self) -> dict[str, NDArray[Any]]:
        """Each of the `COUNTS` and `SUMS`, by account."""
        return {name: self._records[name][: self._opened] for name in (*COUNTS, *SUMS)}

    def add(self, frames: Records) -> None:
        """Count a batch of `LOGGED_FRAME`s that have been judged."""
        transmit_ma = self._currents.transmit_ma(frames["power_dbm"])
        rx_ma = float(self._currents.rx_ma)
        delays_s = np.zeros(frames.size)
        self._opened = _add_frames(
            self.accounts, self._records, self._opened, frames, transmit_ma, rx_ma, delays_s
        )
        self.most_power_dbm = frames["power_dbm"].max(initial=self.most_power_dbm)
        late = np.flatnonzero(delays_s)
        sfs, devices = frames["first_sf"][late].astype(np.int64), frames["device"][late]
        self.delays.add((sfs - MIN_SF) * self.accounts.shape[1] + devices, delays_s[late])

    def add_downlinks(self, deliveries: Records) -> None:
        """Count the delays of a batch of `DELIVERY` records."""
        np.add.at(self.downlink_delay_s, deliveries["device"], deliveries["delay_s"])
        self.downlink_delays.add(deliveries["device"], deliveries["delay_s"])

    def close(self) -> None:
        """Complete `delays` with the messages that went out as they fell due."""
        accounts, undelayed = self.accounts.ravel(), self._records["undelayed"]
        owners = np.flatnonzero(undelayed[accounts])
        used = accounts[owners]
        self.delays.add(owners, self._records["undelayed_s"][used], undelayed[used])


@lean_kernel
def _add_frames(
    accounts: NDArray[np.int64],
    records: Records,
    opened: int,
    frames: Records,
    transmit_ma: NDArray[Any],
    rx_ma: float,
    delays_s: NDArray[Any],
) -> int:
    """Add the counted frames to their accounts, and return how many accounts are now open.

    A frame counts under its own SF, and its message under the SF of the message's first frame. A
    repeat moves its message from the earlier outcome to its own, unless it was already delivered.

    `transmit_ma` has the current of each frame. If a frame delivers a message that had to wait,
    its delay is written to the frame's row of `delays_s`.
    """
    for row in range(frames.size):
        frame = frames[row]
        if not frame["counted"]:
            continue
        device, earlier = frame["device"], frame["earlier_outcome"]
        sf_row, first_sf_row = frame["sf"] - MIN_SF, frame["first_sf"] - MIN_SF
        for used in (sf_row, first_sf_row):
            if not accounts[used, device]:
                accounts[used, device] = opened
                opened += 1

        of_message = records[accounts[first_sf_row, device]]
        outcomes = of_message["outcomes"]
        if earlier != DELIVERED:
            outcomes[frame["outcome"]] += 1
            if earlier != NO_OUTCOME:
                outcomes[earlier] -= 1
        if frame["outcome"] == DELIVERED and earlier != DELIVERED:
            of_message["delivered_bytes"] += frame["payload_bytes"]
            delay_s = frame["end_s"] - frame["due_s"]
            of_message["delay_s"] += delay_s
            if not of_message["undelayed"] and frame["start_s"] == frame["due_s"]:
                of_message["undelayed_s"] = delay_s
            if abs(delay_s - of_message["undelayed_s"]) < _SAME_TIME_S:
                of_message["undelayed"] += 1
            else:
                delays_s[row] = delay_s

        of_frame = records[accounts[sf_row, device]]
        airtime_s = frame["end_s"] - frame["start_s"]
        of_frame["transmissions"] += 1
        if frame["reply_sent"]:
            of_frame["downlinks_sent"] += 1
        if frame["window"] > 0:
            of_frame["downlinks_received"] += 1
        of_frame["charge_mas"] += airtime_s * transmit_ma[row] + frame["listen_s"] * rx_ma
        of_frame["awake_s"] += airtime_s + frame["listen_s"]
        of_frame["airtime_s"] += airtime_s
        of_frame["snr_db"] += frame["snr_db"]
        of_frame["snr_db_squared"] += frame["snr_db"] ** 2
    return opened


class Delays:
    """A sparse histogram of delays, which is fine enough for percentiles.

    Each delay has an *owner*, a number from 0, and only the bins that an owner uses are stored. A
    bin stands for the longest delay in it, so a delay that many messages share stays exact.
    """

    def __init__(self) -> None:
        # Each part has the keys of some bins (owner × _BINS + bin), their delays and their counts.
        # The first part is sorted, and has each key once. The others wait to be merged into it.
        self._parts = [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]
        self._unmerged_rows = 0

    def add(self, owners: NDArray[Any], delays_s: NDArray[Any], counts: Any = 1) -> None:
        """Count each delay `counts` times for its owner."""
        if owners.size:
            bins = (np.log(delays_s / _SHORTEST_DELAY_S) / _BIN_WIDTH).astype(np.int64)
            keys = owners.astype(np.int64) * _BINS + bins
            self._parts.append((keys, delays_s.copy(), np.broadcast_to(counts, keys.shape)))
            self._unmerged_rows += keys.size
            merged_keys = self._parts[0][0]
            if self._unmerged_rows > max(merged_keys.size, _MIN_ROWS_TO_MERGE):
                self._merge()

    def percentile(self, labels: NDArray[Any], size: int, share: float) -> NDArray[np.float64]:
        """Return, for each set of owners, the delay in s below which this share of theirs lie.

        `labels[owner]` is the number of an owner's set, from 0 to `size` − 1. As in numpy, the
        result is linear between ranks. It is NaN for a set with no delays.
        """
        self._merge()
        keys, delays_s, counts = self._parts[0]
        bin_labels = labels[keys // _BINS]
        order = np.lexsort((delays_s, bin_labels))
        totals = np.bincount(bin_labels, counts, size)
        # Ranks count through all delays, sorted by set and then by length.
        first_ranks = totals.cumsum() - totals
        ranks = (first_ranks + share * (totals - 1))[totals > 0]
        cumulative = counts[order].cumsum()
        below_s = delays_s[order[np.searchsorted(cumulative, np.floor(ranks), side="right")]]
        above_s = delays_s[order[np.searchsorted(cumulative, np.ceil(ranks), side="right")]]
        percentiles_s = np.full(size, np.nan)
        percentiles_s[totals > 0] = below_s + (ranks % 1) * (above_s - below_s)
        return percentiles_s

    def _merge(self) -> None:
        if self._unmerged_rows:
            keys, delays_s, counts = map(np.concatenate, zip(*self._parts, strict=True))
            order = keys.argsort(kind="stable")
            firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
            longest_s = np.maximum.reduceat(delays_s[order], firsts)
            self._parts = [(keys[order[firsts]], longest_s, np.add.reduceat(counts[order], firsts))]
            self._unmerged_rows = 0


class Alignment:
    """Notices frames that start together, as in slotted access. The tables assume random offsets.

    It looks at the gaps between successive starts on one channel and SF. At any load, random
    traffic has about as many gaps in the second half of a symbol as in the first. Slotted traffic
    has far more in the first.
    """

    def __init__(self) -> None:
        self._frames = self._ties = self._in_first_half = self._in_second_half = 0

    def add(self, frames: Records) -> None:
        """Count the gaps in a batch of `LOGGED_FRAME`s, which are in the order of their starts."""
        channel_and_sf = frames["channel"].astype(np.int64) * SF_SLOTS + frames["sf"]
        order = channel_and_sf.argsort(kind="stable")
        alike = np.diff(channel_and_sf[order]) == 0
        gaps_s = np.diff(frames["start_s"][order])[alike]
        half_symbols = gaps_s // (frames["symbol_s"][order[1:]][alike] / 2)
        self._frames += frames.size
        self._ties += int((gaps_s < _SAME_TIME_S).sum())
        self._in_first_half += int((half_symbols == 0).sum())
        self._in_second_half += int((half_symbols == 1).sum())

    def is_notable(self) -> bool:
        """Whether enough frames started together to make the tables' results doubtful."""
        aligned = self._ties
        excess = self._in_first_half - self._in_second_half
        if excess > _CHANCE_DEVIATIONS * math.sqrt(self._in_first_half + self._in_second_half):
            aligned = max(aligned, excess)
        return aligned > _ALIGNED_SHARE * self._frames
