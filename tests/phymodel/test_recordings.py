"""The command that reads recordings."""

import csv
import io
import json
import struct
import sys
import tarfile
import tracemalloc
import wave
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import resample_poly

import phymodel
from phymodel import Burst
from phymodel.__main__ import main

pytestmark = pytest.mark.filterwarnings("error")

SF7 = {"sf": 7, "oversampling": 4}
HELLO = Burst(payload=b"hello", start_s=0.0123, snr_db=5, crystal_ppm=-13)
COUNT, MIDDLE = 25_000, 16_000  # samples in all, and one within the frame's data
COLUMNS = "start_s,cfo_hz,coding_rate,payload_hex"


class Run(NamedTuple):
    status: int
    table: str
    told: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.table)))

    def has_hello_at(self, *delays_s):
        assert self.status == 0, self.told
        assert [row["payload_hex"] for row in self.rows] == [f"0x{b'hello'.hex()}"] * len(delays_s)
        starts_s = [float(row["start_s"]) - HELLO.start_s for row in self.rows]
        assert starts_s == pytest.approx(delays_s, abs=2e-6)
        return True


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["phymodel", "receive", "--sf=7", *line.split(), *more])
        with pytest.raises(SystemExit) as stop:
            main()
        return Run(stop.value.code, *capsys.readouterr())

    return run


def hello(offset_hz=0, burst=HELLO):
    samples = phymodel.transmit([burst], **SF7, duration_s=COUNT / 5e5)[:COUNT]
    return (samples * np.exp(2j * np.pi * offset_hz / 5e5 * np.arange(COUNT))).astype("<c8")


def parts(part="<f4", scale=8, middle=0):
    return (scale * hello().view(np.float32).astype(float) + middle).astype(part)


def write_sigmf(data=None, captures=({"frequency": 868.1e6},), **more):
    def core(fields):
        return {f"core:{name}": value for name, value in fields.items()}

    Path("a.sigmf-data").write_bytes(bytes(hello() if data is None else data))
    whole = core({"datatype": "cf32_le", "sample_rate": 5e5} | more)
    meta = {"global": whole, "captures": [core(one) for one in captures]}
    Path("a.sigmf-meta").write_text(json.dumps(meta))


def write_archive(name, *more):
    if name.endswith("zip"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in ("a.sigmf-meta", "a.sigmf-data"):
                archive.write(file, f"a/{file}")
        return
    with tarfile.open(name, f"w:{name.partition('.sigmf.')[2]}") as archive:
        for file in ("a.sigmf-data", "a.sigmf-meta"):
            archive.add(file, f"a/{file}")
        for other in more:
            archive.add("a.sigmf-meta", other)


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def fmt(tag=1, channels=2, bits=16, more=b""):
    size = channels * bits // 8
    fields = struct.pack("<HHIIHH", tag, channels, 500_000, 500_000 * size, size, bits)
    return chunk(b"fmt ", fields + more)


def write_wav(*chunks, magic=b"RIFF", name="a.wav"):
    Path(name).write_bytes(magic + bytes(4) + b"WAVE" + b"".join(chunks))


@pytest.mark.parametrize(
    ("line", "form"),
    [
        ("a.cf32", ()),
        ("a.CFILE", ()),
        ("a.cf64", ("<f8",)),
        ("a.cu8", ("u1", 8, 128)),
        ("a.cs8", ("i1",)),
        ("a.sc16", ("<i2", 2000)),
        ("a.bin --format CU8", ("u1", 8, 128)),
        ("a.cf32 --format int16", ("<i2",)),
        ("a.sigmf-data --format ci16_be", (">i2",)),
    ],
)
def test_raw_samples(command, line, form):
    parts(*form).tofile(line.split()[0])
    run = command(f"{line} --rate-hz 5e5")
    assert run.has_hello_at(0) and run.table.startswith(COLUMNS + "\n")
    assert "read 25,000 samples" in run.told and "0.05 s at 500,000 samples" in run.told
    assert "1 header and 1 packet" in run.told and "try" not in run.told


def test_clipped_bytes_are_not_taken_for_another_format(command):
    clean = phymodel.transmit([HELLO], **SF7, noise=False)
    np.clip(100 * resample_poly(clean, 4, 1).view("f4"), -128, 127).astype("i1").tofile("a.cs8")
    assert "try --format" not in command("a.cs8 --rate-hz 2e6 --sf 10").told
    assert "try --format cs8" in command("a.cs8 --rate-hz 2e6 --sf 10 --format cu8").told


def test_a_weak_frame_under_a_dc_spike(command):
    weak = Burst(payload=b"hello", start_s=HELLO.start_s, snr_db=-3)
    (hello(burst=weak) + np.complex64(13 - 13j)).tofile("a.cf32")  # 25 dB, as a real recorder's
    assert command("a.cf32 --oversampling 4").has_hello_at(0)


def test_a_signalling_nan_raises_no_warning(command):
    samples = hello()
    samples.view("<u4")[100] = 0x7F800001
    samples.tofile("a.cf32")
    assert "read 25,000 samples" in command("a.cf32 --oversampling 4 --offset-hz 9").told


def test_a_last_sample_that_is_cut_short_is_left_out(command):
    Path("a.cf32").write_bytes(bytes(hello())[:-3])
    run = command("a.cf32 --oversampling 4")
    assert run.has_hello_at(0) and "cut short, at 5 of 8 bytes" in run.told


@pytest.mark.parametrize(
    ("form", "guess"),
    [
        (("<i2", 8), "cs16"),
        (("<i2", 2000), "cs16"),
        (("<f8",), "cf64"),
        (("<f8", 0.1), "cf64"),
        (("u1", 4, 128), "cu8"),
        (("i1",), "cs8"),
        ((">f4", 0.1), "cf32_be"),
    ],
)
def test_other_samples_named_as_floats_get_one_line(command, form, guess):
    parts(*form).tofile("a.cf32")
    status, table, told = command("a.cf32 --oversampling 4")
    assert (status, table, told.count("\n")) == (2, "", 1)
    assert "samples of cf32" in told and told.endswith(f"--format; its bytes look like {guess}\n")


@pytest.mark.parametrize("form", [("u1", 8, 128), ("<i2",), ("<i4", 2**24), ("<f4",), ("<f8",)])
def test_wav_as_scipy_writes_it(command, form):
    wavfile.write("a.wav", 500_000, parts(*form).reshape(-1, 2))
    run = command("a.wav")
    assert run.has_hello_at(0) and "note" not in run.told


def test_wav_of_24_bits_under_any_name(command):
    with wave.open("a.iq", "wb") as file:
        file.setparams((2, 3, 500_000, 0, "NONE", ""))
        file.writeframes(parts("<i4", 2**16).view("u1").reshape(-1, 4)[:, :3].tobytes())
    assert command("a.iq").has_hello_at(0)


def test_wav_with_more_in_it(command):
    extensible = fmt(0xFFFE, bits=32, more=struct.pack("<HHIH14x", 22, 32, 3, 3))
    data, after = bytes(parts()), chunk(b"LIST", bytes(800))
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), COUNT, 0))
    for odd in (chunk(b"JUNK", b"odd"), chunk(b"JUNK", b"odd")[:-1]):
        write_wav(sizes, odd, extensible, chunk(b"data", data, 2**32 - 1), after, magic=b"RF64")
        run = command("a.wav")
        assert run.has_hello_at(0) and "read 25,000 samples" in run.told


@pytest.mark.parametrize("size", [0, 4000, 10**9, 2**32 - 1])
def test_wav_that_was_not_finished(command, size):
    write_wav(fmt(), chunk(b"data", bytes(parts("<i2")), size))
    run = command("a.wav")
    assert run.has_hello_at(0) and "the 100,000 up to its end were read" in run.told


XML = '<?xml version="1.0"?><Definition RadioCenterFreq="868000000"/>'


@pytest.mark.parametrize(
    ("name", "auxi"),
    [
        ("a.wav", struct.pack("<32xI32x", 868_000_000)),
        ("a.wav", XML.encode("utf-16-le")),
        ("SDRSharp_20260101_120000Z_868000000Hz_IQ.wav", b""),
        ("HDSDR_20260101_120000Z_868000kHz_RF.wav", b""),
        ("gqrx_20260101_120000_868000000_500000_fc.raw", None),
    ],
)
def test_programs_say_where_they_were_tuned(command, name, auxi):
    if auxi is None:
        hello(1e5).tofile(name)
    else:
        write_wav(
            fmt(3, bits=32), chunk(b"data", bytes(hello(1e5))), chunk(b"auxi", auxi), name=name
        )
    run = command(f"{name} --carrier-hz 868.1e6")
    assert run.has_hello_at(0) and "tuned to 868 MHz" in run.told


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
    monkeypatch.setattr("phymodel._modem.recording.archives._MAX_UNPACKED_BYTES", 1000)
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


def test_inverted_chirps_off_the_centre_of_a_wide_band(command):
    wide = resample_poly(hello().conj(), 40, 1)
    (wide * np.exp(2j * np.pi * -0.35 * np.arange(wide.size))).astype("<c8").tofile("a.cf32")
    run = command("a.cf32 --rate-hz 20e6 --offset-hz -7e6 --inverted")
    assert run.has_hello_at(0)
    assert float(run.rows[0]["cfo_hz"]) == pytest.approx(13 * 868.1, abs=30)  # Mirrored above.


@pytest.mark.parametrize(
    ("samples", "line", "tip"),
    [
        (hello, "--ldro", "try --no-ldro"),
        (hello, "--sf 9", "another --sf"),
        (hello, "--inverted", "without --inverted"),
        (hello, "--format cs16", "try --format cf32"),
        (lambda: hello().conj(), "", ", --inverted"),
        (lambda: hello(-139e3), "", "try --offset-hz -1"),
        (lambda: np.zeros(999, "<c8"), "", "hold no signal"),
        (lambda: np.ones(1, "<c8"), "", "0 preambles"),
    ],
)
def test_an_empty_table_comes_with_what_to_try(command, samples, line, tip):
    samples().tofile("a.cf32")
    status, table, told = command(f"a.cf32 --oversampling 4 {line}")
    assert (status, table) == (0, COLUMNS + "\n")
    assert told.startswith("read ") and "and 0 packets" in told and tip in told


@pytest.mark.parametrize(
    "name", ["a.sigmf-data", pytest.param("a.sigmf.gz", marks=pytest.mark.slow)]
)
def test_the_command_needs_no_more_memory_for_a_longer_file(command, name):
    def peak(seconds):
        write_sigmf(phymodel.transmit([HELLO], **SF7, duration_s=seconds))
        if name.endswith("gz"):
            write_archive(name)
        tracemalloc.start()
        assert command(name).has_hello_at(0)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(20) < 1.2 * peak(5)


def write(name, data):
    return lambda: Path(name).write_bytes(data)


@pytest.mark.parametrize(
    ("prepare", "line", "message"),
    [
        (lambda: None, "a.cf32", "a.cf32: No such file"),
        (lambda: Path("a.cf32").mkdir(), "a.cf32", "must be a file"),
        (write("a.bin", bytes([127, 128, 128]) * 99), "a.bin", "cf64; its bytes look like cu8"),
        (write("a.bin", bytes(16)), "a.bin --format mp3", "--format must be cf32"),
        (write("a.cf32", b""), "a.cf32", "empty or cut short"),
        (write("a.cf32", bytes(7)), "a.cf32", "empty or cut short"),
        (write("a.cf32", b"0.1,0.2\n"), "a.cf32", "is text or another format"),
        (write("a.cu8", b"\x93NUMPY\1\0"), "a.cu8", "is text or another format"),
        (write("a.cf32", bytes(16)), "a.cf32", "give --oversampling"),
        (write("a.cf32", bytes(16)), "a.cf32 --rate-hz 2.4", "--rate-hz must be 1 to 8192 times"),
        (write("a.cf32", bytes(16)), "a.cf32 --rate-hz nan", "--rate-hz must be"),
        (write("a.cf32", bytes(16)), "a.cf32 --oversampling 2e6", "must be 1 to 8192"),
        (write("a.wav", b""), "a.wav", "no RIFF or RF64 header"),
        (lambda: write_wav(fmt()), "a.wav", "is cut short"),
        (lambda: write_wav(bytes(10**6)), "a.wav", "none of its first 1000 chunks"),
        (lambda: write_wav(fmt()), "a.wav --format cs16", "leave out --format"),
        (lambda: write_wav(chunk(b"data", bytes(8))), "a.wav", "no whole fmt chunk"),
        (lambda: write_wav(fmt(channels=1), chunk(b"data", bytes(8))), "a.wav", "2 channels"),
        (lambda: write_wav(fmt(tag=85), chunk(b"data", bytes(8))), "a.wav", "got format 85"),
        (write("a.sigmf", b"no"), "a.sigmf", "not a whole SigMF archive"),
        (lambda: (write_sigmf(), write_archive("a.sigmf", "b.sigmf-meta")), "a.sigmf", "got 2"),
        (write("a.sigmf-data", bytes(8)), "a.sigmf-data", ".sigmf-meta is not beside it"),
        (write("a.sigmf-meta", b"[" * 10**5), "a.sigmf-meta", "is not JSON"),
        (write("a.sigmf-meta", b"[]"), "a.sigmf-meta", 'no "global"'),
        (lambda: write_sigmf(datatype="rf32_le"), "a.sigmf-meta", "must hold complex samples"),
        (lambda: write_sigmf(num_channels=2), "a.sigmf-meta", "one channel"),
        (lambda: write_sigmf(sample_rate="fast"), "a.sigmf-meta", "core:sample_rate must be"),
        (lambda: write_sigmf(trailing_bytes=10**9), "a.sigmf-meta", "empty or cut short"),
        (lambda: write_sigmf(dataset="../b"), "a.sigmf-meta", "in the same folder"),
        (lambda: write_sigmf(None, [{"sample_start": 0.5}]), "a.sigmf-meta", "must be whole"),
        (write_sigmf, "a.sigmf-meta --oversampling 8", "has 4 samples a chip, and not 8"),
        (write_sigmf, "a.sigmf-meta --offset-hz 2e5", "must be within ±187500"),
        (write_sigmf, "a.sigmf-meta --carrier-hz 868.3e6", "187500 Hz of the 868100000"),
    ],
)
def test_the_command_refuses_anything_else(command, prepare, line, message):
    prepare()
    status, table, told = command(line)
    assert (status, table, told.count("\n")) == (2, "", 1) and message in told


@pytest.mark.parametrize("receiver", ["noncoherent", "coherent"])
@pytest.mark.parametrize("number", range(9))
def test_real_transmitters(command, outside, number, receiver):
    """The payloads are an independent decoder's. Of some with no CRC only the start is known."""
    row = list(csv.DictReader(outside("recordings/recordings.csv").read_text().splitlines()))[
        number
    ]
    names = ["rate_hz", "sf", "bandwidth_hz", "carrier_hz", "offset_hz"]
    flags = [f"--{name.replace('_', '-')}={row[name]}" for name in names if row[name]]
    flags += ["--ldro" if row["ldro"] == "1" else "--no-ldro", f"--receiver={receiver}"]
    crc, file = row["crc"] == "1", str(outside(f"recordings/{row['file']}"))
    run = command(" ".join(flags), file)
    if not crc:
        assert not run.rows and "try --no-require-crc" in run.told
        run = command(" ".join(flags), file, "--no-require-crc")
        assert {one["crc"] for one in run.rows} == {"unchecked"} and "may be wrong" in run.told
    payloads = [one["payload_hex"][2:] for one in run.rows]
    known = [one if crc else one[: len(row["payload_hex"])] for one in payloads]
    assert known == [row["payload_hex"]] * int(row["frames"])
