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
        "devices": {"count": 100, "period_s": PERIOD_S + 2},  # A send takes 2 s, with its windows.
    }
)

if __name__ == "__main__":
    plugins = netsim.Plugins(processes={"devices": listen_before_talk})
    for radius_m in (1000, 3500):  # In the wider cell, many devices cannot hear each other.
        cell = SCENARIO.replace({"devices.radius_m": radius_m})
        for name, own in (("standard", None), ("listening", plugins)):
            pdr = netsim.run(cell, plugins=own).summary.pdr[0]
            print(f"{radius_m} m, {name:10} delivery {pdr:.3f}")
