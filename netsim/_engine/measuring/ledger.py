"""Count resolved frames by SF and device."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._engine.measuring.delays import Delays
from netsim._engine.records import DELIVERED, NO_OUTCOME, OUTCOMES, Records
from netsim._lorawan.currents import Currents
from netsim._lorawan.regions import MIN_SF, SFS
from phymodel.runtime.compiled import lean_kernel

COUNTS = ("transmissions", "downlinks_sent", "downlinks_received", "delivered_bytes")
SUMS = ("charge_mas", "awake_s", "airtime_s", "snr_db", "snr_db_squared", "delay_s")

_ACCOUNT = np.dtype(
    [("outcomes", "i8", len(OUTCOMES))]
    + [(name, "i8") for name in COUNTS]
    + [(name, "f8") for name in SUMS]
    # Most messages go at once, and share one delay. The histogram gets those together.
    + [("prompt", "i8"), ("prompt_s", "f8")]
)
_SAME_S = 1e-6


class Ledger:
    """A device has an account for each SF that it uses. Most use one, so that saves memory.

    `accounts[SF, device]` is its number, or else that of the empty account 0. The arrays of
    `outcomes` and `totals` end in the axis of those numbers.

    Sums are taken one frame at a time, in the log's order, so no batch size changes their rounding.
    The owners of `delays` are places in the flattened `accounts`. Those of `downlink_delays` are
    the devices.
    """

    def __init__(self, devices: int, currents: Currents) -> None:
        self.accounts, self._currents = np.zeros((len(SFS), devices), np.int64), currents
        # The system gives no memory to the part that is never written.
        self._records, self._opened = np.zeros(self.accounts.size + 1, _ACCOUNT), 1
        self.delays, self.downlink_delays = Delays(), Delays()
        self.downlink_delay_s, self.most_power_dbm = np.zeros(devices), -np.inf

    @property
    def outcomes(self) -> NDArray[np.int64]:
        return self._records["outcomes"][: self._opened].T

    @property
    def totals(self) -> dict[str, NDArray[Any]]:
        return {name: self._records[name][: self._opened] for name in (*COUNTS, *SUMS)}

    def add(self, frames: Records) -> None:
        transmit_ma, delays_s = (
            self._currents.transmit_ma(frames["power_dbm"]),
            np.zeros(frames.size),
        )
        rx_ma = float(self._currents.rx_ma)
        self._opened = _add(
            self.accounts, self._records, self._opened, frames, transmit_ma, rx_ma, delays_s
        )
        self.most_power_dbm = frames["power_dbm"].max(initial=self.most_power_dbm)
        late = np.flatnonzero(delays_s)
        sfs, devices = frames["first_sf"][late].astype(np.int64), frames["device"][late]
        self.delays.add((sfs - MIN_SF) * self.accounts.shape[1] + devices, delays_s[late])

    def add_downlinks(self, deliveries: Records) -> None:
        np.add.at(self.downlink_delay_s, deliveries["device"], deliveries["delay_s"])
        self.downlink_delays.add(deliveries["device"], deliveries["delay_s"])

    def close(self) -> None:
        accounts, prompt = self.accounts.ravel(), self._records["prompt"]
        owners = np.flatnonzero(prompt[accounts])
        used = accounts[owners]
        self.delays.add(owners, self._records["prompt_s"][used], prompt[used])


@lean_kernel
def _add(
    accounts: NDArray[np.int64],
    records: Records,
    opened: int,
    frames: Records,
    transmit_ma: NDArray[Any],
    rx_ma: float,
    delays_s: NDArray[Any],
) -> int:
    """Take the counted frames. A retry moves its message from the earlier outcome to its own.

    A frame counts under its own SF, and its message under that of the message's first frame.
    `delays_s` gets those that are not `prompt`. It gives how many accounts are now `opened`.
    """
    for row in range(frames.size):
        frame = frames[row]
        if not frame["counted"]:
            continue
        device, earlier = frame["device"], frame["earlier_outcome"]
        sf, first_sf = frame["sf"] - MIN_SF, frame["first_sf"] - MIN_SF
        for used in (sf, first_sf):
            if not accounts[used, device]:
                accounts[used, device] = opened
                opened += 1
        account, first = records[accounts[sf, device]], records[accounts[first_sf, device]]
        outcomes = first["outcomes"]
        outcomes[earlier if earlier == DELIVERED else frame["outcome"]] += 1
        if earlier != NO_OUTCOME:
            outcomes[earlier] -= 1
        if frame["outcome"] == DELIVERED and earlier != DELIVERED:
            first["delivered_bytes"] += frame["payload_bytes"]
            delay_s = frame["end_s"] - frame["due_s"]
            first["delay_s"] += delay_s
            if not first["prompt"] and frame["start_s"] == frame["due_s"]:
                first["prompt_s"] = delay_s
            if abs(delay_s - first["prompt_s"]) < _SAME_S:
                first["prompt"] += 1
            else:
                delays_s[row] = delay_s
        airtime_s = frame["end_s"] - frame["start_s"]
        account["transmissions"] += 1
        account["downlinks_sent"] += frame["reply_sent"]
        account["downlinks_received"] += frame["window"] > 0
        account["charge_mas"] += airtime_s * transmit_ma[row] + frame["listen_s"] * rx_ma
        account["awake_s"] += airtime_s + frame["listen_s"]
        account["airtime_s"] += airtime_s
        account["snr_db"] += frame["snr_db"]
        account["snr_db_squared"] += frame["snr_db"] ** 2
    return opened
