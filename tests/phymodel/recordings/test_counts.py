"""The counts that `phymodel receive` prints. The expected ones are those of the frames put in."""

import re

import numpy as np
import pytest

import phymodel
from phymodel import Burst

from .files import SF7, as_recorded

pytestmark = pytest.mark.filterwarnings("error")

RATE_HZ, SYMBOL_SAMPLES = 500_000, 512


@pytest.fixture(autouse=True)
def without_trials(monkeypatch):
    monkeypatch.setattr("phymodel._modem.advice.needs_trials", lambda tally: False)


def counts(command, samples, line=""):
    """The preambles, headers and packets in these samples, once a poor recorder has had them."""
    as_recorded(samples).tofile("a.cf32")
    run = command(f"a.cf32 --oversampling 4 {line}")
    found = re.search(r"found (\d+) preambles?, (\d+) headers? and (\d+) packet", run.told)
    assert int(found[3]) == len(run.rows)
    return tuple(map(int, found.groups()))


def frames(preamble, snrs_db=(-4, 8, 20, 45), sf=7):
    """Frames one after another, each with a sync word, a crystal and a drift of its own."""
    rng, slot_s = np.random.default_rng(preamble), 2**sf / 125e3 * (preamble + 40)
    return [
        Burst(
            payload=rng.bytes(9),
            start_s=slot_s * (number + 0.05 * rng.random()),
            snr_db=snr_db,
            sf=sf,
            preamble=preamble,
            sync_word=(0x34, 0x12, 0x00, 0xF3)[number % 4],
            crystal_ppm=rng.uniform(-20, 20),
            doppler_hz_per_s=rng.uniform(-100, 100),
        )
        for number, snr_db in enumerate(snrs_db)
    ]


def with_symbols_mirrored(bursts, first, count):
    """The stream, with so many of each frame's data symbols turned into downchirps."""
    samples = phymodel.transmit(bursts, **SF7)
    for burst in bursts:
        start = round(burst.start_s * RATE_HZ + (burst.preamble + 4.25 + first) * SYMBOL_SAMPLES)
        samples.imag[start : start + count * SYMBOL_SAMPLES] *= -1
    return samples


@pytest.mark.parametrize("preamble", [6, 8, 20, 47, 130])
def test_a_preamble_counts_once_whatever_its_length_and_its_frames_fate(command, preamble):
    bursts = frames(preamble)
    assert counts(command, phymodel.transmit(bursts, **SF7)) == (4, 4, 4)
    assert counts(command, with_symbols_mirrored(bursts, 10, 8)) == (4, 4, 0)
    assert counts(command, with_symbols_mirrored(bursts, 0, 8)) == (4, 0, 0)


@pytest.mark.parametrize(
    ("symbols", "headers"), [(7, 0), (15.3, 0), (21, 0), (23.4, 0), (27, 0), (36, 1)]
)
def test_a_frame_that_the_end_of_the_file_cuts_counts_once(command, symbols, headers):
    burst = Burst(payload=bytes(30), start_s=0.01, snr_db=12, preamble=20, crystal_ppm=17)
    samples = phymodel.transmit([burst], **SF7)[: round(5000 + symbols * SYMBOL_SAMPLES)]
    assert counts(command, samples) == (1, headers, 0)


@pytest.mark.parametrize("symbols_before", [10, 19, 21, 23, 28])
def test_a_preamble_across_the_edge_of_the_searchs_block_counts_once(command, symbols_before):
    start_s = (2**18 - 128 * symbols_before - 37) / 125e3
    burst = Burst(payload=b"hello", start_s=start_s, snr_db=10, preamble=20)
    assert counts(command, with_symbols_mirrored([burst], 9, 6)) == (1, 1, 0)


def test_overlapping_frames_count_once_each(command):
    """The short preambles' downchirps fall within the long one's upchirps."""
    form = {"payload": b"hello", "snr_db": 15, "coding_rate": "4/8"}
    bursts = [
        Burst(start_s=0.0101, preamble=100, crystal_ppm=-9, **form),
        Burst(start_s=0.0203, crystal_ppm=4, **form),
        Burst(start_s=0.0707, crystal_ppm=15, **form),
    ]
    assert counts(command, phymodel.transmit(bursts, **SF7))[:2] == (3, 3)


def test_the_data_of_strong_frames_add_no_preambles(command):
    assert counts(command, phymodel.transmit(frames(8, [40] * 40), **SF7)) == (40, 40, 40)


def test_the_padding_that_ends_a_file_is_no_preamble(command):
    """Zero nibbles fill the last block, and make several of its symbols alike."""
    for size in range(1, 9):
        burst = Burst(payload=bytes(range(size)), snr_db=30, coding_rate="4/8")
        assert counts(command, phymodel.transmit([burst], **SF7)) == (1, 1, 1)


@pytest.mark.parametrize(
    ("sent_sf", "line"),
    [
        (8, ""),
        (7, "--sf 8"),
        (7, "--sf 9"),
        (7, "--inverted"),
        (7, "--sf 9 --oversampling 2 --bandwidth-hz 250e3"),  # These chirps have the same slope.
        (7, "--oversampling 4.096"),
    ],
)
def test_frames_of_another_kind_have_no_preambles_of_this_one(command, sent_sf, line):
    samples = phymodel.transmit(frames(20, (5, 35, 35, 50), sent_sf), **SF7)
    assert counts(command, samples, line) == (0, 0, 0)


def test_an_echo_is_no_second_preamble(command):
    samples = with_symbols_mirrored(frames(20, [25]), 0, 8)
    assert counts(command, samples + 0.7j * np.roll(samples, 4 * 6)) == (1, 0, 0)  # 6 chips late


def test_a_real_frame_that_leaks_through_the_filter_counts_once(command, outside):
    """The file has one strong frame, two bandwidths above the channel that is listened to."""
    file = str(outside("recordings/vega_1_off_centre.cf32"))
    assert "found 1 preamble," in command("--rate-hz 2e6 --offset-hz -150e3", file).told


def test_noise_and_tones_have_no_preambles(command):
    noise = phymodel.transmit([], **SF7, duration_s=2)
    on_a_bin = 30 * np.exp(2j * np.pi * 7 / SYMBOL_SAMPLES * np.arange(noise.size))
    assert counts(command, noise) == counts(command, noise + on_a_bin) == (0, 0, 0)
