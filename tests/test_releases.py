"""Files that earlier releases stored, and the numbers that those releases gave for them."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import netsim
import phymodel
from lut.__main__ import app as lut
from netsim.__main__ import app as netsim_command
from phymodel.gateway import Reception

DATA = Path(__file__).with_name("data")
SEALED = DATA / "results_v1_sealed"

# The arguments with which the releases made the objects in objects_*.pickle.
RECORDS = {
    "Interferer": {"start": 0, "end": 20, "sir_db": 3, "lambda_cfo": 0.25},
    "FrameCount": {"lost": 3, "frames": 10},
    "Transmission": {"start_s": 0, "end_s": 0.06, "rssi_dbm": -110, "sf": 7, "preamble": 10},
    "Burst": {"payload": b"hi", "snr_db": 5, "sync_word": 0x12, "doppler_hz_per_s": 40},
    "Received": {"payload": b"hi", "start_s": 0.01, "coding_rate": "4/7", "cfo_hz": 12.0},
}
RECEPTIONS = {
    "chip": {"takeover_symbols": 3},
    "single": {"receiver": "noncoherent", "synchronisation": "single", "decoding": False},
    "parallel": {"receiver": "coherent", "synchronisation": "parallel"},
    "reported": {"reported_snr": True},
}


def unpickled(release, name):
    return pickle.loads(pickle.loads((DATA / f"objects_{release}.pickle").read_bytes())[name])


def run(app, line, *paths):
    result = CliRunner().invoke(app, [*line.split(), *map(str, paths)], catch_exceptions=False)
    assert result.exit_code == 0, result.output


def test_a_version_2_table_keeps_its_identity_and_its_rates():
    tables = phymodel.load_tables(DATA / "table_v2.parquet")
    case = {"sf": 7, "snr_db": -7, "interferers": [phymodel.Interferer(0, 20, 3, lambda_cfo=0)]}
    assert tables.info["format_version"] == 2
    assert tables.identity == "6071f60239d15314ebe67d4fdccfb8e0"
    assert tables.frame_fer(**case, n_symbols=20) == pytest.approx(0.17796791146261315, rel=1e-9)
    assert tables.per(**case, phy_bytes=9) == pytest.approx(0.10002446247730536, rel=1e-9)


@pytest.mark.parametrize(("rate", "flags"), [("fer", ""), ("per", "--phy-bytes 22")])
def test_a_csv_slice_keeps_its_columns_and_rows(tmp_path, rate, flags):
    run(lut, f"export --format csv --sir-db 3,inf --snr-db -9,-8 {flags}", tmp_path)
    stored, fresh = (
        pd.read_csv(path).drop(columns="tables")
        for path in (DATA / f"slice_v1_{rate}.csv", tmp_path / f"{rate}.csv")
    )
    # The shipped table may be built again, with other draws.
    pd.testing.assert_frame_equal(fresh, stored, rtol=0.02)


@pytest.mark.parametrize("receiver", ["noncoherent", "coherent"])
def test_a_stream_from_transmit_is_received(receiver):
    samples = np.fromfile(DATA / "transmitted_sf7.cf32", "<c8")
    (packet,) = phymodel.receive(samples, sf=7, oversampling=2, receiver=receiver)
    assert packet.payload == b"hello"
    assert packet.start_s == pytest.approx(0.002, abs=2e-6)
    assert packet.cfo_hz == pytest.approx(-13 * 868.1, abs=30)


def test_results_with_checksums_open_whole():
    results = netsim.load_results(SEALED)
    for name in ("summary", "devices", "gateways", "sfs", "groups"):
        stored = pd.read_parquet(SEALED / f"{name}.parquet")
        pd.testing.assert_frame_equal(getattr(results, name), stored)


def test_a_csv_table_of_results_is_written_as_it_was(tmp_path):
    folder = shutil.copytree(SEALED, tmp_path / "run", ignore=shutil.ignore_patterns("*.csv"))
    run(netsim_command, "report --format csv", folder)
    fresh, stored = (path / "summary.csv" for path in (folder, SEALED))
    assert fresh.read_text("utf-8") == stored.read_text("utf-8")


@pytest.mark.parametrize(
    ("release", "name"),
    [
        *(("a1864c2", name) for name in ("Interferer", "FrameCount", "Transmission")),
        *((release, name) for release in ("b6736d4", "29abb5a") for name in RECORDS),
    ],
)
def test_a_pickled_record_gains_the_defaults_of_later_fields(release, name):
    assert unpickled(release, name) == getattr(phymodel, name)(**RECORDS[name])


def test_a_record_with_fields_of_a_later_release_is_refused():
    frame = phymodel.Transmission(**RECORDS["Transmission"])
    with pytest.raises(ValueError, match="Transmission was pickled by a later release"):
        frame.__setstate__([*frame.__getstate__(), "one more field"])


@pytest.mark.parametrize("release", ["a1864c2", "b6736d4", "29abb5a"])
def test_a_pickle_of_the_shipped_tables_gives_todays(release):
    assert unpickled(release, "Tables") is phymodel.load_tables()


@pytest.mark.parametrize(
    ("release", "name"),
    [
        *(("b6736d4", name) for name in ("chip", "single", "parallel")),
        *(("29abb5a", name) for name in RECEPTIONS),
    ],
)
def test_a_pickled_reception_is_the_same_receiver(release, name):
    old, new = unpickled(release, name), Reception(**RECEPTIONS[name])
    assert vars(old).keys() == vars(new).keys()
    assert (old.receiver.name, old.synchronisation) == (new.receiver.name, new.synchronisation)
    assert np.array_equal(old.model, new.model)


@pytest.mark.parametrize("release", ["b6736d4", "29abb5a"])
def test_a_pickled_radio_is_refused_with_the_reason(release):
    with pytest.raises(ValueError, match="this radio was pickled by another release"):
        unpickled(release, "GatewayRadio")
