"""Random numbers by address, not by order.

A draw depends only on a key and a counter. So it is the same for every receiver and every batch
size, whatever else has happened in the run.
"""

import math

import numpy as np

from netsim._engine.records import Record
from phymodel.runtime.compiled import inlined, subroutine
from phymodel.runtime.draws import split_mix

# The counters under a frame's key: these, plus PER_GATEWAY times the gateway's own key.
UPLINK_FADE, DOWNLINK_FADE, VERDICT, WAVEFORM = 0, 4, 8, 9
PER_GATEWAY = 10
PREAMBLE_VERDICTS = -3
"""Under a frame's key, the key of its draws for acquisition, one for each gateway's key."""
AT_THE_DEVICE = -4
"""Under a downlink's key, down from here: the draws for its stages."""
MEASURED_UPLINK, MEASURED_DOWNLINK = -16, -17
"""Under a frame's key, the keys of its draws on measured links, and of its reply's."""
BEFORE_RUN, START, SESSION, CHANNELS = -(2**40), -(2**44), -(2**45), -(2**47)
"""Under a device's key: the counters before the run, and the keys of its start, its session and
its links' channels."""
CLASS_C_QUEUE = -(2**46)


@inlined
def derive(key: int, counter: int) -> int:
    """A further key, of 63 bits."""
    return np.int64(split_mix(key, counter) >> np.uint64(1))  # type: ignore[return-value]


@inlined
def uniform(key: int, counter: int) -> float:
    """Strictly between 0 and 1."""
    return ((derive(key, counter) >> 11) + 0.5) / 2.0**52


@inlined
def normal(key: int, counter: int) -> float:
    """By Box and Muller. It uses two counters."""
    radius = math.sqrt(-2 * math.log(uniform(key, counter)))
    return radius * math.cos(2 * math.pi * uniform(key, counter + 1))


@subroutine
def channel_db(rules: Record, device_key: int, gateway_key: int, frequency_mhz: float) -> float:
    """A link's lasting deviation on one frequency, which is the same both ways."""
    if rules["channel_spread_db"] == 0:
        return 0.0
    link_key = derive(derive(device_key, CHANNELS), gateway_key)
    return rules["channel_spread_db"] * normal(link_key, 2 * round(1e3 * frequency_mhz))


@subroutine
def fade_db(rules: Record, key: int, counter: int) -> float:
    """One frame's deviation from its link's SNR. It uses four counters."""
    level_db = 0.0
    if rules["spread_db"] > 0:
        level_db = rules["spread_db"] * normal(key, counter)
    if rules["scattered"] > 0:
        steady = 1 - rules["scattered"]
        scattered = -rules["scattered"] * math.log(uniform(key, counter + 2))
        beat = 2 * math.sqrt(steady * scattered) * math.cos(2 * math.pi * uniform(key, counter + 3))
        level_db += 10 * math.log10(max(steady + scattered + beat, 1e-30))
    return level_db


@subroutine
def measured_link_draw(
    traits: Record, frame_key: int, direction: int, gateway_key: int
) -> tuple[float, bool]:
    """A frame's deviation in dB on a measured link, and whether it is lost whatever its SNR.

    A reply has its uplink's key, so the `direction` keeps their draws apart.
    """
    key = derive(frame_key, direction)
    everywhere = uniform(key, -1) < traits["shared_loss"]
    here = uniform(key, 3 * gateway_key + 2) < traits["loss"]
    return traits["spread_db"] * normal(key, 3 * gateway_key), everywhere or here
