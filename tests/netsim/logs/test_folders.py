"""Logs given as folders, and files that have no uplinks."""

import json
from datetime import UTC, datetime

import pandas as pd
import pytest

from netsim._logs import log_files, read_logs
from netsim._storage.spreadsheets import write_csv

STATUS = {"deviceInfo": {"devEui": "00000000000000a1"}, "margin": 7}


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content, indent=1))
    return path


def test_one_event_a_file(tmp_path, uplink):
    for n in range(4):
        write(tmp_path / f"day{n // 2}" / f"{n}.json", uplink(n, 600 * n + 20 * n))
    write(tmp_path / "status.json", STATUS)
    write(tmp_path / ".trash" / "9.json", uplink(9))
    write(tmp_path / "._1.json", uplink(8))
    (tmp_path / "day0" / "loop").symlink_to(tmp_path)
    log = read_logs([tmp_path])
    assert (len(log.frames), log.frames.missed.sum()) == (4, 0)
    assert log.skipped == {"events that are not uplinks": 1}
    assert "Files with no uplinks are passed over, 1 in all: status.json." in log.notes
    assert not any("to the minute" in note for note in log.notes)
    assert log.dates == (
        datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC),
        datetime(2023, 11, 14, 22, 44, 20, tzinfo=UTC),
    )


def test_named_files_with_no_usable_uplink_do_not_stop_the_rest(read, uplink):
    log = read("", [STATUS], [uplink(1)], [uplink(2, rxInfo=[])], [uplink(3, time=None)])
    assert len(log.frames) == 1
    assert any("2 in all: log0, log1" in note for note in log.notes)


def test_what_is_no_log_is_passed_over_only_in_a_folder(tmp_path, uplink):
    files = [write(tmp_path / "up.json", uplink(1)), write(tmp_path / "sites.csv", "name,lat\na,4")]
    (tmp_path / "map.png").write_bytes(b"\x89PNG" + b"\1" * 11)
    write(tmp_path / "other.json", {"fCntUp": 1, "gwInfo": []})
    log = read_logs([tmp_path])
    assert (len(log.frames), log.skipped["files that cannot be read as a log"]) == (1, 3)
    assert any("other.json: it is JSON of a format that we do not" in note for note in log.notes)
    with pytest.raises(ValueError, match=r"sites\.csv: .*no column for time"):
        read_logs(files)


def test_a_folder_with_no_uplinks_is_refused_with_the_likeliest_cause(tmp_path):
    write(tmp_path / "a.txt", "notes")
    write(tmp_path / "b.csv", "when,device,fcnt,sf\n61,d,1,7\n")
    with pytest.raises(ValueError, match=r"b\.csv: .*--column time.*No other of the 2 files"):
        read_logs([tmp_path])


def test_what_netsim_wrote_is_no_log(tmp_path, uplink):
    log = write(tmp_path / "up.json", uplink(1))
    for name in ("scenario.toml", "network.parquet", "check.png", "report.html"):
        write(tmp_path / name, "x")
    rows = pd.DataFrame({"time": [61], "device": ["d"], "counter": [1], "sf": [7]})
    write_csv(tmp_path / "trace.csv", rows)
    assert log_files([tmp_path, log]) == [log]


def test_the_limit_on_files(tmp_path, monkeypatch):
    monkeypatch.setattr("netsim._logs.files.MAX_FILES", 2)
    for name in "abc":
        write(tmp_path / name, "")
    with pytest.raises(ValueError, match="more than 2 files, which is the limit"):
        read_logs([tmp_path])
