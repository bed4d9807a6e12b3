"""Chips as data: the shipped ones against their data sheets, and a user's own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import phymodel
from lut.__main__ import app as lut
from lut._measuring.chip import level_of
from phymodel import GatewayRadio, NodeRadio, Transmission
from phymodel._gateway.chip_file import Figure, read_figures
from phymodel._gateway.receivers import CHIP_PATHS
from phymodel.gateway import Reception, Stage, chip_of, receiver_record

BENCH = """\
quantity,sf,interferer_sf,value,loss,phy_bytes,source
sensitivity_dbm,7,,-109,0.5,20,=our bench
sensitivity_dbm,12,,-123.5,0.5,20,Our bench
sir_db,7,7,9,,,Our bench
demodulators,,,2,,,The data sheet
lowest_sf,,,6,,,The data sheet
"""


def frame(start_s, rssi_dbm, sf, phy_bytes=20, frequency_hz=868.1e6, **shape):
    shape |= {"sf": sf, "phy_bytes": phy_bytes}
    end_s = start_s + phymodel.airtime(**shape)
    return Transmission(
        start_s=start_s, end_s=end_s, rssi_dbm=rssi_dbm, frequency_hz=frequency_hz, **shape
    )


def outcomes(radio, frames):
    return [radio.outcome(arrival) for arrival in [radio.hear(one) for one in frames]]


def share_lost(radio, rssi_dbm, sf, count, **shape):
    lone = (frame(10.0 * number, rssi_dbm, sf, **shape) for number in range(count))
    return np.mean([not radio.received(radio.hear(one)) for one in lone])


def made(folder, text, encoding="utf-8"):
    (folder / "bench.csv").write_text(text, encoding)
    line = ["chip", str(folder / "bench.csv"), "--out", str(folder / "mine.csv")]
    CliRunner().invoke(lut, line, catch_exceptions=False)
    return phymodel.load_chip(folder / "mine.csv")


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    return made(tmp_path_factory.mktemp("chip"), BENCH)


@pytest.mark.parametrize(
    ("chip", "sf", "khz", "dbm", "loss", "size", "rate"),
    [  # From Semtech's data sheets, with their conditions.
        ("sx1301", 12, 125, -139.5, 0.1, 32, "4/5"),
        ("sx1302", 7, 125, -127, 0.1, 12, "4/5"),
        ("sx1302", 12, 125, -141, 0.1, 12, "4/5"),
        ("sx1262", 7, 250, -121, 0.01, 64, "4/5"),
        ("sx1262", 12, 500, -129, 0.01, 64, "4/5"),
        ("sx1276", 11, 125, -133, 0.01, 64, "4/6"),
    ],
)
def test_a_radio_loses_what_its_data_sheet_says(chip, sf, khz, dbm, loss, size, rate):
    shape = {"phy_bytes": size, "coding_rate": rate, "bandwidth_hz": 1e3 * khz}
    lost = share_lost(GatewayRadio(receiver=chip, seed=sf), dbm, sf, 6000, **shape)
    assert lost == pytest.approx(loss, abs=3 * np.sqrt(loss / 6000))


def test_each_chip_meets_every_sensitivity_of_its_data_sheet(outside):
    rows = pd.read_csv(outside("hardware/sensitivity.csv"))
    rows = rows[rows["chip"].str.contains("SX1301|SX1302|SX1262|SX1276") & (rows["sf"] > 6)]
    rows = rows[~rows["source"].str.contains("table11")]  # The SX1301's other kind of channel.
    rows = rows.fillna({"bw_khz": 125, "per": 0.1, "payload_bytes": 12, "cr": "4/5"})
    assert len(rows) == 24
    for row in rows.itertuples():
        test = {"loss": row.per, "phy_bytes": int(row.payload_bytes), "coding_rate": row.cr}
        figure = Figure("sensitivity_dbm", row.sf, bandwidth_khz=int(row.bw_khz), **test)
        level = level_of(Reception(receiver=row.chip[:6].lower()), figure)
        assert level == pytest.approx(row.sensitivity_dbm, abs=0.05), row


@pytest.mark.parametrize("name", CHIP_PATHS)
def test_a_shipped_file_is_fitted_to_the_shipped_tables_and_gives_its_sources(name):
    figures = read_figures(name, receiver_record(name).file)
    assert all(one.source for one in figures[1:])
    chip = Reception(receiver=name)
    for one in figures:
        if one.ideal is not None and (one.basis == "measured" or one.sf == one.interferer_sf):
            assert level_of(chip, one) == pytest.approx(one.value, abs=0.05), one


def test_the_sx1301_against_the_published_thresholds(outside):
    rows, chip = pd.read_csv(outside("hardware/sir_thresholds.csv")), Reception()
    pairs = rows[["wanted_sf", "interferer_sf"]].values
    ours = [level_of(chip, Figure("sir_db", *pair)) for pair in pairs]
    errors = (rows["sir_db"] - ours).abs().groupby(rows["chip"])
    assert errors.max()["SX1301"] <= 0.7 and errors.mean()["SX1272"] <= 1.2


def test_only_borrowed_or_derived_figures_get_a_caveat():
    assert "borrowed its lock and its SIR thresholds" in receiver_record("sx1302").caveat
    assert "SF5 and SF6 is derived" in receiver_record("sx1302").caveat
    assert receiver_record("sx1301").caveat == receiver_record("coherent").caveat == ""


def test_a_chip_that_lacks_an_sf_says_so():
    with pytest.warns(UserWarning, match="sx1301 receives SF7 to SF12, and not SF6; .*sx1302") as w:
        frames = [frame(0, -80, 6), frame(1, -80, 5), frame(2, -80, 7)]
        assert outcomes(GatewayRadio(), frames) == ["ignored", "ignored", "delivered"]
    assert len(w) == 1
    for refused in (
        lambda: NodeRadio(sf=6, receiver="sx1276"),
        lambda: NodeRadio(sf=7).tune(sf=6),
        lambda: Reception().loss_chances(
            Stage.FRAME,
            sf=[7, 6],
            phy_bytes=9,
            snr_db=0,
            offsets=[0] * 3,
            start=[],
            end=[],
            sir_db=[],
        ),
    ):
        with pytest.raises(ValueError, match="receives SF7 to SF12, and not SF6"):
            refused()


def test_a_node_has_one_demodulator_whatever_its_chip_has():
    node = NodeRadio(sf=7, receiver="sx1302")
    assert node._memory.status["radio"]["demodulators"].tolist() == [[1, 0, -1]]


def test_a_made_up_chip_has_the_sensitivity_that_it_was_given(mine):
    """At SF9 it lies between its two, which are both about 17 dB poorer than usual."""
    assert (mine.name, mine.sfs) == ("mine", range(6, 13))
    assert share_lost(GatewayRadio(receiver=mine), -123.5, 12, 2000) == pytest.approx(0.5, abs=0.04)
    lost = [share_lost(NodeRadio(receiver=mine, sf=9), dbm, 9, 200) for dbm in (-118, -112)]
    assert lost[0] > 0.95 and lost[1] < 0.05


def test_a_made_up_chip_has_its_threshold_and_its_demodulators(mine):
    def first_arrives(chip):
        radio = GatewayRadio(receiver=chip)
        pairs = [(frame(n, -60, 7), frame(n + 0.02, -65, 7)) for n in range(200)]
        return np.mean([outcomes(radio, pair)[0] == "delivered" for pair in pairs])

    assert first_arrives(mine) < 0.2 and first_arrives("sx1301") > 0.98
    three = [frame(n * 1e-3, -60, 7, frequency_hz=868.1e6 + n * 1e6) for n in range(3)]
    assert outcomes(GatewayRadio(receiver=mine), three)[1:] == ["delivered", "no_demodulator"]
    assert set(outcomes(GatewayRadio(receiver=mine, demodulators=3), three)) == {"delivered"}


def test_a_deaf_chip_does_not_blame_an_interferer_for_its_noise(mine):
    """The frame is 12 dB over the nominal SNR, and yet under this chip's sensitivity."""
    pair = [frame(0, -125, 12), frame(0.5, -150, 7)]
    assert outcomes(GatewayRadio(receiver=mine), pair)[0] == "noise"


def test_a_keen_chip_is_not_cut_off_by_the_detection_margin(tmp_path):
    text = "Bench\r\n\r\nQuantity; SF; Value; Loss\r\nSensitivity_dBm; 12; −146,5; 0,5\r\n"
    keen = made(tmp_path, text, "utf-16")
    lost = share_lost(GatewayRadio(receiver=keen), -146.5, 12, 2000, phy_bytes=32)
    assert lost == pytest.approx(0.5, abs=0.04)


def test_a_made_up_chip_says_what_it_borrows_and_survives_a_pickle(mine):
    assert "its lock and some of its SIR thresholds" in mine.caveat
    assert b",'=our bench" in mine.file
    for chip in (mine, chip_of("mine.v2.csv", mine.file)):
        assert pickle.loads(pickle.dumps(chip)) == chip
    radio = pickle.loads(pickle.dumps(GatewayRadio(receiver=mine)))
    assert outcomes(radio, [frame(0, -128, 12)]) == ["noise"]


def test_a_radio_of_another_layout_is_refused():
    state = dict(vars(GatewayRadio()))
    state["_memory"] = state["_memory"]._replace(status=np.zeros(1, [("now_s", "f8")]))
    with pytest.raises(ValueError, match="pickled by another release"):
        GatewayRadio.__new__(GatewayRadio).__setstate__(state)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-123.5,", "-120,", "gives -120 for the sensitivity at SF12 .* fitted to -123.5"),
        ("format_version,,,,1", "format_version,,,,2", "newer format version 2"),
        ("sir_db,8,5,", "sir_db,8,6,", "line .*: the SIR of SF8 under SF6 is given twice"),
        ("lowest_sf,,,,6", "lowest_sf,,,,5", "lacks the sensitivity at SF5"),
        ("demodulators,,,,2", "demodulators,,,,2.5", "value must be a whole number"),
    ],
)
def test_an_edited_file_is_refused_by_its_fault(mine, tmp_path, old, new, message):
    (tmp_path / "bad.csv").write_text(mine.file.decode().replace(old, new, 1))
    with pytest.raises(ValueError, match=f"bad.csv.*{message}"):
        phymodel.load_chip(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sf,sensitivity\n7,-120\n", "needs the header quantity,sf,value"),
        ("quantity,sf,value,per\nsensitivity_dbm,7,-120,0.1\n", "has the column 'per'"),
        ("quantity,sf,value\nsensitivity_dbm,7,124\n", "line 2: value must be a number from -160"),
        ("quantity,sf,value\nsensitivity_dbm,7,-124,5\n", "line 2: it has more cells"),
        ("quantity,sf,value\nsensitivity_dbm,7,-140\n", "where a LoRa receiver has -132 to -100"),
        ("quantity,sf,value\nsir_db,7,1\n", "sir_db needs an interferer_sf"),
        ("quantity,value\ndemodulators,4\n", "needs at least one row of sensitivity_dbm"),
    ],
)
def test_figures_that_make_no_chip_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        made(tmp_path, text)
    assert not (tmp_path / "mine.csv").exists()


def test_the_raw_figures_are_no_chip_yet(tmp_path):
    (tmp_path / "bench.csv").write_text(BENCH)
    with pytest.raises(ValueError, match=r"make the file with `lut chip .*bench.csv`"):
        phymodel.load_chip(tmp_path / "bench.csv")
