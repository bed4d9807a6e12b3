"""Taking one channel from a recording's band."""

import numpy as np
import pytest

import phymodel
from phymodel._modem.front_end import WithoutDc, tuned, wide_rates


def rates_at(sample_hz):
    return wide_rates(7, sample_hz / 125e3, 125e3, 868.1e6)


class Tone:
    """Months of a tone, its phase worked out in integers."""

    def __init__(self, hz, sample_hz):
        self.hz, self.sample_hz = hz, sample_hz

    def __len__(self):
        return 10**13

    def __getitem__(self, part):
        index = np.arange(*part.indices(len(self))) % self.sample_hz
        return np.exp(2j * np.pi * (index * self.hz % self.sample_hz) / self.sample_hz)


def test_with_nothing_to_do_the_source_is_handed_back():
    source, rates = np.ones(9, complex), rates_at(2.4e6)
    same, same_rates = tuned(source, rates, offset_hz=0, inverted=False)
    assert same is source and same_rates == rates


@pytest.mark.parametrize("sample_hz", [1_000_000, 10_000_000, 61_440_000])
@pytest.mark.parametrize("inverted", [False, True])
def test_a_tone_in_the_channel_keeps_its_time_and_phase(sample_hz, inverted):
    source = Tone(-300_001 + 70_000, sample_hz)
    view, rates = tuned(source, rates_at(sample_hz), offset_hz=-300_001, inverted=inverted)
    assert 4 <= rates.oversampling <= 8
    step = round(sample_hz / rates.sample_hz)
    for first, count in [(5, 70_000 // step), (10**10 + 7, 99)]:
        expected = Tone(70_000, sample_hz)[first * step : (first + count) * step : step]
        expected = expected.conj() if inverted else expected
        assert np.abs(view[first : first + count] - expected).max() < 1e-3


@pytest.mark.parametrize("hz", [-500_000, 380_000, 560_000, 4_010_000])
def test_other_channels_do_not_fold_into_it(hz):
    view, _ = tuned(Tone(hz + 200_000, 10**7), rates_at(1e7), offset_hz=2e5, inverted=False)
    assert np.abs(view[100:200]).max() < 10 ** (-70 / 20)


@pytest.mark.parametrize("sf", [7, 12])
def test_a_strong_frame_is_not_taken_for_dc(sf):
    burst = phymodel.Burst(payload=bytes(range(20)), snr_db=60)
    samples = phymodel.transmit([burst], sf=sf, oversampling=4)
    assert np.array_equal(WithoutDc(samples)[:], samples)


def test_dc_is_followed_as_it_changes():
    noise = np.random.default_rng(0).standard_normal(2**24, np.float32).view(np.complex64)
    view = WithoutDc(noise + np.repeat(np.complex64([9, -7j]), 2**22))
    across = slice(2**22 - 99, 2**22 + 99)
    assert np.abs(view[across] - noise[across]).max() < 0.03


def test_slices_are_cut_at_the_ends():
    view, _ = tuned(np.ones(1001, complex), rates_at(1e7), offset_hz=0, inverted=False)
    assert (len(view), view[:].size, view[50:99].size, view[60:70].size) == (51, 51, 1, 0)


@pytest.mark.parametrize(
    ("sample_hz", "offset_hz", "message"),
    [
        (5e5, np.nan, "offset_hz must be a finite number"),
        (5e5, [0, 1], "single number"),
        (5e5, -2e5, "offset_hz must be within ±187500"),
        (2e9, 0, "oversampling must be 1 to 8192"),
    ],
)
def test_refusals(sample_hz, offset_hz, message):
    with pytest.raises(ValueError, match=message):
        tuned(np.ones(9, complex), rates_at(sample_hz), offset_hz=offset_hz, inverted=False)
