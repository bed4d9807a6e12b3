"""What a device's radio draws from its battery."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.schema import Energy


class Currents(NamedTuple):
    tx_dbm: list[float]
    tx_ma: list[float]
    rx_ma: float
    sleep_ua: float

    @classmethod
    def of(cls, energy: Energy) -> Self:
        own = energy.model_dump(include=set(cls._fields), exclude_none=True)
        currents = cls(*_CHIPS[energy.chip])._replace(**own)
        if len(currents.tx_dbm) != len(currents.tx_ma):
            raise ValueError("energy.tx_ma must have one current for each of energy.tx_dbm")
        if (np.diff(currents.tx_dbm) <= 0).any():
            raise ValueError(f"energy.tx_dbm must rise, got {currents.tx_dbm}")
        return currents

    def transmit_ma(self, power_dbm: NDArray[np.float64]) -> NDArray[np.float64]:
        """Linear between the given powers, flat below them, and at constant efficiency above."""
        beyond_db = np.maximum(power_dbm - self.tx_dbm[-1], 0)
        current_ma = np.interp(power_dbm, self.tx_dbm, self.tx_ma)
        return current_ma * 10 ** (beyond_db / 10) if beyond_db.any() else current_ma


# The SX1261's transmit and receive currents are from Semtech's SWL2001. The rest are the commonly
# quoted data sheet figures.
_CHIPS = {
    "sx1276": Currents([7, 13, 17, 20], [20, 29, 87, 120], 9.9, 0.2),
    "sx1261": Currents([0, 10, 14], [9.8, 18.5, 25.5], 4.6, 0.6),
}
