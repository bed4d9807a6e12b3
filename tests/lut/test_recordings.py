"""`lut recordings`, on made-up recordings whose levels and losses are known."""

import math
import re

import numpy as np
import pytest
from typer.testing import CliRunner

import phymodel
from lut.__main__ import app
from lut._checking.recordings.catalogue import read_catalogue
from lut._checking.recordings.frames import sets_of
from lut._checking.recordings.trials import predicted_pair_loss
from lut._checking.recordings.waterfall import Waterfall

HEADING = "file,source,rate_hz,sf,bandwidth_hz,carrier_hz,offset_hz,ldro,crc,payload_hex"


def record(folder, name, payload, snr_db=30, gain=1, dc=0, offset_hz=0, listed=None):
    """Write a recording at 4.8 samples a chip, and list it."""
    burst = phymodel.Burst(payload=payload, start_s=0.0071, snr_db=snr_db, crystal_ppm=4)
    samples = phymodel.transmit([burst], sf=7, oversampling=4.8, seed=len(name))
    samples = gain * samples * np.exp(2j * np.pi * offset_hz / 600e3 * np.arange(samples.size))
    (samples + dc).astype(np.complex64).tofile(folder / name)
    path = folder / "recordings.csv"
    row = f"{name},nobody/made-up,600000,7,125000,,{offset_hz},0,1,{(listed or payload).hex()}"
    path.write_text(f"{path.read_text() if path.exists() else HEADING}\n{row}")


def run(folder, *flags):
    words = ["recordings", folder, "--out", folder / "plot.png", "--workers", 1, *flags]
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


@pytest.mark.slow
def test_made_up_frames_are_lost_where_per_says(tmp_path):
    record(tmp_path, "node_1.cf32", b"the first", gain=1e-3, dc=0.02)
    record(tmp_path, "node_2.cf32", b"and other", snr_db=15, gain=50, offset_hz=-150e3)
    text = run(tmp_path, "--frames", 150)
    assert "node: 2 frames, SF7, 125 kHz, 9 bytes, recorded by nobody/made-up" in text
    receivers = ("noncoherent", "coherent")
    for found, receiver in zip(re.findall(r"loss at (\S+) dB", text), receivers, strict=True):
        expected = phymodel.sensitivity_snr(target_per=0.1, sf=7, phy_bytes=9, receiver=receiver)
        # The receiver needs about 0.2 dB more than `per`, and so few trials are good to 0.2 dB.
        assert float(found) == pytest.approx(expected + 0.2, abs=0.6)
    assert all(float(share) < 25 for share in re.findall(r"loses \d+ \((\S+)%\)", text))
    assert "of 120 frames" in text
    assert len(re.findall(r"%\); per predicts \S+%", text)) == 2
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_seed_gives_the_same_result_with_any_workers(tmp_path):
    record(tmp_path, "node.cf32", b"alone")
    text = run(tmp_path, "--frames", 60)
    assert run(tmp_path, "--frames", 60, "--overwrite", "--workers", 2) == text
    assert run(tmp_path, "--frames", 60, "--overwrite", "--seed", 2) != text


def test_the_loss_predicted_for_pairs_is_that_of_simulated_pairs(tmp_path):
    record(tmp_path, "node_1.cf32", bytes(22))
    record(tmp_path, "node_2.cf32", bytes(range(22)))
    rng, count, length = np.random.default_rng(0), 1500, 55.25  # symbols, with the preamble
    start = rng.uniform(-length, length, count) - 12.25
    lost = phymodel.simulate_per_batch(
        sf=7, phy_bytes=22, snr_db=10, offsets=np.arange(count + 1), start=start,
        end=start + length, sir_db=0, preamble_symbols=12.25, seed=np.arange(count),
    )  # fmt: skip
    predicted = predicted_pair_loss(sets_of(read_catalogue(tmp_path))[0]["node"], "noncoherent")
    assert predicted == pytest.approx(lost.mean(), abs=0.02)


@pytest.mark.parametrize("snr_db", [12, 25])
def test_a_frame_is_scaled_by_its_own_power_and_not_by_noise_or_dc(tmp_path, snr_db):
    record(tmp_path, "node.cf32", b"payload", snr_db, gain=7, dc=90 - 40j, offset_hz=100e3)
    (frame,) = sets_of(read_catalogue(tmp_path))[0]["node"]
    assert -10 * math.log10(frame.noise_power) == pytest.approx(snr_db, abs=1)
    # Two samples a chip hold twice the noise of the LoRa bandwidth.
    power = np.mean(abs(frame.samples[100:-100]) ** 2)
    assert power == pytest.approx(1 + 2 * 10 ** (-snr_db / 10), rel=0.025)


def test_files_that_cannot_be_used_are_named(tmp_path):
    record(tmp_path, "other.cf32", b"sent", listed=b"listed")
    with pytest.raises(ValueError, match=r"no recording can be used\. Left out other\.cf32"):
        run(tmp_path)
    record(tmp_path, "weak.cf32", b"weak", snr_db=0)
    record(tmp_path, "node_1.cf32", b"twice")
    record(tmp_path, "node_1_again.cf32", b"twice")
    sets, notes = sets_of(read_catalogue(tmp_path))
    assert {name: len(frames) for name, frames in sets.items()} == {"node": 1}
    assert [note.split()[2] for note in notes] == [
        "other.cf32:",
        "weak.cf32:",
        "node_1_again.cf32:",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,sf", "line 1: these columns are missing: source, rate_hz"),
        (HEADING, "lists no recording"),
        (f"{HEADING}\na.cf32,x,fast,7,125000,,,0,1,00", "line 2: rate_hz must be a number"),
        (f"{HEADING}\na.cf32,x,500000,13,125000,,,0,1,00", "line 2: sf must be"),
        (f"{HEADING}\na.cf32,x,500000,7,125000,,,0,1,0g", "line 2: payload_hex must be"),
    ],
)
def test_a_bad_list_is_refused_by_its_line(tmp_path, text, message):
    (tmp_path / "recordings.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        run(tmp_path)


def test_a_plot_is_not_replaced_unasked(tmp_path):
    (tmp_path / "plot.png").write_text("mine")
    with pytest.raises(FileExistsError):
        run(tmp_path)


def test_the_gain_and_its_error_are_those_of_counts_drawn_from_per():
    rng, snr_db, packet = np.random.default_rng(1), np.arange(-10, -7, 0.25), {"phy_bytes": 22}
    receivers = ("noncoherent", "coherent")
    worse, better = (phymodel.per(sf=7, snr_db=snr_db, receiver=one, **packet) for one in receivers)
    shares = np.transpose([1 - worse, 0 * worse, worse - better, better])
    draws = (Waterfall(snr_db, rng.multinomial(300, shares).reshape(-1, 2, 2)) for _ in range(20))
    gains_db, errors_db = np.transpose([one.gain_db(rng) for one in draws])
    needed_db = [
        phymodel.sensitivity_snr(target_per=0.1, sf=7, receiver=one, **packet) for one in receivers
    ]
    assert gains_db.mean() == pytest.approx(needed_db[0] - needed_db[1], abs=0.04)
    assert errors_db.mean() == pytest.approx(gains_db.std(), rel=0.35)


def test_a_curve_that_never_reaches_the_target_has_no_gain():
    counts = np.array([[[0, 0], [0, 9]], [[0, 9], [0, 0]]])
    waterfall = Waterfall(np.array([-9.0, -8.5]), counts)
    assert math.isnan(waterfall.target_db("coherent"))
    assert math.isnan(waterfall.gain_db(np.random.default_rng(0))[0])
