"""What `phymodel receive` advises. The right advice is how the recording was made."""

import re

import numpy as np
import pytest
from scipy.io import wavfile

import phymodel
from phymodel import Burst

from .files import COLUMNS, SF7, as_recorded, hello

pytestmark = pytest.mark.filterwarnings("error")


def record(sf=7, bandwidth_hz=125e3, rate_hz=5e5, offset_hz=0.0, start_s=0.02, snr_db=6):
    """A drifting frame from a poor recorder, after a burst of FSK that is 14 dB stronger."""
    burst = Burst(
        payload=b"hello", start_s=start_s, snr_db=snr_db, crystal_ppm=4, doppler_hz_per_s=40
    )
    rates = {"sf": sf, "bandwidth_hz": bandwidth_hz, "oversampling": rate_hz / bandwidth_hz}
    samples = phymodel.transmit([burst], **rates)
    samples *= np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(samples.size))
    samples[:4000] += 5 * 10 ** (snr_db / 20) * fsk(4000)
    return as_recorded(samples)


def fsk(count):
    bits = np.random.default_rng(0).choice([-1, 1], count // 20).repeat(20)
    return np.exp(2j * np.pi * np.cumsum(-0.36 + 0.04 * bits))


def advice(command, line):
    """The flags that the command advises, each of which is shown to give the packet."""
    status, table, told = command(line)
    assert (status, table) == (0, COLUMNS + "\n")
    advised = re.findall(r"^try (.*?):", told, re.MULTILINE)
    for flags in advised:
        assert [row["payload_hex"] for row in command(f"{line} {flags}").rows] == ["0x68656c6c6f"]
    assert ("no cause was found" in told) == (not advised)
    return advised


@pytest.mark.parametrize(
    ("made", "line", "remedies"),
    [
        ({}, "--ldro", ["--no-ldro"]),
        ({}, "--inverted", ["--no-inverted"]),
        ({}, "--format cs16", ["--format cf32"]),
        ({"sf": 9, "snr_db": -9}, "", ["--sf 9"]),
        ({"sf": 8}, "--inverted", ["--sf 8 --no-inverted"]),
        ({"rate_hz": 1.024e6}, "--rate-hz 1e6", ["--rate-hz 1024000"]),
        (
            {"rate_hz": 2.4e6, "offset_hz": 3e5},
            "--rate-hz 2.048e6 --offset-hz 3e5",
            ["--rate-hz 2400000"],
        ),
        ({"bandwidth_hz": 250e3}, "", ["--bandwidth-hz 250000", "--rate-hz 250000"]),
        ({"rate_hz": 1e6}, "", ["--bandwidth-hz 62500", "--rate-hz 1000000"]),
    ],
)
def test_the_wrong_setting_is_named_and_no_other(command, made, line, remedies):
    record(**made).tofile("a.cf32")
    assert advice(command, f"a.cf32 --rate-hz 5e5 {line}") == remedies


def test_a_rate_that_the_file_states_is_believed(command):
    samples = record(bandwidth_hz=250e3, rate_hz=1e6)
    wavfile.write("a.wav", 1_000_000, samples.view("<f4").reshape(-1, 2))
    assert advice(command, "a.wav") == ["--bandwidth-hz 250000"]
    assert advice(command, "a.wav --bandwidth-hz 250e3 --rate-hz 777e3") == ["--rate-hz 1000000"]


def test_the_rate_is_advised_in_the_flag_that_was_used(command):
    record(rate_hz=1.024e6).tofile("a.cf32")
    assert advice(command, "a.cf32 --oversampling 8") == ["--oversampling 8.192"]


def test_the_offset_is_that_of_the_frame_and_not_of_the_strongest_signal(command):
    """The frame is late in the file, and the crystal puts its carrier 3.5 kHz higher."""
    record(offset_hz=140e3, start_s=3.0, snr_db=0).tofile("a.cf32")
    assert advice(command, "a.cf32 --rate-hz 5e5") in (
        ["--offset-hz 143000"],
        ["--offset-hz 144000"],
    )


@pytest.mark.parametrize(
    "samples",
    [
        lambda: record(rate_hz=617e3, offset_hz=2e5),  # No trial has this rate.
        lambda: as_recorded(phymodel.transmit([], **SF7, duration_s=0.04) + 9 * fsk(20_000)),
    ],
    ids=["an unusual rate", "no LoRa"],
)
def test_with_no_remedy_it_says_what_it_tried_and_names_no_flag(command, samples):
    samples().tofile("a.cf32")
    *_, last = command("a.cf32 --rate-hz 5e5").told.splitlines()
    assert last.startswith("no cause was found") and "--" not in last
    assert "other spreading factor" in last and "other sample rate" in last


def test_a_valid_header_is_advised_as_no_more_than_that(command):
    record()[:21_000].tofile("a.cf32")
    told = command("a.cf32 --rate-hz 5e5 --inverted").told
    assert told.endswith(
        "try --no-inverted: in a trial, that gave a valid header, though no packet\n"
    )


@pytest.mark.parametrize(
    ("samples", "last"),
    [
        (lambda: hello()[:18_000], "the end of the samples cut 1 frame short"),
        (lambda: np.zeros(999, "<c8"), "the first 0.001998 s hold no signal, nor any noise"),
        (lambda: hello()[:99], "the samples are too few to try other settings on"),
    ],
)
def test_causes_that_need_no_trial(command, samples, last):
    samples().tofile("a.cf32")
    status, table, told = command("a.cf32 --oversampling 4")
    assert (status, table) == (0, COLUMNS + "\n") and told.endswith(f"{last}\n")


@pytest.mark.parametrize(
    ("name", "line", "remedy"),
    [
        ("vega_1_off_centre.cf32", "--rate-hz 2e6", "--offset-hz 108000"),
        ("vega_1.cf32", "--rate-hz 512e3", "--rate-hz 500000"),
        ("meter_crc.cs8", "--rate-hz 2e6 --sf 11 --format cu8", "--format cs8"),
        ("slow_drift.wav", "--offset-hz -14e3", "--sf 11 --bandwidth-hz 500000 --ldro"),
        ("ten_nocrc.cf32", "--rate-hz 1e6 --sf 8", "--sf 7 --no-require-crc"),
    ],
)
def test_real_recordings(command, outside, name, line, remedy):
    """The right settings are those of recordings.csv. The vega frame's carrier is 8 kHz high."""
    told = command(line, str(outside(f"recordings/{name}"))).told
    assert re.findall(r"^try (.*?):", told, re.MULTILINE) == [remedy]
