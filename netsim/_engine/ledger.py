"""Count resolved frames by SF and device."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._engine.records import DELIVERED, NO_OUTCOME, OUTCOMES, Records
from netsim._lorawan.currents import Currents
from phymodel.runtime.compiled import lean_kernel

SFS = range(7, 13)
COUNTS = ("transmissions", "downlinks_sent", "downlinks_received", "delivered_bytes")
SUMS = ("charge_mas", "awake_s", "airtime_s", "snr_db", "snr_db_squared")

_ACCOUNT = np.dtype(
    [("outcomes", "i8", len(OUTCOMES))]
    + [(name, "i8") for name in COUNTS]
    + [(name, "f8") for name in SUMS]
)
_LOWEST_SF = SFS[0]


class Ledger:
    """Each array ends in the axes SF and device.

    Sums are taken one frame at a time, in the log's order, so no batch size changes their rounding.
    """

    def __init__(self, devices: int, currents: Currents) -> None:
        self._accounts, self._currents = np.zeros((len(SFS), devices), _ACCOUNT), currents
        self.outcomes = np.moveaxis(self._accounts["outcomes"], -1, 0)
        self.totals = {name: self._accounts[name] for name in (*COUNTS, *SUMS)}

    def add(self, frames: Records) -> None:
        transmit_ma = self._currents.transmit_ma(frames["power_dbm"])
        _add(self._accounts, frames, transmit_ma, float(self._currents.rx_ma))


@lean_kernel
def _add(accounts: Records, frames: Records, transmit_ma: NDArray[Any], rx_ma: float) -> None:
    """Take the counted frames. A retry moves its message from the earlier outcome to its own."""
    for row in range(frames.size):
        frame = frames[row]
        if not frame["counted"]:
            continue
        account, earlier = accounts[frame["sf"] - _LOWEST_SF, frame["device"]], frame["earlier"]
        account["outcomes"][earlier if earlier == DELIVERED else frame["outcome"]] += 1
        if earlier != NO_OUTCOME:
            account["outcomes"][earlier] -= 1
        if frame["outcome"] == DELIVERED and earlier != DELIVERED:
            account["delivered_bytes"] += frame["payload_bytes"]
        airtime_s = frame["end_s"] - frame["start_s"]
        account["transmissions"] += 1
        account["downlinks_sent"] += frame["answered"]
        account["downlinks_received"] += frame["window"] > 0
        account["charge_mas"] += airtime_s * transmit_ma[row] + frame["listen_s"] * rx_ma
        account["awake_s"] += airtime_s + frame["listen_s"]
        account["airtime_s"] += airtime_s
        account["snr_db"] += frame["snr_db"]
        account["snr_db_squared"] += frame["snr_db"] ** 2
