"""CSV tables. The characters that start a formula are those of OWASP's page on CSV injection."""

import codecs
import csv

import pandas as pd
import pytest

import netsim
from netsim._storage import spreadsheets

AT_RISK = (
    "=1+1", "+1", "-2+3", "@SUM(A1)", " =1", "\N{FULLWIDTH EQUALS SIGN}1", "'quoted",
    "1234E567", "0004A30B001C0530", "007", "1/2", "12:30", "TRUE", "SEPT2", "Mar-5",
)  # fmt: skip
PLAIN = ("roof", "Łódź", "東京", 'a, "b"\nc', "E0004", "Market 5", "[868.1, 868.3]", "")


def written(table, tmp_path):
    spreadsheets.write_csv(tmp_path / "t.csv", table)
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        return [row[:-1] for row in csv.reader(file)]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_stays_text_in_cells_and_headers(tmp_path, dtype):
    table = pd.DataFrame({"=name": pd.Series([*AT_RISK, *PLAIN], dtype=dtype), "snr_db": -1.5})
    header, *rows = written(table, tmp_path)
    assert header == ["'=name", "snr_db"]
    assert rows == [[text, "-1.5"] for text in (*(f"'{text}" for text in AT_RISK), *PLAIN)]
    assert (tmp_path / "t.csv").read_bytes().startswith(codecs.BOM_UTF8)


def test_no_formula_starts_where_a_spreadsheet_may_split_a_cell(tmp_path):
    rows = written(pd.DataFrame({"name": ["a;=1+1", "a\n@b", "\t=1"]}), tmp_path)
    assert rows[1:] == [["a;'=1+1"], ["a\n'@b"], ["'\t'=1"]]


def test_a_table_with_no_rows_keeps_its_header(tmp_path):
    assert written(pd.DataFrame(columns=["a", "b"]), tmp_path) == [["a", "b"]]


def test_the_numbers_are_those_of_the_parquet_tables(cell, tmp_path, monkeypatch):
    monkeypatch.setattr(netsim.Results, "figures", lambda self: {})
    monkeypatch.setattr(spreadsheets, "_BATCH_ROWS", 7)
    results = netsim.run(cell(devices__count=20, duration_s=300))
    results.save(tmp_path, formats=["csv"])
    for name in ("summary", "devices", "gateways", "sfs", "groups"):
        table = getattr(results, name)
        read = pd.read_csv(tmp_path / f"{name}.csv")
        assert list(read) == [*table, "format_version"]
        numbers = table.select_dtypes("number")
        read = read[list(numbers)].astype(numbers.dtypes)
        pd.testing.assert_frame_equal(read, numbers, rtol=1e-12, atol=0)
