"""An ADR rule of your own, which goes by the mean SNR of the last messages.

The built-in rule goes by their best SNR. Under fading that is a lucky frame's, so it chooses SFs
that are too fast.
"""

import statistics

import netsim

MARGIN_DB = 10  # The default of radio.adr_margin_db.


def chirpstack(history: netsim.History, summarise=max) -> netsim.Setting:
    """The built-in rule: each 3 dB of margin lowers the SF by one, and then the power by 2 dB."""
    nominal_snr_db = 10 - 2.5 * history.sf
    steps = int((summarise(history.snr_db) - nominal_snr_db - MARGIN_DB) / 3)
    if steps < 0 and len(history.snr_db) < 20:  # Only a full history raises the power.
        steps = 0
    sf_steps = max(min(steps, history.sf - history.min_sf), 0)
    power_dbm = history.power_dbm - 2 * (steps - sf_steps)
    power_dbm = min(max(power_dbm, history.min_power_dbm), history.max_power_dbm)
    return netsim.Setting(history.sf - sf_steps, power_dbm)


def by_the_mean(history: netsim.History) -> netsim.Setting | None:
    """The same rule on the mean SNR, once there are ten messages to average."""
    if len(history.snr_db) < 10:
        return None
    return chirpstack(history, statistics.fmean)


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
