"""The sample-level simulator, against formulas and independent counts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import phymodel
from phymodel import Interferer
from phymodel._waveform.chirps import add_interferer

DATA = Path(__file__).parents[1] / "data"


def assert_agrees(count, fer, reference_frames=np.inf):
    sigma = np.sqrt(fer * (1 - fer) * (1 / count.frames + 1 / reference_frames))
    assert abs(count.fer - fer) <= 4 * sigma


def test_an_interferer_is_a_preamble_then_data():
    def chirp(value, count=128):
        time = np.arange(count) + 0.25
        slope = value / 128 - 0.5 - (time >= 128 - value)
        return np.exp(2j * np.pi * (time**2 / 256 + slope * time))

    down = [chirp(0).conj(), chirp(0).conj(), chirp(0, 32).conj()]
    expected = np.concatenate([chirp(0)] * 8 + [chirp(24), chirp(32), *down, chirp(5), chirp(100)])
    expected *= 2 * np.exp(2j * np.pi * (0.003 * np.arange(expected.size) + 0.1))
    samples = np.zeros((1, expected.size), dtype=np.complex64)
    timing = np.array([[-0.25, -0.25, 1e9, 0.003, 0.1]])
    add_interferer(samples, 0, 2.0, 128, 12.25, timing, np.array([[5, 100]]))
    np.testing.assert_allclose(samples[0], expected, atol=1e-5)


@pytest.mark.parametrize(
    "receiver",
    [{}, {"receiver": "coherent"}, {"receiver": "coherent", "phase_std_rad": 0.4}],
)
def test_noise_alone(receiver):
    count = phymodel.simulate_fer(sf=7, snr_db=-12, n_symbols=1, frames=30_000, **receiver)
    assert_agrees(count, phymodel.awgn_ser(sf=7, snr_db=-12, **receiver))


def test_the_preamble_estimate_has_the_error_that_its_noise_predicts():
    case = {"sf": 7, "snr_db": -19, "receiver": "coherent"}
    count = phymodel.simulate_fer(**case, n_symbols=1, preamble_phase=True, frames=20_000)
    std_rad = 1 / np.sqrt(2 * 8 * 128 * 10**-1.9)
    assert_agrees(count, phymodel.awgn_ser(**case, phase_std_rad=std_rad))


def test_an_interferer_on_the_preamble_corrupts_its_phase_estimate():
    other = Interferer(-12.25, -4.25, -20, lambda_cfo=0, preamble_symbols=12.25)
    case = {"sf": 7, "snr_db": 10, "n_symbols": 4, "interferers": [other], "receiver": "coherent"}
    assert phymodel.simulate_frame_fer(**case, frames=400).lost == 0
    # It is ten times as strong in the same bin, so nearly half the estimates point backwards.
    assert 0.4 < phymodel.simulate_frame_fer(**case, frames=400, preamble_phase=True).fer < 0.6


def test_one_interferer_against_the_reference():
    rows = pd.read_csv(DATA / "one_interferer.csv").query("sf < 10 and n_symbols < 40")[::18]
    for case in rows.replace({np.nan: None}).to_dict("records"):
        frames, lost = case.pop("frames"), case.pop("lost")
        assert_agrees(phymodel.simulate_fer(**case, frames=frames // 50), lost / frames, frames)


def test_several_interferers_against_the_reference():
    for line in (DATA / "several_interferers.jsonl").read_text().splitlines()[2:28:6]:
        case = json.loads(line)
        frames, lost = case.pop("frames"), case.pop("lost")["noncoherent"]
        case["interferers"] = [Interferer(**one) for one in case["interferers"]]
        assert_agrees(
            phymodel.simulate_frame_fer(**case, frames=frames // 10), lost / frames, frames
        )


def test_a_seed_fixes_the_count_at_any_number_of_threads():
    case = {"sf": 7, "snr_db": [-10, -9], "n_symbols": 20, "frames": 600}
    one, two = (phymodel.simulate_fer(**case, threads=threads).lost for threads in (1, 2))
    assert one.tolist() == two.tolist() != phymodel.simulate_fer(**case, seed=1).lost.tolist()


def test_a_batch_verdict_depends_on_its_own_seed_alone():
    def lost(seeds):
        return phymodel.simulate_batch(
            sf=7, snr_db=-10, n_symbols=8, offsets=np.arange(len(seeds) + 1), start=2.3, end=50,
            sir_db=4, seed=seeds,
        )  # fmt: skip

    whole = lost(np.arange(60))
    assert 0 < whole.sum() < 60
    assert lost(np.arange(30, 60)).tolist() == whole[30:].tolist()


@pytest.mark.parametrize("lost", [0, 7, 50])
def test_the_interval_is_wilsons(lost):
    expected = stats.binomtest(lost, 50).proportion_ci(method="wilson")
    assert phymodel.FrameCount(lost, 50).interval == pytest.approx(tuple(expected), abs=1e-7)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"frames": 0}, "frames must be 1 to"),
        ({"seed": -1}, "seed must be 0 to"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"preamble_phase": True}, "preamble_phase needs the coherent receiver"),
        ({"n_interfered": 21}, "n_interfered must not exceed n_symbols"),
    ],
)
def test_refusals(wrong, message):
    with pytest.raises(ValueError, match=message):
        phymodel.simulate_fer(sf=7, snr_db=0, n_symbols=20, **wrong)
