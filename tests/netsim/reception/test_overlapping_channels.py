"""Channels of different bandwidths that overlap, as in the regions' own plans."""

import numpy as np
import pytest

import netsim
import phymodel


def test_the_stock_plan_of_au915_runs():
    groups = {"slow": {"count": 20}, "fast": {"count": 5, "sf": 8, "bandwidth_khz": 500}}
    scenario = netsim.Scenario({"receivers": ["sx1301"], "radio.region": "AU915", "groups": groups})
    assert netsim.run(scenario).groups["pdr"].min() > 0.5


@pytest.mark.parametrize(
    ("region", "narrow_mhz", "wide"),
    [("EU868", [868.3], (7, 250, 868.3)), ("AU915", [917.4, 917.6], (8, 500, 917.5))],
)
def test_they_interfere_as_in_the_radio(traced, region, narrow_mhz, wide):
    """The powers lie far apart, so that few outcomes hang on a draw."""

    def process(device):
        rng = np.random.default_rng(device.seed)
        while True:
            yield device.env.timeout(rng.exponential(0.4))
            narrow = device.index < 2
            mhz = float(rng.choice(narrow_mhz)) if narrow else wide[2]
            device.transmit(channel_mhz=mhz, power_dbm=-40 * int(rng.integers(2)))

    groups = {
        "narrow": {"count": 2, "channels_mhz": narrow_mhz},
        "wide": {"count": 2, "sf": wide[0], "bandwidth_khz": wide[1], "channels_mhz": [wide[2]]},
    }
    keys = {"propagation": {"model": "fixed_snr", "snr_db": 70}, "radio.region": region}
    scenario = netsim.Scenario(keys | {"receivers": ["sx1301"], "duration_s": 30, "groups": groups})
    _, trace = traced(scenario, processes=dict.fromkeys(groups, process))

    def by_radio(rows):
        radio = phymodel.GatewayRadio(wide_demodulators=1)
        frames = [
            phymodel.Transmission(
                start_s=f.start_s,
                end_s=f.end_s,
                rssi_dbm=f.snr_db - 138 + 10 * np.log10(f.bandwidth_khz),
                sf=f.sf,
                bandwidth_hz=1e3 * f.bandwidth_khz,
                frequency_hz=1e6 * f.frequency_mhz,
            )
            for f in rows.itertuples()
        ]
        return [radio.outcome(one) for one in [radio.hear(frame) for frame in frames]]

    narrow = trace[trace["bandwidth_khz"] == 125]
    assert np.mean(trace["outcome"] == by_radio(trace)) > 0.985
    assert np.mean(narrow["outcome"] == by_radio(narrow)) < 0.97  # The wide ones do matter.
