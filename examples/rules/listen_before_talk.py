"""Listen before talk: non-persistent CSMA, which waits a random time if the channel is busy."""

import random

import netsim

PERIOD_S = 12


def listen_before_talk(device: netsim.Device):
    rng = random.Random(device.seed)
    while True:
        yield device.env.timeout(rng.expovariate(1 / PERIOD_S))
        while device.channel_busy():
            yield device.env.timeout(rng.uniform(0, 0.5))
        yield device.send()


SCENARIO = netsim.Scenario(
    {
        "receivers": ["sx1301"],
        "duration_s": 300,
        "radio": {"channels_mhz": [868.1], "duty_cycle": False},
        # The process also waits 2 s for its receive windows. This gives both rules one load.
        "devices": {"count": 100, "period_s": PERIOD_S + 2},
    }
)

if __name__ == "__main__":
    rule = netsim.Plugins(processes={"devices": listen_before_talk})
    for radius_m in (1000, 3500):  # In the wider cell, many devices cannot hear each other.
        cell = SCENARIO.replace({"devices.radius_m": radius_m})
        for name, plugins in (("standard", None), ("listening", rule)):
            pdr = netsim.run(cell, plugins=plugins).summary.pdr[0]
            print(f"{radius_m} m, {name:10} delivery {pdr:.3f}")
