"""Every key of the schema changes a fitted network's results, or the user is told why not."""

from pathlib import Path

import pandas as pd
import pytest

import netsim
from netsim._inputs.measured.network import Network, write_network
from netsim._inputs.schema import Group, Section, Settings

# Far more traffic than the duty cycle allows, on links near their thresholds, so that any rule
# which a key changes has frames to act on.
PLAIN = {
    "propagation": {"model": "measured", "file": "network.parquet"},
    "receivers": ["sx1301"],
    "duration_s": 60,
}
ANSWERED = PLAIN | {
    "receivers": ["coherent"],
    "duration_s": 1500,
    "devices": {"count": 24, "confirmed": True, "sf": "adr", "downlink_period_s": 200},
    "devices.traffic": "periodic",
    "propagation.fading": "rician",
    "energy.battery_mah": 2000,
}
SCENARIOS = {"plain": PLAIN, "answered": ANSWERED}

READING = {
    "file": "places.csv",
    "crs": "EPSG:32632",
    "encoding": "cp1252",
    "sheet": "Sites",
    "columns": {"name": "name"},
    "skip_unplaced": True,
    "within": {"x_m": 0, "y_m": 0, "radius_m": 10},
}
TRIED = {
    "": {
        "format_version": 2,
        "seed": 2,
        "duration_s": 50,
        "warmup_s": 10,
        "receivers": ["aloha"],
    },
    "radio": {
        "region": "US915",
        "channels_mhz": [868.1],
        "duty_cycle": False,
        "duty_cycle_rule": "budget",
        "dwell_time": True,
        "coding_rate": "4/8",
        "adr_margin_db": 0,
        "rx1_delay_s": 15,
        "rx2_sf": 9,
        "rx2_mhz": 868.1,
        "answer_repeats": False,
    },
    "devices": READING
    | {
        "count": 5,
        "growth": 2,
        "placement": "around_gateways",
        "centre": {"x_m": 5, "y_m": 5},
        "radius_m": 10,
        "inner_radius_m": 10,
        "traffic": {"plain": "periodic", "answered": "poisson"},
        "period_s": 100,
        "jitter_s": 2,
        "when_busy": "drop",
        "payload_bytes": 9,  # This and the next few are the defaults, and not what the log had.
        "sf": 7,
        "confirmed": {"plain": True, "answered": False},
        "retries": 0,
        "nb_trans": 2,
        "initial_sf": 10,
        "min_sf": 9,
        "max_sf": 7,
        "link_margin_db": 0,
        "bandwidth_khz": 250,
        "channels_mhz": [868.1],
        "power_dbm": 10,
        "extra_loss_db": 3,
        "crystal_ppm": 0,
        "noise_figure_db": 20,
        "receiver": "sx1276",
        "device_class": "C",
        "downlink_period_s": 20,
        "downlink_bytes": 40,
    },
    "gateways": READING
    | {
        "phase_std_rad": 0.4,
        "noise_figure_db": 9,
        "demodulators": 1,
        "extra_demodulators": 8,
        "wide_demodulators": 2,
        "antenna_gain_db": 3,
        "height_m": 60,
        "count": 3,
        "radius_m": 10,
        "sites": [{"name": name, "x_m": 0, "y_m": 9} for name in ("roof", "mast")],
        "without": ["roof"],
        "power_dbm": 0,
        "rx2_power_dbm": -10,
        "duty_cycle": False,
    },
    "propagation": {
        "model": "fixed_snr",
        "file": "places.csv",
        "exponent": 2,
        "reference_loss_db": 30,
        "reference_m": 10,
        "environment": "rural",
        "device_height_m": 3,
        "snr_db": 0,
        "spread_db": 3,
        "shadowing_db": 6,
        "fading": "rayleigh",
        "rician_k_db": 0,
        "channel_spread_db": 3,
        "frame_spread_db": 3,
    },
    "reception": {
        "method": "waveform",
        "tables": str(Path(__file__).parents[2] / "data" / "table_v2.parquet"),
        "decoding": False,
        "synchronisation": "single",
        "takeover_symbols": 32,
        "sync_symbols": 12,
        "detection_margin_db": 0,
    },
    "energy": {
        "chip": "sx1261",
        "supply_v": 2,
        "tx_dbm": [0, 20],
        "tx_ma": [10, 100],
        "rx_ma": 1,
        "sleep_ua": 100,
        "antenna_gain_db": -5,
        "battery_mah": 1000,
        "other_ua": 50,
    },
    "groups.devices": {"share": 0.5},
}
"""By table, a value for each key. One that differs between the `SCENARIOS` goes by their names."""

BESIDE = {
    "energy.tx_dbm": {"energy.tx_dbm": [0, 10], "energy.tx_ma": [10, 100]},
    "energy.tx_ma": {"energy.tx_dbm": [0, 20], "energy.tx_ma": [10, 20]},
    "gateways.extra_demodulators": {"gateways.demodulators": 1},
    "devices.crystal_ppm": {"devices.count": 300, "duration_s": 60},
    "reception.takeover_symbols": {"devices.count": 300, "duration_s": 60},
    "reception.method": {"devices.count": 12, "duration_s": 60},
}
"""What a key needs beside it: another key, or a load under which its effect shows."""

REFUSED = {
    "format_version": "format_version is 2",
    "radio.region": "radio.channels_mhz, which is not set and so comes from network.parquet",
    "radio.dwell_time": "radio.dwell_time must be false",
    "devices.file": "devices.file: a log cannot tell",
    "propagation.file": "places.csv is not a network",
    "reception.tables": "reception.tables: these tables do not cover",
}


def schema_keys():
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, Section):
            yield from (f"{name}.{key}" for key in type(field.default).model_fields)
        elif name != "groups":
            yield name
    for key in Group.model_fields.keys() - TRIED["devices"].keys():
        yield f"groups.devices.{key}"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("fitted"), {}
    links = pd.DataFrame(
        {"device": f"d{n}", "gateway": gateway, "sf": 7 + n % 2, "snr_db": snr_db + n % 6 * 3}
        for n in range(60)
        for gateway, snr_db in (("roof", -10.0), ("mast", -13.0))
    ).assign(group="devices", bandwidth_khz=125, payload_bytes=20, period_s=8.0, spread_db=2.0)
    links = links.assign(loss=0.05, shared_loss=0.05, threshold_db=0.5)
    shares = {"share_868.1_mhz": 0.7, "share_868.3_mhz": 0.3}
    write_network(folder / "network.parquet", Network(links.assign(**shares), 14.0))
    (folder / "places.csv").write_text("name,x_m,y_m\nroof,0,9\nmast,5,5\n")

    def run(scenario, keys):
        if (name := repr((scenario, keys))) not in runs:
            runs[name] = netsim.run(
                netsim.Scenario(SCENARIOS[scenario], folder=folder).replace(keys)
            )
        return runs[name]

    return run


@pytest.mark.parametrize("key", list(schema_keys()))
@pytest.mark.parametrize("scenario", ["plain", pytest.param("answered", marks=pytest.mark.slow)])
def test_a_key_acts_or_the_user_is_told(run, scenario, key):
    table, _, name = key.rpartition(".")
    assert name in TRIED[table], f"{key} is new: give it a value in TRIED"
    value, beside = TRIED[table][name], BESIDE.get(key, {})
    value = value.get(scenario, value) if isinstance(value, dict) else value
    if key in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[key]):
            run(scenario, {key: value})
        return
    before, after = run(scenario, beside), run(scenario, beside | {key: value})
    # A table's own column for the key, such as a gateway's height, is no effect.
    acts = not after.summary.equals(before.summary)
    notes = [note for note in after.metadata["notes"] if note.startswith(key)]
    assert acts or notes
    assert not (acts and any(note.startswith(f"{key} has no effect") for note in notes))
