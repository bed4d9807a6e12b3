"""Each device learns its SF from its ACKs.

It keeps a running score for each SF: 1 for an ACK, less the cost of that SF's airtime. It mostly
sends at the SF with the best score, and now and then at a random one (an epsilon-greedy bandit).
"""

import random

import netsim

PERIOD_S = 300
AIRTIME_COST = {sf: 0.02 * 2 ** (sf - 8) for sf in range(7, 13)}  # Airtime doubles with each SF.
EXPLORING_SHARE = 0.03
LEARNING_RATE = 0.3


def learner(device: netsim.Device):
    rng = random.Random(device.seed)
    scores = dict.fromkeys(AIRTIME_COST, 1.0)
    while True:
        yield device.env.timeout(rng.expovariate(1 / PERIOD_S))
        explores = rng.random() < EXPLORING_SHARE
        sf = rng.choice(list(scores)) if explores else max(scores, key=scores.get)
        yield device.send(sf=sf)
        reward = (1 if device.last.acknowledged else 0) - AIRTIME_COST[sf]
        scores[sf] += LEARNING_RATE * (reward - scores[sf])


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
    rule = netsim.Plugins(processes={"devices": learner})
    for name, plugins in (("standard", None), ("learning", rule)):
        row = netsim.run(SCENARIO, plugins=plugins).summary.iloc[0]
        print(f"{name:9} delivery {row.pdr:.3f}, {row.energy_per_device_j:.1f} J a device")
