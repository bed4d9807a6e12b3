"""Which devices a gateway can decode, and so will have heard before the run."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.schema import Propagation
from netsim._lorawan.regions import NOMINAL_SNR_DB, OVERHEAD_BYTES
from netsim._reception import NOMINAL_DB, PHYSICAL, Receiver
from netsim._world.deployment import Deployment
from phymodel.gateway import Reception, Stage

_CHANCE, _DEVIATIONS = 0.05, 1.645
"""A device is in range from about this chance a frame, which is so far into a normal tail."""
_TRIED_DB = np.arange(-8, 8, 0.1)  # Around the nominal SNR.
_PHY_BYTES = OVERHEAD_BYTES + 9


def in_range(deployment: Deployment, fleet: Sequence[Receiver]) -> NDArray[np.bool_]:
    """By device, at its first SF and full power. The rest may yet be heard in the run."""
    settings, paths = deployment.settings, deployment.paths
    least_db = np.array([_least_db(one, settings.reception.decoding) for one in fleet])
    sfs = np.repeat(deployment.devices["sf"].to_numpy(np.int8), paths.counts)
    needed_db = (least_db - _luck_db(settings.propagation)).astype(np.float32)
    decodable = paths.records["snr_db"] >= needed_db[paths.records["gateway"], sfs]
    return np.logical_or.reduceat(decodable, paths.counts.cumsum() - paths.counts)


def _least_db(receiver: Receiver, decoding: bool) -> NDArray[np.float64]:
    """By SF. The threshold rules stop at the nominal SNR, and a user's model is taken to."""
    if receiver.name not in PHYSICAL:
        return NOMINAL_DB
    decoding |= receiver.name == PHYSICAL[0]
    decoded_db = _decoded_db(receiver.name, receiver.synchronisation, decoding)
    return np.maximum(decoded_db, NOMINAL_DB - receiver.detection_margin_db)


@functools.cache
def _decoded_db(name: str, synchronisation: str, decoding: bool) -> NDArray[np.float64]:
    """By the shipped tables, as a user's own may not reach so far."""
    ideal = synchronisation == "ideal"
    reception = Reception(
        receiver=name, synchronisation=None if ideal else synchronisation, decoding=decoding
    )
    least_db, offsets = NOMINAL_DB.copy(), np.zeros(_TRIED_DB.size + 1, np.int64)
    for sf in NOMINAL_SNR_DB:
        snrs_db, chances = NOMINAL_DB[sf] + _TRIED_DB, np.ones(_TRIED_DB.size)
        alone: dict[str, Any] = {"offsets": offsets, "start": [], "end": [], "sir_db": []}
        for stage in [Stage.FRAME] if ideal else [Stage.PREAMBLE, Stage.FRAME]:
            chances *= 1 - reception.loss_chances(
                stage, sf=sf, phy_bytes=_PHY_BYTES, snr_db=snrs_db, **alone
            )
        least_db[sf] = snrs_db[np.argmax(chances >= _CHANCE)]
    return least_db


def _luck_db(propagation: Propagation) -> float:
    """What a lucky frame gains from fading."""
    rician = 1 / (1 + 10 ** (propagation.rician_k_db / 10))
    gains = {
        "none": 1.0,
        "rayleigh": -math.log(_CHANCE),
        "rician": (math.sqrt(1 - rician) + _DEVIATIONS * math.sqrt(rician / 2)) ** 2 + rician,
    }
    spread_db = propagation.by_frame_and_channel_db
    return math.hypot(10 * math.log10(gains[propagation.fading]), _DEVIATIONS * spread_db)
