"""SigMF: its datatypes, archives and captures."""

from pathlib import Path

import numpy as np
import pytest

from .files import COUNT, MIDDLE, hello, parts, write_archive, write_sigmf

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("datatype", "form"),
    [
        ("cf32_le", ()),
        ("cf64_be", (">f8",)),
        ("ci32_le", ("<i4",)),
        ("ci16_be", (">i2",)),
        ("ci8", ("i1",)),
        ("cu32_be", (">u4", 8, 2**31)),
        ("cu16_le", ("<u2", 8, 2**15)),
        ("cu8", ("u1", 8, 128)),
    ],
)
def test_sigmf_datatypes(command, datatype, form):
    write_sigmf(parts(*form), datatype=datatype)
    assert command("a.sigmf-meta").has_hello_at(0) and command("a.sigmf-data").has_hello_at(0)


@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip"])
def test_sigmf_archives_whole_and_cut(command, name):
    write_sigmf()
    write_archive(name, "a/._a.sigmf-meta")
    assert command(name).has_hello_at(0)
    Path(name).write_bytes(Path(name).read_bytes()[:100_000])
    run = command(name)
    assert run.status == 2 and "not a whole SigMF archive" in run.told


def test_an_archive_that_unpacks_to_too_much_is_refused(command, monkeypatch):
    monkeypatch.setattr("phymodel._modem.recording.sigmf._MAX_UNPACKED_BYTES", 1000)
    write_sigmf()
    for name, status in [("a.sigmf", 0), ("a.sigmf.gz", 2), ("a.sigmf.zip", 2)]:
        write_archive(name)
        run = command(name)
        assert run.status == status and ("unpack it first" in run.told) == bool(status)


def test_a_frame_runs_across_captures_headers_and_a_few_dropped_samples(command):
    x = hello()
    data = [b"head", x[:9000], b"second", x[9000:MIDDLE], x[MIDDLE + 50 :], b"end"]
    captures = [
        {"sample_start": 700, "header_bytes": 4, "datetime": "2026-01-01T00:00:00Z"},
        {"sample_start": 9700, "header_bytes": 6, "datetime": "2026-01-01T00:00:00.0183Z"},
        {"sample_start": 700 + MIDDLE, "global_index": 700 + MIDDLE + 50},
    ]
    write_sigmf(b"".join(map(bytes, data)), captures, offset=700, trailing_bytes=3, dataset="b.dat")
    Path("a.sigmf-data").rename("b.dat")
    run = command("a.sigmf-meta")
    assert run.has_hello_at(0) and "read 24,950 samples" in run.told and "note" not in run.told


@pytest.mark.parametrize(
    ("first", "second", "delay_s"),
    [
        ({}, {}, 0.05),
        ({}, {"global_index": 30_000_000}, 60),
        ({"global_index": 10**17}, {"global_index": 10**17 + 30_001}, 0.060002),
        ({"global_index": 99}, {"global_index": 0}, 0.05),
        (
            {"datetime": "2026-01-01T00:00:00Z"},
            {"datetime": "2026-01-02T01:00:00.5+01:00"},
            86400.5,
        ),
        ({"datetime": "2026-01-01T00:00:00Z"}, {"datetime": "2025-01-01T00:00:00Z"}, 0.05),
        ({"datetime": "2026-01-01T00:00:00Z"}, {"datetime": "noon"}, 0.05),
        (
            {"datetime": "2026-01-01T00:00:00Z"},
            {"datetime": "2026-01-01T00:01:00Z", "global_index": 30_100_000},
            60.2,
        ),
    ],
)
def test_gaps_between_captures(command, first, second, delay_s):
    write_sigmf(np.tile(hello(), 2), [first, second | {"sample_start": COUNT}])
    assert command("a.sigmf-meta").has_hello_at(0, delay_s)


def test_each_capture_has_its_own_tuning(command):
    tunings_hz = [868.2e6, 433e6, 868.1e6, 868.05e6]
    captures = [{"sample_start": n * COUNT, "frequency": hz} for n, hz in enumerate(tunings_hz)]
    write_sigmf(np.concatenate([hello(-1e5), hello(), hello(), hello(5e4)]), captures)
    run = command("a.sigmf-meta --carrier-hz 868.1e6")
    assert run.has_hello_at(0, 0.1, 0.15) and "skipped 1 capture" in run.told


def test_flags_overrule_the_file(command):
    write_sigmf(hello(1e5), [{"frequency": 433e6}], sample_rate=48e3)
    run = command("a.sigmf-meta --carrier-hz 868.1e6 --offset-hz 1e5 --rate-hz 5e5")
    assert run.has_hello_at(0) and "overrules the 48,000" in run.told
