"""Random numbers by address, not by order, and the fading that is drawn from them.

A draw is a hash of a *key* and a *counter*. So it is the same for every receiver and every batch
size, whatever else has happened in the run. `derive` makes a further key in the same way: a frame's
key comes from its device's, and that from the scenario's seed. The counters are listed here so that
no two purposes share one. A change to any of them changes every seeded result.
"""

import math

import numpy as np

from netsim._engine.records import MAX_ATTEMPTS, Record
from phymodel.runtime.compiled import inlined, subroutine
from phymodel.runtime.draws import split_mix

# Under a device's key. Its frames' keys count up from 0, as `frame_key` says.
TRAFFIC_PHASE = -1  # The phase of periodic traffic.
ARRIVALS = -2  # Message n of the run has the counter ARRIVALS − n.
BEFORE_RUN = -(2**40)  # Message n < 0, before the run, has the counter BEFORE_RUN + n.
START = -(2**44)  # The key for its steady start.
SESSION_KEY = -(2**45)  # The key of its session at the server.
CHANNELS = -(2**47)  # The key for its paths' deviations by channel.
# Only a user's process senses the channel, and only built-in devices start with a queue.
CARRIER_SENSE = CLASS_C_QUEUE = -(2**46)

# Under a frame's key, which its reply shares. These four go through `at_gateway`.
UPLINK_FADE, DOWNLINK_FADE, VERDICT, WAVEFORM = 0, 4, 8, 9
_PER_GATEWAY = 10
CHANNEL_CHOICE, RETRY_WAIT = -1, -2
PREAMBLE_VERDICTS = -3  # The key for acquisition, whose counter is the gateway's key.
DOWNLINK_VERDICTS = -4  # A downlink's stage s has the counter DOWNLINK_VERDICTS − s.
MEASURED_UPLINK, MEASURED_DOWNLINK = -16, -17  # The keys for `measured_link_draw`.

_DEEPEST_FADE = 1e-30  # As a power gain. It keeps the logarithm finite.


@inlined
def derive(key: int, counter: int) -> int:
    """Return a further key, of 63 bits."""
    return np.int64(split_mix(key, counter) >> np.uint64(1))  # type: ignore[return-value]


@inlined
def frame_key(device_key: int, message: int, attempt: int) -> int:
    """Return the key of one attempt at one of a device's messages."""
    return derive(device_key, message * MAX_ATTEMPTS + attempt)


@inlined
def at_gateway(gateway_key: int, purpose: int) -> int:
    """Return the counter, under a frame's key, for one purpose at one gateway."""
    return gateway_key * _PER_GATEWAY + purpose


@inlined
def uniform(key: int, counter: int) -> float:
    """Draw a number strictly between 0 and 1, from the top 52 bits of a derived key."""
    return ((derive(key, counter) >> 11) + 0.5) / 2.0**52


@inlined
def normal(key: int, counter: int) -> float:
    """Draw a standard normal number by the method of Box and Muller. It uses two counters."""
    radius = math.sqrt(-2 * math.log(uniform(key, counter)))
    return radius * math.cos(2 * math.pi * uniform(key, counter + 1))


@subroutine
def channel_db(rules: Record, device_key: int, gateway_key: int, frequency_mhz: float) -> float:
    """Draw a path's lasting deviation on one frequency, which is the same in both directions."""
    if rules["channel_spread_db"] == 0:
        return 0.0
    path_key = derive(derive(device_key, CHANNELS), gateway_key)
    frequency_khz = round(1e3 * frequency_mhz)
    return rules["channel_spread_db"] * normal(path_key, 2 * frequency_khz)


@subroutine
def fade_db(rules: Record, key: int, counter: int) -> float:
    """Draw one frame's deviation from its path's mean SNR. It uses four counters.

    It is a normal term in dB, plus Rician fading, whose power gain is

        |√(1 − s) + √P·exp(jθ)|² = (1 − s) + P + 2·√((1 − s)·P)·cos θ.

    Here s is the share of the power that is scattered, which is 1 for Rayleigh fading. P is
    exponential with the mean s, and θ is uniform.
    """
    level_db = 0.0
    if rules["spread_db"] > 0:
        level_db = rules["spread_db"] * normal(key, counter)
    if rules["scattered"] > 0:
        steady = 1 - rules["scattered"]
        scattered = -rules["scattered"] * math.log(uniform(key, counter + 2))
        angle = 2 * math.pi * uniform(key, counter + 3)
        gain = steady + scattered + 2 * math.sqrt(steady * scattered) * math.cos(angle)
        level_db += 10 * math.log10(max(gain, _DEEPEST_FADE))
    return level_db


@subroutine
def measured_link_draw(
    traits: Record, frame_key: int, direction: int, gateway_key: int
) -> tuple[float, bool]:
    """Draw a frame's deviation in dB on a measured link, and whether it is lost whatever its SNR.

    That loss may strike all of the device's links at once, or this one alone. A reply has its
    uplink's key, so `direction`, MEASURED_UPLINK or MEASURED_DOWNLINK, keeps their draws apart.
    """
    key, counter = derive(frame_key, direction), 3 * gateway_key
    lost_everywhere = uniform(key, -1) < traits["shared_loss"]
    lost_here = uniform(key, counter + 2) < traits["loss"]
    return traits["spread_db"] * normal(key, counter), lost_everywhere or lost_here
