"""Each device learns its SF from its ACKs, as a greedy bandit that now and then explores."""

import random

import netsim

PERIOD_S = 300
COST = {sf: 0.02 * 2 ** (sf - 8) for sf in range(7, 13)}  # Airtime is not free.


def learner(device: netsim.Device):
    rng, worth = random.Random(device.seed), dict.fromkeys(COST, 1.0)
    while True:
        yield device.env.timeout(rng.expovariate(1 / PERIOD_S))
        sf = rng.choice(list(worth)) if rng.random() < 0.03 else max(worth, key=worth.get)
        yield device.send(sf=sf)
        worth[sf] += 0.3 * (device.last.acknowledged - COST[sf] - worth[sf])


SCENARIO = netsim.Scenario(
    {
        "receivers": ["sx1301"],
        "duration_s": 30_000,
        "warmup_s": 15_000,
        "radio.duty_cycle_rule": "budget",
        "devices": {"count": 30, "radius_m": 6000, "period_s": PERIOD_S, "sf": "link_budget"},
        "devices.confirmed": True,
        "devices.retries": 0,
    }
)

if __name__ == "__main__":
    plugins = netsim.Plugins(processes={"devices": learner})
    for name, own in (("standard", None), ("learning", plugins)):
        row = netsim.run(SCENARIO, plugins=own).summary.iloc[0]
        print(f"{name:9} delivery {row.pdr:.3f}, {row.energy_per_device_j:.1f} J a device")
