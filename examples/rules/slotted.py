"""Slotted ALOHA: each device waits for the start of the next slot.

The tables assume that frames start at random offsets, which slotted frames do not. So this scenario
has the sample-level simulator judge every frame, under both rules.
"""

import math
import random

import netsim

PERIOD_S = 20
SLOT_S = 0.06  # A frame lasts 57 ms.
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
        # The process also waits 2 s for its receive windows. This gives both rules one load.
        "devices": {"count": 200, "period_s": PERIOD_S + 2},
        "reception.method": "waveform",
    }
)

if __name__ == "__main__":
    rule = netsim.Plugins(processes={"devices": slotted})
    for name, plugins in (("standard", None), ("slotted", rule)):
        pdr = netsim.run(SCENARIO, plugins=plugins).summary.pdr[0]
        print(f"{name:9} delivery {pdr:.3f}")
