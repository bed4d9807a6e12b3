"""Excel workbooks."""

import io
import zipfile

import openpyxl
import pytest

from netsim._inputs.positions.formats import workbook

ROWS = [["name", "lat", "lon"], ["a", 47, 8], ["b", 47.01, "8,02"]]
TWO = [("a", 47.0, 8.0), ("b", 47.01, 8.02)]


def xlsx(merged=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if merged:
        sheet.merge_cells(merged)
    book.save(file)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def edited(data, old, new):
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in one for one in members.values())
    return zipped({name: one.replace(old, new) for name, one in members.items()})


def test_a_sheet_reads_like_csv(world):
    assert world(xlsx(one=[["Our sites"], [], *ROWS])).at == TWO
    assert world(edited(xlsx(one=ROWS), b'ref="A1:C3"', b'ref="A1:B2"')).at == TWO
    assert world(xlsx(one=[["x_m", "y_m"], [1.234, 0]])).gateways["x_m"][0] == 1.234


def test_a_note_says_which_sheet_was_read_and_a_key_chooses(world):
    data = xlsx(cover=[["Read me"]], old=ROWS[:2], new=ROWS)
    assert "the sheet 'old' was read, and not cover, new. gateways.sheet" in world(data).notes
    assert world(data, gateways__sheet="New").at == TWO
    with pytest.raises(ValueError, match=r"no sheet 'x'; gateways\.sheet may be cover, old, new"):
        world(data, gateways__sheet="x")
    both = xlsx(Devices=ROWS[:2], Gateways=ROWS)
    found = world(both, both)
    assert (len(found.gateways), len(found.devices)) == (2, 1)


def test_formulas_and_merged_cells_are_never_taken_for_empty(world):
    rows = [["x_m", "y_m", "sf"], [1, 2, "=3*3"], [3, 4]]
    with pytest.raises(ValueError, match="row 2: sf is a formula with no stored value"):
        world(devices=xlsx(one=rows))
    stored = edited(xlsx(one=rows, merged="C2:C3"), b"</f><v />", b"</f><v>9</v>")
    assert world(devices=stored).devices["sf"].tolist() == [9, 9]


def test_other_and_damaged_files_are_refused_by_cause(world, monkeypatch):
    good = xlsx(one=ROWS)
    entity = b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet '
    for data, message in (
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"old \.xls workbook"),
        (zipped({"content.xml": ""}), r"such as \.ods"),
        (zipped({"sites.csv": ""}), "a zip archive, but no"),
        (good[:-200], "not a readable"),
        (edited(good, b"</sheetData>", b""), "not a readable"),
        (edited(good, b"<worksheet ", entity), "not a readable"),
    ):
        with pytest.raises(ValueError, match=message):
            world(data)
    monkeypatch.setattr(workbook, "_MAX_ROWS", 500)
    with pytest.raises(ValueError, match="more than 500 rows"):
        world(edited(good, b'<row r="3"', b'<row r="999999999999"'))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_MB", 1)
    with pytest.raises(ValueError, match="unpacks to 2 MB; the limit is 1 MB"):
        world(edited(good, b"<sheetData>", b"<sheetData>" + b" " * 2_000_000))
