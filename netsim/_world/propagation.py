"""The median path loss by log-distance or Okumura-Hata, and the thermal noise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsim._inputs.schema import Propagation
from netsim._types import Floats


class Links(NamedTuple):
    """The geometry of some links, which a user's `Plugins.path_loss` turns into a loss in dB.

    The rows are some of the devices, and the columns are the gateways. The arrays broadcast against
    each other, and the function returns the shape of `distance_m`, or one number for all links.
    Coordinates are metres east (x) and north (y) on the scenario's map. For carrier sense there is
    one column, in which the device that listens stands in for a gateway.

    Attributes:
        distance_m: The distance along the ground, at least 1 m, of shape (devices, gateways).
        device_x_m, device_y_m: The devices' places, of shape (devices, 1).
        gateway_x_m, gateway_y_m: The gateways' places, of shape (gateways,).
        gateway_height_m: The height of each gateway's antenna, of shape (gateways,).
        frequency_mhz: The mean frequency of the scenario's channels.

    Source:
        docs/own-rules.md shows a path loss of one's own in a run.

    Example:
        >>> import numpy as np
        >>> import netsim
        >>> def free_space_db(links: netsim.Links) -> np.ndarray:
        ...     return 20 * np.log10(links.distance_m * links.frequency_mhz) - 27.55
        >>> ring = {"devices.count": 1, "devices.inner_radius_m": 999, "devices.radius_m": 1000}
        >>> plugins = netsim.Plugins(path_loss=free_space_db)
        >>> results = netsim.run(netsim.Scenario(ring), plugins=plugins)
        >>> round(results.devices["link_snr_db"][0])  # 14 dBm − 91 dB, over a noise of −117 dBm.
        40
    """

    distance_m: Floats
    device_x_m: Floats
    device_y_m: Floats
    gateway_x_m: Floats
    gateway_y_m: Floats
    gateway_height_m: Floats
    frequency_mhz: float


PathLoss = Callable[[Links], ArrayLike]


def thermal_noise_dbm(bandwidth_hz: float) -> float:
    """The noise power kTB at 290 K, before a receiver's noise figure: −174 + 10 log₁₀(B / Hz)."""
    return -174 + 10 * math.log10(bandwidth_hz)


def path_loss_db(model: Propagation, links: Links) -> Floats:
    """The median path loss of each link, in dB, in the shape of `links.distance_m`.

    The model is `_okumura_hata_db`, or else the log-distance law

        L(d) = L₀ + 10 n log₁₀(d / d₀),

    with L₀ = `reference_loss_db`, d₀ = `reference_m` and n = `exponent`. The law knows nothing of
    frequency or height, so it holds only for the band, masts and terrain that its three numbers
    were fitted to. The defaults, 7.7 dB, 1 m and 3.76, are those of the ns-3 lorawan module.
    """
    if model.model == "okumura_hata":
        return _okumura_hata_db(model, links)
    at_1_m_db = model.reference_loss_db - 10 * model.exponent * math.log10(model.reference_m)
    return np.log10(links.distance_m) * (10 * model.exponent) + at_1_m_db


def _okumura_hata_db(model: Propagation, links: Links) -> Floats:
    """Hata's formulas for Okumura's measurements, with the loss in free space as a lower bound.

    With f in MHz, d in km, the gateway's height h_b and the device's h_m in m, and log = log₁₀,

        L = 69.55 + 26.16 log f − 13.82 log h_b − a(h_m) + (44.9 − 6.55 log h_b) log d − C.

        environment  a(h_m)                                     C
        large_city   3.2 (log(11.75 h_m))² − 4.97               0
        urban        (1.1 log f − 0.7) h_m − (1.56 log f − 0.8) 0
        suburban     as urban                                   2 (log(f / 28))² + 5.4
        rural        as urban                                   4.78 (log f)² − 18.33 log f + 40.94

    They hold for f from 150 to 1,500 MHz (from 400 MHz in a large city), d from 1 to 20 km, h_b
    from 30 to 200 m and h_m from 1 to 10 m, and are extrapolated beyond that. Close to the mast
    they can give less loss than free space. So the result is at least that of Friis's formula,
    20 log r + 20 log f − 27.55, where r is the straight line between the antennas in m.

    Source: M. Hata, "Empirical formula for propagation loss in land mobile radio services", IEEE
    Transactions on Vehicular Technology 29(3), 1980.
    """
    log_f, log_height = math.log10(links.frequency_mhz), np.log10(links.gateway_height_m)
    if model.environment == "large_city":
        device_db = 3.2 * math.log10(11.75 * model.device_height_m) ** 2 - 4.97
    else:
        device_db = (1.1 * log_f - 0.7) * model.device_height_m - (1.56 * log_f - 0.8)
    terrain_db = {
        "suburban": 2 * math.log10(links.frequency_mhz / 28) ** 2 + 5.4,
        "rural": 4.78 * log_f**2 - 18.33 * log_f + 40.94,
    }.get(model.environment, 0.0)
    at_1_km_db = 69.55 + 26.16 * log_f - 13.82 * log_height - device_db - terrain_db
    hata_db = at_1_km_db + (44.9 - 6.55 * log_height) * np.log10(links.distance_m / 1e3)
    slant_m = np.hypot(links.distance_m, links.gateway_height_m - model.device_height_m)
    free_space_db = 20 * np.log10(slant_m) + 20 * log_f - 27.55
    return np.maximum(hata_db, free_space_db)
