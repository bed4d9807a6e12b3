import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import phymodel
from phymodel._format import read_table, write_table
from phymodel._loading import SHIPPED_PATH
from phymodel.gateway import Reception

VERSION_1 = Path(__file__).parents[1] / "data" / "table_v1.parquet"
POINT = {"sf": 7, "snr_db": -7, "sir_db": 3, "n_symbols": 20, "lambda_cfo": 0}


def test_a_version_1_table_opens_from_a_path_or_from_bytes():
    for source in (VERSION_1, str(VERSION_1), VERSION_1.read_bytes()):
        tables = phymodel.load_tables(source)
        assert tables.fer(**POINT) == pytest.approx(0.178, rel=0.03)  # paper_curves.csv
        assert tables.info["format_version"] == 1


def test_a_version_1_table_keeps_its_identity_and_its_rates():
    """As the release that wrote it gave them."""
    tables = phymodel.load_tables(VERSION_1)
    assert tables.identity == "02740cc234938a35a5aa9e62ab780fa7"
    assert tables.fer(**POINT) == pytest.approx(0.17796791146261315, rel=1e-12)
    assert "borrowed from the shipped tables" in tables.info["severities"]


def test_the_shipped_table_is_small_exact_and_complete():
    assert SHIPPED_PATH.stat().st_size <= 25e6
    info = phymodel.load_tables().info
    assert info["method"] == "exact"
    assert info["axes"]["sf"] == [5, 6, 7, 8, 9, 10, 11, 12]
    assert {0.2, 0.3, 0.4} <= set(info["axes"]["phase_std_rad"])


def test_pandas_reads_the_rates_that_fer_gives():
    frame = pd.read_parquet(VERSION_1)
    rows = frame.query("interferer == 'data' and interferer_sf == sf")
    columns = ["sf", "snr_db", "sir_db", "n_symbols", "n_interfered", "lambda_cfo"]
    fer = phymodel.load_tables(VERSION_1).fer(**{name: rows[name] for name in columns})
    np.testing.assert_allclose(rows.fer, fer, rtol=4e-3, atol=1e-25)


@pytest.mark.parametrize(
    "outside",
    [{"sf": 8}, {"receiver": "coherent"}, {"snr_db": 5}, {"sir_db": -1}, {"lambda_cfo": None}],
)
def test_a_narrow_table_refuses_what_it_does_not_cover(outside):
    with pytest.raises(ValueError, match=r"these tables do not cover .* They hold: sf 7"):
        phymodel.load_tables(VERSION_1).fer(**{**POINT, **outside})


def test_a_narrow_table_offers_the_other_calls_within_its_range():
    tables = phymodel.load_tables(VERSION_1)
    case = {"sf": 7, "sir_db": 3, "n_symbols": 20, "lambda_cfo": 0}
    assert tables.required_snr(target_fer=0.1, **case) == pytest.approx(-5.99, abs=0.1)
    other = phymodel.Interferer(0, 20, 3, lambda_cfo=0)
    assert tables.frame_fer(sf=7, snr_db=-7, n_symbols=20, interferers=[other]) == tables.fer(
        **POINT
    )
    with pytest.raises(ValueError, match="do not cover"):
        tables.required_snr(target_fer=1e-9, **case)


def rewritten(path, change):
    table = pq.read_table(VERSION_1)
    description = json.loads(pq.read_metadata(VERSION_1).metadata[b"phymodel"])
    table = change(table, description) or table
    pq.write_table(table.replace_schema_metadata({"phymodel": json.dumps(description)}), path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(VERSION_1.read_bytes()[:-100]), "is truncated"),
        (lambda path: path.write_bytes(b""), "not a Parquet file"),
        (lambda path: path.write_text("sf,fer\n7,0.1\n"), "not a Parquet file"),
        (lambda path: pq.write_table(pa.table({"fer": [0.1]}), path), "not a phymodel table"),
        (lambda path: rewritten(path, lambda _, d: d.update(format_version=4)), "newer format"),
        (lambda path: rewritten(path, lambda t, _: t.sort_by("snr_db")), "checksum"),
        (lambda path: rewritten(path, lambda t, _: t.slice(5)), "is damaged"),
        (lambda path: rewritten(path, lambda t, _: t.drop_columns("hazard")), "is damaged"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_cause(tmp_path, damage, message):
    damage(tmp_path / "bad.parquet")
    with pytest.raises(ValueError, match=f"bad.parquet .*{message}"):
        phymodel.load_tables(tmp_path / "bad.parquet")


def test_lookups_can_be_sent_to_other_processes():
    assert len(pickle.dumps(phymodel.fer)) < 1000
    for fer in (phymodel.fer, phymodel.load_tables(VERSION_1).fer):
        assert pickle.loads(pickle.dumps(fer))(**POINT) == fer(**POINT)


@pytest.fixture(scope="module")
def shipped_bytes():
    return SHIPPED_PATH.read_bytes()


def test_a_lookup_decodes_only_its_own_receiver_and_sf(shipped_bytes):
    tables = phymodel.load_tables(shipped_bytes)
    assert tables.identity == phymodel.load_tables().identity and tables.info["rows"] > 1e7
    tables.fer(**POINT)
    tables.per(sf=9, phy_bytes=9, snr_db=-12, receiver="coherent", phase_std_rad=0.1)
    assert tables._loaded._highest_phases == {("noncoherent", 7): np.inf, ("coherent", 9): 0.1}


def test_no_answer_depends_on_what_was_asked_before(shipped_bytes):
    whole, lazy = phymodel.load_tables(shipped_bytes), phymodel.load_tables(shipped_bytes)
    Reception(tables=whole).room(0)
    other = [
        phymodel.Interferer(3, 40, 1.5, preamble_symbols=12.25),
        phymodel.Interferer(0, 9, -9, 10),
    ]
    for phase in (0.0, 0.05, 0.1, 0.12, 0.4, 0.05):
        case = {"sf": 8, "snr_db": [-9, -7], "receiver": "coherent", "phase_std_rad": phase}
        for one in (case | {"snr_db": -9}, case):
            packets, frames = one | {"phy_bytes": 22, "interferers": other}, one | {"n_symbols": 9}
            np.testing.assert_allclose(lazy.per(**packets), whole.per(**packets), rtol=1e-12)
            np.testing.assert_allclose(
                lazy.fer(**frames, sir_db=2), whole.fer(**frames, sir_db=2), rtol=1e-12
            )


def test_a_radio_goes_on_in_a_process_that_has_decoded_nothing(shipped_bytes):
    radio = phymodel.GatewayRadio(tables=phymodel.load_tables(shipped_bytes))
    arrival = radio.hear(phymodel.Transmission(start_s=0, end_s=1.319, rssi_dbm=-110, sf=12))
    radio, arrival = pickle.loads(pickle.dumps((radio, arrival)))
    assert radio.received(arrival)


@pytest.mark.parametrize("share", [0.001, 0.5, 0.9])
def test_damage_to_a_grid_that_is_not_asked_for_is_refused_at_once(shipped_bytes, share):
    footer = pq.read_metadata(SHIPPED_PATH)
    hazards = footer.row_group(int(share * footer.num_row_groups)).column(11)
    data = bytearray(shipped_bytes)
    data[hazards.data_page_offset + hazards.total_compressed_size // 2] ^= 4
    with pytest.raises(ValueError, match="is damaged"):
        phymodel.load_tables(bytes(data))


def test_a_table_that_another_program_rewrote_unchanged_still_opens(tmp_path):
    contents, identity = read_table(VERSION_1)
    write_table(tmp_path / "a.parquet", contents, [grid.hazard for grid in contents.grids])
    pq.write_table(pq.read_table(tmp_path / "a.parquet"), tmp_path / "b.parquet")
    ours, theirs = (phymodel.load_tables(tmp_path / name) for name in ("a.parquet", "b.parquet"))
    assert ours.fer(**POINT) == theirs.fer(**POINT) == pytest.approx(0.178, rel=0.03)
    assert ours.identity == theirs.identity != identity  # It has the later rule's constants.
