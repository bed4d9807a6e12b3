"""Files of samples alone."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

import phymodel
from phymodel import Burst

from .files import COLUMNS, HELLO, MIDDLE, SF7, hello, parts

pytestmark = pytest.mark.filterwarnings("error")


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
    assert "try --format cs8 --sf 7:" in command("a.cs8 --rate-hz 2e6 --sf 10 --format cu8").told


def test_a_weak_frame_under_a_dc_spike(command):
    weak = Burst(payload=b"hello", start_s=HELLO.start_s, snr_db=-3)
    (hello(burst=weak) + np.complex64(13 - 13j)).tofile("a.cf32")  # 25 dB, as a real recorder's
    assert command("a.cf32 --oversampling 4").has_hello_at(0)


@pytest.mark.parametrize("bits", [0x7FC00000, 0x7F800001, 0xFF800000], ids=["nan", "snan", "-inf"])
@pytest.mark.parametrize("offset_hz", [0, 9])
def test_samples_that_are_not_finite_are_blanked_with_a_note(command, bits, offset_hz):
    samples = hello()
    samples.view("<u4")[[101, 2 * MIDDLE]] = bits
    samples.tofile("a.cf32")
    run = command(f"a.cf32 --oversampling 4 --offset-hz {offset_hz}")
    assert run.has_hello_at(0) and "read 25,000 samples" in run.told
    assert "NaN or infinite were read as 0; the first is at 0.0001000 s" in run.told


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
