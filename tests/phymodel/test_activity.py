"""Channel activity detection: the closed form against the simulated detector."""

import math

import numpy as np
import pytest

from phymodel._lookup.sensing import cad_chance
from phymodel._waveform.activity import FALSE_ALARM, share_found


def test_noise_alone_sets_the_detector_off_at_its_false_alarm_rate():
    rng = np.random.default_rng(0)
    found = np.mean([share_found(rng, 10_000, 7, -math.inf, 1.0, True) for _ in range(6)])
    assert found == pytest.approx(FALSE_ALARM, abs=3 * math.sqrt(FALSE_ALARM / 60_000))


@pytest.mark.parametrize("upchirps", [True, False])
def test_the_chance_rises_from_0_to_1(upchirps):
    by_snr = [
        cad_chance(9, snr, 1.0, upchirps) for snr in (-math.inf, -1e3, -20, -15, 30, math.inf)
    ]
    by_share = [cad_chance(9, -12, share, upchirps) for share in np.linspace(0, 1, 41)]
    assert by_snr == sorted(by_snr)
    assert by_share == sorted(by_share)
    assert (by_snr[0], by_snr[-1], cad_chance(9, math.inf, 0.0, upchirps)) == (0, 1, 0)


def errors_on_fresh_cases(count, trials, highest_sf):
    """On the waterfall: the SNR of the peaks that the frame fills is 5 to 20 dB."""
    rng, errors = np.random.default_rng(17), []
    for index in range(count):
        sf, covered = int(rng.integers(5, highest_sf + 1)), min(rng.uniform(0.05, 1.5), 1.0)
        gain = 2**sf * (min(2 * covered, 1) ** 2 + max(2 * covered - 1, 0) ** 2)
        case = sf, rng.uniform(5, 20) - 10 * math.log10(gain), covered, index % 2 == 0
        found = (share_found(rng, trials, *case) - FALSE_ALARM) / (1 - FALSE_ALARM)
        errors.append(abs(cad_chance(*case) - found))
    return np.mean(errors), max(errors)


@pytest.mark.parametrize(
    ("count", "highest_sf"), [(20, 9), pytest.param(100, 12, marks=pytest.mark.slow)]
)
def test_the_chance_agrees_with_the_simulated_detector(count, highest_sf):
    mean, largest = errors_on_fresh_cases(count, 600, highest_sf)
    print(f"mean error {mean:.3f}, largest {largest:.3f}")
    assert mean < 0.025
    assert largest < 0.12
