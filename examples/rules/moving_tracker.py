"""A tracker that drives to and fro, and picks its SF by its distance from the gateway."""

import functools
import math
import random

import netsim


def tracker(device: netsim.Device, *, choose_sf: bool):
    rng = random.Random(device.seed)
    phase = rng.uniform(0, 2 * math.pi)
    while True:
        yield device.env.timeout(rng.uniform(200, 400))
        device.x_m = 7000 * math.sin(phase + device.env.now / 600)  # Up to 12 m/s.
        if choose_sf:  # One SF more for each 1,200 m from the gateway, which stands at 0, 0.
            device.sf = min(7 + int(math.hypot(device.x_m, device.y_m) / 1200), 12)
        yield device.send()


SCENARIO = netsim.Scenario(
    {
        "receivers": ["sx1301"],
        "duration_s": 20_000,
        "warmup_s": 8000,
        "devices": {"count": 20, "radius_m": 500, "period_s": 300},
        "propagation.shadowing_db": 6,
    }
)

if __name__ == "__main__":
    for name, sf in (("standard ADR", "adr"), ("by distance", 7)):
        process = functools.partial(tracker, choose_sf=sf != "adr")
        plugins = netsim.Plugins(processes={"devices": process})
        results = netsim.run(SCENARIO.replace({"devices.sf": sf}), plugins=plugins)
        print(f"{name:12} delivery {results.summary.pdr[0]:.3f}")
