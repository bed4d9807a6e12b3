"""The SNR that a real gateway needs, as a normal curve that a fit can integrate."""

import functools

import numpy as np

from netsim._lorawan.regions import MAX_PHY_BYTES, NOMINAL_SNR_DB, OVERHEAD_BYTES
from netsim._reception import chances_alone
from phymodel.gateway import DEFAULT_RECEIVER, Reception, receiver_record

_SIZE_STEP_BYTES = 4
_AROUND_NOMINAL_DB = np.arange(-9, 7, 0.25)  # The chance of decoding rises within this range.


def gateway_chip(sf: int) -> str:
    """Return the chip that a gateway is assumed to have, given that it has logged this SF."""
    return DEFAULT_RECEIVER if sf in receiver_record(DEFAULT_RECEIVER).sfs else "sx1302"


def decoding_curve(
    sf: int, payload_bytes: int, bandwidth_khz: int, coding_rate: str
) -> tuple[float, float]:
    """Return T and w in dB, such that a lone frame is decoded with the chance Φ((SNR − T) / w).

    Φ is the standard normal distribution function, and the SNR is as the `gateway_chip` reports it.
    Payloads within a few bytes of each other share a curve.
    """
    size_bytes = payload_bytes // _SIZE_STEP_BYTES * _SIZE_STEP_BYTES + _SIZE_STEP_BYTES // 2
    phy_bytes = min(size_bytes + OVERHEAD_BYTES, MAX_PHY_BYTES)
    return _moments(sf, phy_bytes, bandwidth_khz, coding_rate)


@functools.cache
def _moments(sf: int, phy_bytes: int, bandwidth_khz: int, coding_rate: str) -> tuple[float, float]:
    """Return the mean and the standard deviation of the SNR that a frame needs.

    The chance of decoding, as a function of the SNR, is the distribution function of that need.
    """
    snrs_db = NOMINAL_SNR_DB[sf] + _AROUND_NOMINAL_DB
    packet = {"sf": sf, "phy_bytes": phy_bytes, "bandwidth_hz": 1e3 * bandwidth_khz}
    chip = Reception(receiver=gateway_chip(sf), reported_snr=True)
    rises = np.diff(chances_alone(chip, snrs_db, **packet, coding_rate=coding_rate))
    between_db = (snrs_db[1:] + snrs_db[:-1]) / 2
    mean_db = np.average(between_db, weights=rises)
    return mean_db, np.average((between_db - mean_db) ** 2, weights=rises) ** 0.5
