"""The interference mathematics, against direct sums and integrals."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

import phymodel
from lut._checking.figures import curve_fit_ser
from lut._model import ensemble
from lut._model.decision import Decision
from lut._model.frames import frame_hazards, mean_hazard
from lut._model.pattern import other_sf_patterns, relevant_bins, same_sf_patterns

N = 128


def dft_pattern(tau, cfo, first, second):
    """The paper's four segments, sample by sample."""
    samples = []
    for n in range(N):
        s, t = (first, n + N - tau) if n < math.ceil(tau) else (second, n - tau)
        slope = s / N - (0.5 if t < N - s else 1.5)
        samples.append(t * t / (2 * N) + t * slope + cfo * n / N - (n * n / (2 * N) - n / 2))
    return np.fft.fft(np.exp(2j * np.pi * np.array(samples))) / N


@pytest.mark.parametrize(
    ("tau", "cfo"),
    [
        (88.4, 0.4),
        (0, 0),
        (5, 0),
        (0.25, 0.25),
        (127.9, 0.5),
        (64.5, 0.5),
        (3 + 1e-9, 0),
        (17.3, 0),
    ],
)
def test_the_closed_form_equals_the_dft_at_the_zero_over_zero_points_too(tau, cfo):
    first, second = np.random.default_rng(0).integers(N, size=(2, 12))
    first[:4], second[:4] = [0, 83, 127, 5], [0, 4, 127, 5]
    expected = [dft_pattern(tau, cfo, *pair) for pair in zip(first, second, strict=True)]
    np.testing.assert_allclose(same_sf_patterns(N, tau, cfo, first, second), expected, atol=1e-7)


def test_the_general_pattern_agrees_at_the_same_sf():
    pattern = other_sf_patterns(N, N, np.array([N - 88.4]), 0.4, np.array([[83, 4]]))
    np.testing.assert_allclose(pattern[0], dft_pattern(88.4, 0.4, 83, 4), atol=1e-9)


def test_the_relevant_bins_surround_the_peaks():
    sets = relevant_bins(N, 88.4, 0.4, np.array([83, 4]), 5)
    assert sets.tolist() == [[121, 122, 123, 124, 125], [42, 43, 44, 45, 46]]
    assert np.argmax(abs(dft_pattern(88.4, 0.4, 83, 4))) in sets[0]


def direct_error_rate(bins, amplitude, sigma, coherent):
    """The paper's exact expression for one pattern: a mean over s of an integral over y."""
    y = np.linspace(-1 if coherent else 1e-9, 3, 1201)[:, None]
    if coherent:
        below = special.ndtr((y - bins.real) / sigma)
        density = stats.norm.pdf(y, amplitude + bins.real, sigma)
    else:
        below = stats.rice.cdf(y, abs(bins) / sigma, scale=sigma)
        turns = np.exp(1j * np.pi * (np.arange(12) + 0.5) / 12)
        means = (abs(amplitude + abs(bins) * turn) for turn in turns)
        density = np.mean([stats.rice.pdf(y, mean / sigma, scale=sigma) for mean in means], axis=0)
    logs = np.log(np.maximum(below, 1e-300))
    beaten = -np.expm1(logs.sum(axis=1, keepdims=True) - logs)
    return (density * beaten).sum(axis=0).mean() * (y[1, 0] - y[0, 0])


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize(("amplitude", "sigma"), [(1.4, 0.25), (1.2, 0.1), (0.8, 0.05)])
def test_the_binned_evaluation_equals_the_exact_expression(coherent, amplitude, sigma):
    patterns = np.array([dft_pattern(tau, 0.1, 9, 120) for tau in (3.1, 7.2, 12.05, 20.3)])
    patterns *= np.exp(-1j * np.angle(patterns[range(4), abs(patterns).argmax(axis=1)]))[:, None]
    magnitudes, real_parts = ensemble._histograms([patterns])
    counts = real_parts if coherent else magnitudes
    state = ensemble._ensemble(counts, np.ones((1, 4)), np.ones(1))
    rate = Decision(coherent, sigma, np.array([amplitude]), np.zeros(1), False).error_rates(state)
    expected = np.mean([direct_error_rate(bins, amplitude, sigma, coherent) for bins in patterns])
    assert rate.item() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("receiver", "phase"), [("noncoherent", 0), ("coherent", 0), ("coherent", 0.3)]
)
def test_no_interferer_gives_the_awgn_rate(receiver, phase):
    coherent, snr_db = receiver == "coherent", np.array([-20, -10, -6])
    amplitudes = 0.2 * np.sqrt(2 * N * 10 ** (snr_db / 10))
    decision = Decision(coherent, 0.2, amplitudes, np.array([phase], dtype=float), False)
    expected = phymodel.awgn_ser(sf=7, snr_db=snr_db, receiver=receiver, phase_std_rad=phase)
    assert decision.error_rates(ensemble.no_interferer(N, coherent)).ravel() == pytest.approx(
        expected, 0.01
    )


def test_the_mean_of_hazards_keeps_tiny_and_huge_ones():
    hazards = np.array([[1e-20, 5000.0], [3e-20, 9000.0]])
    expected = [2e-20, 5000 + math.log(2)]
    assert mean_hazard(hazards, np.array([0.5, 0.5])) == pytest.approx(expected, rel=1e-12, abs=0)


def test_the_curve_fit_is_fair_on_the_waterfall_and_low_in_the_tail():
    def ratio(ser):
        snr_db = phymodel.required_snr(target_fer=ser, sf=7, n_symbols=1, receiver="coherent")
        return ser / curve_fit_ser(7, snr_db)

    assert ratio(1e-2) == pytest.approx(1, abs=0.15)
    assert 2 < ratio(1e-6) < 4


@pytest.mark.parametrize("scale", [1e-12, 0.01, 0.999])
@pytest.mark.parametrize(("phases", "uncoded"), [(1, (1, 20, 1024)), (5, (1, 3, 13, 16))])
def test_frame_hazards_equal_products_taken_symbol_by_symbol(scale, phases, uncoded):
    rng, coded, step = np.random.default_rng(0), (2, 7, 21), 2
    wrong, weights = scale * rng.uniform(0.9, 1, (3, phases, 1)), rng.dirichlet([1] * 3 * phases)

    def hazard(state, phase, length, size):
        """The hazard of a frame in blocks of `size` that correct one error. Size 1 is uncoded."""
        chances = wrong[state, (phase + step * np.arange(length)) % phases, 0].reshape(-1, size)
        if size == 1:
            return -np.log1p(-chances).sum()
        errors = np.array(list(itertools.product([False, True], repeat=size)))
        each = np.where(errors, chances[:, None], 1 - chances[:, None]).prod(axis=2)
        corrected = errors.sum(axis=1) <= 1
        lost, survives = each[:, ~corrected].sum(axis=1), each[:, corrected].sum(axis=1)
        return np.log1p(lost / survives).sum()

    expected = [
        mean_hazard(np.array([hazard(*at, length, size) for at in np.ndindex(3, phases)]), weights)
        for length, size in [*((one, 1) for one in uncoded), *((one, min(one, 7)) for one in coded)]
    ]
    found = frame_hazards(wrong, weights, uncoded, coded, step)
    assert found.ravel() == pytest.approx(expected, rel=1e-9, abs=0)
