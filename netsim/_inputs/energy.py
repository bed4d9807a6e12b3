"""The currents that a scenario's devices draw."""

import numpy as np

from netsim._inputs.schema import Settings
from netsim._lorawan.currents import CHIP_CURRENTS, Currents
from netsim._lorawan.regions import REGIONS


def currents_of(settings: Settings) -> Currents:
    """Return the currents of `energy.chip`, with any that the scenario gives in their place."""
    own = {"antenna_gain_db": REGIONS[settings.radio.region].antenna_gain_db}
    own |= settings.energy.model_dump(include=set(Currents._fields), exclude_none=True)
    chip = CHIP_CURRENTS[settings.energy.chip]
    given = settings.energy.tx_ma or settings.energy.tx_dbm or ()
    # Three values for the SX1261 go with its 0, 10 and 14 dBm, and leave out its 15 dBm.
    if settings.energy.chip == "sx1261" and len(given) == 3:
        chip = chip._replace(tx_dbm=chip.tx_dbm[:3], tx_ma=chip.tx_ma[:3])
    currents = chip._replace(**own)  # type: ignore[arg-type]
    if len(currents.tx_dbm) != len(currents.tx_ma):
        raise ValueError("energy.tx_ma must have one current for each of energy.tx_dbm")
    if (np.diff(currents.tx_dbm) <= 0).any():
        raise ValueError(f"energy.tx_dbm must rise, got {currents.tx_dbm}")
    return currents
