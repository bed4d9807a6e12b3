"""An ADR rule of your own: by the mean SNR in place of the best, which fading makes too hopeful."""

import statistics

import netsim


def chirpstack(now: netsim.History, summary=max) -> netsim.Setting:
    """The built-in rule: each 3 dB of margin lowers the SF by one, and then the power by 2 dB."""
    steps = int((summary(now.snr_db) - (10 - 2.5 * now.sf) - 10) / 3)
    if steps < 0 and len(now.snr_db) < 20:
        steps = 0
    faster = max(min(steps, now.sf - now.min_sf), 0)
    power_dbm = now.power_dbm - 2 * (steps - faster)
    return netsim.Setting(
        now.sf - faster, min(max(power_dbm, now.min_power_dbm), now.max_power_dbm)
    )


def by_the_mean(now: netsim.History) -> netsim.Setting | None:
    return chirpstack(now, statistics.fmean) if len(now.snr_db) >= 10 else None


SCENARIO = netsim.Scenario(
    {
        "receivers": ["sx1301"],
        "duration_s": 60_000,
        "warmup_s": 30_000,
        "devices": {"count": 100, "sf": "adr", "radius_m": 3000},
        "propagation.fading": "rayleigh",
    }
)

if __name__ == "__main__":
    for name, rule in (("standard", None), ("by the mean", by_the_mean)):
        row = netsim.run(SCENARIO, plugins=netsim.Plugins(adr=rule)).summary.iloc[0]
        print(f"{name:12} delivery {row.pdr:.3f}, {row.energy_per_device_j:.1f} J a device")
