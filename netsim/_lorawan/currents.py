"""What a device's radio draws from its battery."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netsim._inputs.schema import Settings
from netsim._lorawan.regions import REGIONS


class Currents(NamedTuple):
    """`tx_dbm` are outputs of the chip, and the last is the most that it can give."""

    tx_dbm: list[float]
    tx_ma: list[float]
    rx_ma: float
    sleep_ua: float
    antenna_gain_db: float = 0.0

    @classmethod
    def of(cls, settings: Settings) -> Self:
        own = {"antenna_gain_db": REGIONS[settings.radio.region].antenna_gain_db}
        own |= settings.energy.model_dump(include=set(cls._fields), exclude_none=True)
        chip = _CHIPS[settings.energy.chip]
        given = settings.energy.tx_ma or settings.energy.tx_dbm or ()
        if settings.energy.chip == "sx1261" and len(given) == 3:  # They leave out its 15 dBm.
            chip = chip._replace(tx_dbm=chip.tx_dbm[:3], tx_ma=chip.tx_ma[:3])
        currents = cls(*chip)._replace(**own)  # type: ignore[arg-type]
        if len(currents.tx_dbm) != len(currents.tx_ma):
            raise ValueError("energy.tx_ma must have one current for each of energy.tx_dbm")
        if (np.diff(currents.tx_dbm) <= 0).any():
            raise ValueError(f"energy.tx_dbm must rise, got {currents.tx_dbm}")
        return currents

    def output_dbm(self, eirp_dbm: ArrayLike) -> NDArray[np.float64]:
        """What the stack asks of the chip: as in LoRaMac-node, it is rounded down."""
        return np.floor(np.subtract(eirp_dbm, self.antenna_gain_db - 1e-9))

    def transmit_ma(self, eirp_dbm: NDArray[np.float64]) -> NDArray[np.float64]:
        """Linear between the given outputs, and flat outside them."""
        return np.interp(self.output_dbm(eirp_dbm), self.tx_dbm, self.tx_ma)


# The SX1261's transmit and receive currents are from Semtech's SWL2001. The rest are the commonly
# quoted data sheet figures.
_CHIPS = {
    "sx1276": Currents([7, 13, 17, 20], [20, 29, 87, 120], 9.9, 0.2),
    "sx1261": Currents([0, 10, 14, 15], [9.8, 18.5, 25.5, 32.5], 4.6, 0.6),
}
