"""What a device's radio draws from its battery."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Currents(NamedTuple):
    """`tx_dbm` are outputs of the chip, and the last is the most that it can give."""

    tx_dbm: list[float]
    tx_ma: list[float]
    rx_ma: float
    sleep_ua: float
    antenna_gain_db: float = 0.0

    def output_dbm(self, eirp_dbm: ArrayLike) -> NDArray[np.float64]:
        """What the stack asks of the chip: as in LoRaMac-node, it is rounded down."""
        return np.floor(np.subtract(eirp_dbm, self.antenna_gain_db - 1e-9))

    def transmit_ma(self, eirp_dbm: NDArray[np.float64]) -> NDArray[np.float64]:
        """Linear between the given outputs, and flat outside them."""
        return np.interp(self.output_dbm(eirp_dbm), self.tx_dbm, self.tx_ma)


# The SX1261's transmit and receive currents are from Semtech's SWL2001. The rest are the commonly
# quoted data sheet figures.
CHIPS = {
    "sx1276": Currents([7, 13, 17, 20], [20, 29, 87, 120], 9.9, 0.2),
    "sx1261": Currents([0, 10, 14, 15], [9.8, 18.5, 25.5, 32.5], 4.6, 0.6),
}
