"""Count resolved frames by SF and device."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._engine.records import DELIVERED, NO_OUTCOME, OUTCOMES, Records
from netsim._lorawan.currents import Currents

SFS = range(7, 13)
COUNTS = ("transmissions", "downlinks_sent", "downlinks_received", "delivered_bytes")
SUMS = ("charge_mas", "awake_s", "airtime_s", "snr_db", "snr_db_squared")


class Ledger:
    """Each array ends in the axes SF and device.

    Sums are taken one frame at a time, in the log's order, so no batch size changes their rounding.
    """

    def __init__(self, devices: int, currents: Currents) -> None:
        self._devices, self._currents = devices, currents
        shape = (len(SFS), devices)
        self.outcomes = np.zeros((len(OUTCOMES), *shape), np.int64)
        self.totals: dict[str, NDArray[Any]] = {name: np.zeros(shape, np.int64) for name in COUNTS}
        self.totals |= {name: np.zeros(shape) for name in SUMS}

    def add(self, frames: Records) -> None:
        """Take counted frames. A retry moves its message from the earlier outcome to its own."""
        cells = (frames["sf"].astype(np.intp) - SFS[0]) * self._devices + frames["device"]
        earlier = frames["earlier"].astype(np.intp)
        outcome = np.where(earlier == DELIVERED, DELIVERED, frames["outcome"].astype(np.intp))
        retry, plane = earlier != NO_OUTCOME, self.outcomes[0].size
        np.add.at(self.outcomes.reshape(-1), outcome * plane + cells, 1)
        np.add.at(self.outcomes.reshape(-1), (earlier * plane + cells)[retry], -1)

        airtime_s, listen_s, snr_db = (
            frames["end_s"] - frames["start_s"],
            frames["listen_s"],
            frames["snr_db"],
        )
        transmit_ma = self._currents.transmit_ma(frames["power_dbm"])
        first_copy = (outcome == DELIVERED) & (earlier != DELIVERED)
        values = {
            "transmissions": 1,
            "downlinks_sent": frames["answered"],
            "downlinks_received": frames["window"] > 0,
            "delivered_bytes": frames["payload_bytes"] * first_copy,
            "charge_mas": airtime_s * transmit_ma + listen_s * self._currents.rx_ma,
            "awake_s": airtime_s + listen_s,
            "airtime_s": airtime_s,
            "snr_db": snr_db,
            "snr_db_squared": snr_db * snr_db,
        }
        for name, total in self.totals.items():
            np.add.at(total.reshape(-1), cells, np.asarray(values[name], total.dtype))
