"""Chips from phymodel's registry, and a user's own, in gateways and in devices."""

import hashlib
import math
import pickle

import numpy as np
import pytest

import netsim
import phymodel
from netsim._display.plots.panels import colours_of
from phymodel.gateway import RECEIVER_NAMES

POOLS = ["demodulators", "extra_demodulators", "wide_demodulators"]
BOTH = ["sx1301", "sx1302"]
FEW = {"devices__count": 5, "duration_s": 60, "devices__period_s": 20}
HERE = {"workers": 1, "seeds": 1}


def sites(*receivers):
    return [{"x_m": 0, "y_m": 0} | ({"receiver": one} if one else {}) for one in receivers]


def write_chip(path, gain_db, sfs=range(7, 13), wide_gain_db=None):
    """A made-up chip that is so much keener than the paper's receiver, and at 250 kHz another."""
    rows = ["quantity,sf,interferer_sf,bandwidth_khz,value,offset_db", "format_version,,,,1,"]
    rows += [f"lowest_sf,,,,{sfs[0]},", f"highest_sf,,,,{sfs[-1]},", "demodulators,,,,3,"]
    for sf in sfs:
        rows += [f"sensitivity_dbm,{sf},,125,,{gain_db}"]
        rows += [f"sensitivity_dbm,{sf},,250,,{wide_gain_db or gain_db}"]
        rows += [f"sir_db,{sf},{other},,,0" for other in range(5, 13)]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(rows))
    return path


def pools(scenario, **arguments):
    return netsim.run(scenario, **arguments).gateways[POOLS].to_numpy().tolist()


def test_each_chip_has_its_own_pools_unless_they_are_given(cell, notes_with):
    """The SX1302's data sheet gives 8, 8 and 1. A node's chip has one demodulator for all."""
    scenario = cell(**FEW, receivers=[*BOTH, "sx1262", "coherent", "aloha"])
    assert pools(scenario) == [[8, 0, 1], [8, 8, 1], [1, 0, 0], [8, 0, 1], [8, 0, 1]]
    listed = [*sites("sx1302", None), *(site | {"demodulators": 3} for site in sites("sx1302"))]
    mixed = cell(**FEW, receivers=["sx1301"], gateways__sites=listed)
    assert pools(mixed) == [[8, 8, 1], [8, 0, 1], [3, 8, 1]]
    given = netsim.run(cell(**FEW, receivers=BOTH, gateways__extra_demodulators=0))
    assert given.gateways["extra_demodulators"].tolist() == [0, 0]
    assert notes_with(given, "takes the place of the 8 that sx1302 has")


def test_a_scenarios_keys_state_no_pool_that_a_chip_would_not_have(cell):
    assert cell(receivers=["sx1301"])["gateways.extra_demodulators"] == 0
    assert pools(netsim.Scenario(cell(**FEW, receivers=BOTH).to_dict())) == [[8, 0, 1], [8, 8, 1]]
    swept = cell(gateways__sites=[sites("sx1301"), sites("sx1302")])
    assert swept["gateways.extra_demodulators"] is None


def test_kept_runs_tell_a_given_pool_from_a_chips_own(cell, tmp_path):
    scenario = cell(**FEW, receivers=["sx1302"])
    for one in (scenario, scenario.replace({"gateways.extra_demodulators": 0})):
        netsim.sweep(one, **HERE, out=tmp_path, overwrite=True)
    assert len(list((tmp_path / "finished").iterdir())) == 2


def test_the_sx1302s_second_pool_serves_sf10_and_below(staged):
    """Frames that start together on channels of their own meet only in the pools."""
    channels = [round(865.1 + 0.2 * n, 1) for n in range(14)] + [868.1, 868.3, 868.5]
    keys = {"receivers": BOTH, "radio__channels_mhz": channels}
    for sf, delivered in ((10, [8, 16]), (11, [8, 8])):
        frames = [(1 + n / 1e3, {"sf": sf, "channel_mhz": mhz}) for n, mhz in enumerate(channels)]
        outcomes = np.reshape(staged(frames, **keys), (2, 17))
        assert (outcomes == "delivered").sum(axis=1).tolist() == delivered
        assert set(outcomes.ravel()) == {"delivered", "no_demodulator"}


def test_demodulators_lose_what_erlangs_formula_says(cell):
    """At SF7 both pools serve every frame, so they block as one of 16 does.

    A frame holds a demodulator for the 43 symbols after its preamble. Over 64 channels, the lock
    still takes some frames first, so the offered load counts only those that got past it.
    """
    channels = [round(902.3 + 0.2 * n, 1) for n in range(64)]
    keys = {"radio__region": "US915", "radio__channels_mhz": channels, "duration_s": 60}
    scenario = cell(**keys, receivers=BOTH, devices__count=20_000, devices__period_s=60)
    for servers, row in zip((8, 16), netsim.run(scenario).summary.itertuples(), strict=True):
        offered = row.sent - row.lost_receiver_busy
        erlang = offered / 60 * 43 * 1.024e-3
        terms = [erlang**n / math.factorial(n) for n in range(servers + 1)]
        assert row.lost_no_demodulator / offered == pytest.approx(terms[-1] / sum(terms), abs=0.02)


@pytest.mark.slow
def test_results_say_once_what_a_chip_has_borrowed(cell, notes_with, tmp_path):
    words = "sx1302 has borrowed its lock and its SIR thresholds"
    scenario = cell(**FEW, receivers=[*BOTH, "coherent"], gateways__sites=sites("sx1302", None))
    run = netsim.run(scenario)
    swept = netsim.sweep(scenario.replace({"devices.count": [2, 3]}), **HERE)
    found = netsim.capacity(cell(**FEW, receivers=["sx1302"]), workers=1, max_devices=2)
    for results in (run, swept, found):
        assert len(notes_with(results, words)) == str(results).count("has borrowed") == 1
    run.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count(words) == page.count("A model of the chip of this name") == 1
    assert not notes_with(netsim.run(cell(**FEW, receivers=["sx1301"])), "borrowed")


def test_every_chip_locks_and_has_a_colour_of_its_own(cell, notes_with):
    scenario = cell(**FEW, receivers=["coherent", "sx1302"], reception__takeover_symbols=9)
    results = netsim.sweep(scenario, **HERE)
    assert "synchronisation (ideal against single)" in " ".join(str(results).split())
    assert not notes_with(results, "takeover_symbols")
    colours = colours_of([*RECEIVER_NAMES, "aloha", "mine"])
    assert len(set(colours.values())) == len(colours)
    assert colours_of(["sx1302"])["sx1302"] == colours["sx1302"]


def test_a_plugin_keeps_the_name_of_a_chip_that_is_not_used(cell, notes_with):
    plugins = netsim.Plugins(receivers={"sx1302": lambda frames: np.ones(len(frames.sf))})
    results = netsim.run(cell(**FEW), plugins=plugins)
    assert results.summary.set_index("receiver")["delivered"]["sx1302"] == 0
    assert results.gateways["extra_demodulators"].tolist() == [0, 0]
    assert not notes_with(results, "borrowed")
    for keys in ({"receivers": BOTH}, {"gateways__sites": sites("sx1302", None)}):
        with pytest.raises(ValueError, match="the receiver name 'sx1302' is taken"):
            netsim.run(cell(**FEW, **keys), plugins=plugins)


@pytest.mark.parametrize(
    ("keys", "origin"),
    [
        ({"devices__sf": 5}, "devices.sf"),
        ({"devices__sf": "adr", "devices__min_sf": 5}, "devices.min_sf"),
        ({"devices__sf": 5, "gateways__sites": sites("sx1276", None)}, "devices.sf"),
    ],
)
def test_an_sf_that_no_gateway_of_a_fleet_receives_is_refused(cell, keys, origin):
    cell(**keys, receivers=["sx1302"])
    with pytest.raises(ValueError, match=rf"{origin} asks for SF5, but sx1\d+ receives SF7 to"):
        cell(**keys, receivers=BOTH)


@pytest.mark.parametrize("method", ["tables", "waveform"])
def test_in_a_mixed_fleet_a_lacking_sf_only_interferes(cell, notes_with, tmp_path, method):
    """The frame at SF7 is 34 dB stronger than that at SF8, which no receiver then decodes."""

    def process(device):
        yield device.env.timeout(1)
        device.transmit(sf=8 - device.index, power_dbm=[-20, 14][device.index], payload_bytes=40)

    slow = write_chip(tmp_path / "slow.csv", 0, range(8, 13))
    keys = {"propagation__snr_db": 40, "reception__method": method, "duration_s": 5}
    scenario = cell(**keys, devices__count=2, gateways__sites=sites(slow, "sx1302"))
    plugins = netsim.Plugins(processes={"devices": process})
    results = netsim.run(scenario, plugins=plugins)
    counts = results.gateways[["decoded", "lost_out_of_range", "lost_interference"]]
    assert counts.to_numpy().tolist() == [[0, 1, 1], [1, 0, 1]]
    assert len(notes_with(results, "Gateways with slow receive only SF8 to SF12")) == 1
    alone = scenario.replace({"gateways.sites": sites(slow), "devices.sf": 8})
    with pytest.raises(ValueError, match="a process asks for SF7, but slow receives SF8 to SF12"):
        netsim.run(alone, plugins=plugins)


@pytest.mark.parametrize(("khz", "snr_db"), [(125, -17.5), (250, -4.5)])
def test_a_made_up_chip_is_as_sensitive_as_in_a_radio(cell, tmp_path, khz, snr_db):
    """Both SNRs lie on its waterfall, and the first is under the usual limit of detection."""
    path, count = write_chip(tmp_path / "keen.csv", 9, wide_gain_db=-4), 1000
    keys = {"devices__count": 1, "devices__traffic": "periodic", "devices__period_s": 10}
    keys |= {"propagation__snr_db": snr_db, "devices__bandwidth_khz": khz}
    pdr = netsim.run(cell(**keys, receivers=[path], duration_s=10 * count)).summary["pdr"][0]

    radio = phymodel.GatewayRadio(receiver=phymodel.load_chip(path))
    frame = {"sf": 7, "phy_bytes": 22, "frequency_hz": 868.1e6, "bandwidth_hz": 1e3 * khz}
    frame["rssi_dbm"] = -174 + 10 * math.log10(1e3 * khz) + 6 + snr_db
    airtime_s = phymodel.airtime(sf=7, phy_bytes=22, bandwidth_hz=1e3 * khz)
    frames = (phymodel.Transmission(start_s=n, end_s=n + airtime_s, **frame) for n in range(count))
    expected = np.mean([radio.received(radio.hear(one)) for one in frames])
    assert 0.2 < expected < 0.9
    assert pdr == pytest.approx(expected, abs=0.06)


def test_a_keen_chip_keeps_its_far_paths_and_changes_no_other_receivers(tmp_path):
    """The second gateway hears the devices 15 dB under the nominal SNR, where paths are cut."""
    keen = write_chip(tmp_path / "keen.csv", 20)
    keys = {"duration_s": 300, "devices": {"count": 20, "radius_m": 1, "period_s": 60}}
    keys |= {"devices.centre": {"x_m": 0, "y_m": 0}, "receivers": ["sx1301", keen]}
    keys["gateways.sites"] = [{"x_m": 100, "y_m": 0}, {"x_m": 7200, "y_m": 0}]
    scenario = netsim.Scenario(keys)
    both, alone = netsim.run(scenario), netsim.run(scenario.replace({"receivers": ["sx1301"]}))
    near, far = both.gateways.query("receiver == 'keen'")["decoded"]
    assert far > 0.9 * near > 0
    assert both.summary.iloc[:1].equals(alone.summary)


def test_a_chips_file_is_an_input_like_any_other(command, tmp_path):
    path = write_chip(tmp_path / "town" / "Mine.v2.csv", 1)
    (tmp_path / "town" / "s.toml").write_text("duration_s = 60\ndevices.count = 20")
    arguments = ("run", "town/s.toml", "--set", "receivers=sx1301,Mine.v2.csv")
    assert command(*arguments, "--out", "out")[0] == 0
    results = netsim.load_results(tmp_path / "out")
    assert results.summary["receiver"].tolist() == ["sx1301", "Mine.v2"]
    data = path.read_bytes()
    assert results.metadata["files"] == {"Mine.v2.csv": hashlib.sha256(data).hexdigest()}
    assert command(*arguments, "--trace", path, "--overwrite")[0] != 0
    assert path.read_bytes() == data


def test_chips_travel_with_a_scenario_from_wherever_it_names_them(tmp_path):
    for name in ("a", "b", "c"):
        write_chip(tmp_path / f"{name}.csv", -40 if name == "c" else 0)
        (tmp_path / f"with_{name}.csv").write_text(f"x_m,y_m,receiver\n0,0,{name}.csv\n")
    keys = {"duration_s": 600, "devices": {"count": 10, "inner_radius_m": 1900}}
    listed = netsim.Scenario(
        keys | {"gateways.file": ["with_a.csv", "with_c.csv"]}, folder=tmp_path
    )
    record = netsim.Scenario(keys | {"receivers": [phymodel.load_chip(tmp_path / "b.csv")]})
    for path in list(tmp_path.iterdir()):
        path.unlink()
    listed, record = pickle.loads(pickle.dumps((listed, record)))
    assert (netsim.sweep(listed, **HERE).summary["pdr"] > 0).tolist() == [True, False]
    found = netsim.capacity(record, workers=1, max_devices=2, baseline="b.csv")
    assert found.summary[["receiver", "baseline"]].to_numpy().tolist() == [["b", "b"]]


def test_a_changed_chip_is_run_anew(cell, tmp_path):
    pdrs = []
    for gain_db in (0, -40):
        scenario = cell(**FEW, receivers=[write_chip(tmp_path / "mine.csv", gain_db)])
        results = netsim.sweep(scenario, **HERE, out=tmp_path / "out", overwrite=True)
        pdrs.append(results.summary["pdr"][0])
    assert pdrs[0] > 0.8 and pdrs[1] == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"receivers": ["SX1302.csv"]}, "another receiver has the name SX1302; rename the file"),
        ({"receivers": ["mine.csv", "old/mine.csv"]}, "two files of one name"),
        ({"receivers": ["mine.csv"], "gateways.sites": sites("old/mine.csv")}, "rename the file"),
        ({"receivers": ["absent.csv"]}, "receivers: cannot read .*absent.csv"),
        ({"receivers": ["empty.csv"]}, "empty.csv"),
        ({"receivers": ["mine"]}, "or a chip's .csv file, got 'mine'"),
        (
            {"receivers": ["fast.csv"], "devices.sf": "adr"},
            "devices.max_sf asks for SF12, but fast",
        ),
    ],
)
def test_a_chip_that_cannot_serve_is_refused(tmp_path, keys, message):
    for gain_db, name in enumerate(("SX1302.csv", "mine.csv", "old/mine.csv")):
        write_chip(tmp_path / name, gain_db)
    write_chip(tmp_path / "fast.csv", 0, range(5, 12))
    (tmp_path / "empty.csv").touch()
    with pytest.raises(ValueError, match=message):
        netsim.Scenario(keys, folder=tmp_path)


def test_a_devices_chip_moves_the_range_of_downlinks_by_its_data_sheets_db(cell, notes_with):
    """At SF12 the sheets give −137 dBm for the SX1262 and −136 dBm for the SX1276. A group whose
    noise figure is 1 dB worse takes that dB back."""
    groups = {
        "groups__new": {"receiver": "sx1262"},
        "groups__old": {"receiver": "SX1276"},
        "groups__level": {"receiver": "sx1262", "noise_figure_db": 7},
    }
    devices = {"count": 1, "device_class": "C", "downlink_period_s": 20, "period_s": 1e9}
    keys = {"propagation__snr_db": 0, "gateways__rx2_power_dbm": -7, "duration_s": 40_000}
    results = netsim.run(cell(**groups, **keys, devices=devices))
    new, old, level = results.groups["down_pdr"]
    assert 0.1 < old < new - 0.2
    assert level == pytest.approx(old, abs=0.05)
    assert len(notes_with(results, "sx1262 has borrowed")) == 1


def test_a_devices_chip_may_be_a_users_and_must_take_its_windows(cell, notes_with, tmp_path):
    keys = FEW | {"devices__confirmed": True, "devices__retries": 0, "propagation__snr_db": 0}
    keys |= {"gateways__power_dbm": -6}  # 12.5 dB under the nominal SNR of SF7.
    keen = write_chip(tmp_path / "keen.csv", 15)
    received = [
        netsim.run(cell(**keys, devices__receiver=one, radio__rx2_sf=7)).summary
        for one in ("noncoherent", keen)
    ]
    assert received[0]["downlinks_received"][0] == 0 < received[1]["downlinks_received"][0]
    with pytest.raises(ValueError, match="receiver must take SF5 in RX1, but sx1276 receives SF7"):
        cell(**keys, devices__receiver="sx1276", devices__sf=5)
    with pytest.raises(ValueError, match="receiver must take SF12 in RX2, but fast receives SF5"):
        cell(**keys, devices__receiver=write_chip(tmp_path / "fast.csv", 0, range(5, 12)))
    idle = netsim.run(cell(**FEW, devices__receiver="sx1276"))
    assert notes_with(idle, "devices.receiver has no effect without downlinks")
    assert not notes_with(idle, "borrowed")
