"""Slotted ALOHA. The tables assume random offsets, so the waveform judges both rules here."""

import math
import random

import netsim

PERIOD_S, SLOT_S = 20, 0.06  # A frame lasts 57 ms.
CLOCK_ERROR_S = 0.001


def slotted(device: netsim.Device):
    rng, env = random.Random(device.seed), device.env
    while True:
        slot = math.ceil((env.now + rng.expovariate(1 / PERIOD_S)) / SLOT_S)
        yield env.timeout(slot * SLOT_S + rng.uniform(0, CLOCK_ERROR_S) - env.now)
        yield device.send()


SCENARIO = netsim.Scenario(
    {
        "receivers": ["sx1301"],
        "duration_s": 100,
        "radio": {"channels_mhz": [868.1], "duty_cycle": False},
        "devices": {"count": 200, "period_s": PERIOD_S + 2},  # A send takes 2 s, with its windows.
        "reception.method": "waveform",
    }
)

if __name__ == "__main__":
    plugins = netsim.Plugins(processes={"devices": slotted})
    for name, own in (("standard", None), ("slotted", plugins)):
        print(f"{name:9} delivery {netsim.run(SCENARIO, plugins=own).summary.pdr[0]:.3f}")
