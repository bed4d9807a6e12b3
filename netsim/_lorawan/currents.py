"""What a device's radio draws from its battery."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ROUNDING_DB = 1e-9  # So that a rounding error in the subtraction cannot cost a whole dB.


class Currents(NamedTuple):
    """The currents of one radio chip.

    Attributes:
        tx_dbm: Some of the chip's output powers, ascending. The last is the most that it can give.
        tx_ma: The transmit current at each of those.
        rx_ma: The current while it listens.
        sleep_ua: The current while it sleeps.
        antenna_gain_db: What the stack takes off the EIRP to set the chip's output.
    """

    tx_dbm: list[float]
    tx_ma: list[float]
    rx_ma: float
    sleep_ua: float
    antenna_gain_db: float = 0.0

    def output_dbm(self, eirp_dbm: ArrayLike) -> NDArray[np.float64]:
        """Return the chip's output for an EIRP. As in LoRaMac-node, it is rounded down."""
        return np.floor(np.subtract(eirp_dbm, self.antenna_gain_db - _ROUNDING_DB))

    def transmit_ma(self, eirp_dbm: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the current at each EIRP: linear between the given outputs, and flat outside."""
        return np.interp(self.output_dbm(eirp_dbm), self.tx_dbm, self.tx_ma)


# The SX1261's transmit and receive currents are from Semtech's SWL2001. The rest are the commonly
# quoted data sheet figures.
CHIP_CURRENTS = {
    "sx1276": Currents(tx_dbm=[7, 13, 17, 20], tx_ma=[20, 29, 87, 120], rx_ma=9.9, sleep_ua=0.2),
    "sx1261": Currents(
        tx_dbm=[0, 10, 14, 15], tx_ma=[9.8, 18.5, 25.5, 32.5], rx_ma=4.6, sleep_ua=0.6
    ),
}
