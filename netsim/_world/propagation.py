"""Median path loss."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsim._inputs.schema import Propagation
from netsim._types import Floats


class Links(NamedTuple):
    """Links from some devices, the rows, to all gateways, the columns. The arrays broadcast.

    `distance_m` is along the ground, and at least 1. `frequency_mhz` is the mean of the channels.
    For carrier sense there is one column: the device that listens stands in for a gateway.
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
    if model.model == "okumura_hata":
        return _okumura_hata_db(model, links)
    at_1_m = model.reference_loss_db - 10 * model.exponent * math.log10(model.reference_m)
    return np.log10(links.distance_m) * (10 * model.exponent) + at_1_m


def _okumura_hata_db(model: Propagation, links: Links) -> Floats:
    """Hata's formulas. He fitted them from 1 km on; nearer, free space is the floor."""
    log_f, log_height = math.log10(links.frequency_mhz), np.log10(links.gateway_height_m)
    if model.environment == "large_city":
        device_db = 3.2 * math.log10(11.75 * model.device_height_m) ** 2 - 4.97
    else:
        device_db = (1.1 * log_f - 0.7) * model.device_height_m - (1.56 * log_f - 0.8)
    open_db = {
        "suburban": 2 * math.log10(links.frequency_mhz / 28) ** 2 + 5.4,
        "rural": 4.78 * log_f**2 - 18.33 * log_f + 40.94,
    }.get(model.environment, 0.0)
    at_1_km = 69.55 + 26.16 * log_f - 13.82 * log_height - device_db - open_db
    hata = at_1_km + (44.9 - 6.55 * log_height) * np.log10(links.distance_m / 1e3)
    slant_m = np.hypot(links.distance_m, links.gateway_height_m - model.device_height_m)
    return np.maximum(hata, 20 * np.log10(slant_m) + 20 * log_f - 27.55)
