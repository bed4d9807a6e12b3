"""The command that reads recordings."""

import json
import sys
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import phymodel
from phymodel import Burst
from phymodel.__main__ import main

SF7 = {"sf": 7, "oversampling": 4}
HELLO = Burst(payload=b"hello", start_s=0.0123, snr_db=5, crystal_ppm=-13)


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["phymodel", "receive", "--sf=7", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def write_sigmf(datatype="cf32_le", part="<f4", middle=0, **more):
    parts = 8 * phymodel.transmit([HELLO], **SF7).view(np.float32) + middle
    parts.astype(part).tofile("a.sigmf-data")
    whole = {"core:datatype": datatype, "core:sample_rate": 5e5, **more}
    Path("a.sigmf-meta").write_text(
        json.dumps({"global": whole, "captures": [{"core:frequency": 868.1e6}]})
    )


@pytest.mark.parametrize("form", [("cf32_le", "<f4"), ("ci16_be", ">i2"), ("cu8", "u1", 128)])
def test_the_command_reads_sigmf(command, form):
    write_sigmf(*form)
    with tarfile.open("a.sigmf", "w") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.add(name, f"a/{name}")
    for name in ("a.sigmf-meta", "a.sigmf-data", "a.sigmf"):
        status, printed = command(name)
        assert status == 0 and printed.endswith(f",CR4/5,0x{b'hello'.hex()}\n")


def test_the_command_needs_no_more_memory_for_a_longer_file(command):
    def peak(seconds):
        phymodel.transmit([HELLO], **SF7, duration_s=seconds).tofile("a.cf32")
        tracemalloc.start()
        assert command("a.cf32 --oversampling 4")[1].count("0x") == 1
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(20) < 1.2 * peak(5)


@pytest.mark.parametrize(
    ("prepare", "line", "message"),
    [
        (lambda: None, "a.cf32", "a.cf32: No such file"),
        (lambda: Path("a.wav").touch(), "a.wav", "is not a recording that can be read"),
        (lambda: Path("a.cf32").write_bytes(bytes(12)), "a.cf32", "empty or cut short"),
        (lambda: Path("a.cf32").write_text("0.1,0.2\n"), "a.cf32", "is text or another format"),
        (lambda: Path("a.cf32").write_bytes(bytes(16)), "a.cf32", "give --oversampling"),
        (lambda: Path("a.sigmf").write_text("no"), "a.sigmf", "not a whole, uncompressed SigMF"),
        (lambda: write_sigmf("rf32_le"), "a.sigmf-meta", "must hold complex samples"),
        (lambda: write_sigmf(**{"core:num_channels": 2}), "a.sigmf-meta", "one channel"),
        (lambda: write_sigmf(**{"core:sample_rate": "fast"}), "a.sigmf-meta", "is not SigMF"),
        (write_sigmf, "a.sigmf-meta --oversampling 8", "has 4 samples a chip, and not 8"),
    ],
)
def test_the_command_refuses_anything_else(command, prepare, line, message):
    prepare()
    status, printed = command(line)
    assert status == 2 and message in printed
