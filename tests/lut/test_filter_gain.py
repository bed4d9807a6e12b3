"""Why "parallel" may beat the ideal receiver at equal powers: it has a channel filter.

The filter cuts off the part of an interferer's chirp that its carrier offset puts outside the
channel. The ideal receiver has none, so there that part folds back in. It takes both the filter and
the offset: either alone gains next to nothing. Timing is perfect here, and no table is read.
"""

import numpy as np
import pytest

import phymodel
from phymodel._modem.resampling import Rates, Stream, Timing, dechirped, spectra

SYMBOLS, CHIPS, FRAMES = 40, 128, 100
BIN_PPM = 125e3 / CHIPS / 868.1
RATES = Rates(7, 4, 125e3, 868.1e6)


def strongest_bins(offset_bins, filtered):
    """The interferer's largest bin in each window, where a wanted frame of its power has 1."""
    rng, peaks = np.random.default_rng(1), []
    for _ in range(FRAMES):
        other = phymodel.Burst(
            payload=rng.bytes(40),
            start_s=-rng.uniform(0.015, 0.025),
            crystal_ppm=BIN_PPM * (offset_bins + rng.uniform(-0.5, 0.5)),
        )
        samples = phymodel.transmit([other], sf=7, oversampling=4, noise=False)
        if filtered:
            windows = Stream(samples, RATES).symbols(Timing(0.0, 0.0), 1, SYMBOLS)
        else:
            windows = samples[::4][CHIPS : (SYMBOLS + 1) * CHIPS].reshape(SYMBOLS, CHIPS)
        peaks.append(abs(spectra(dechirped(windows))).max(axis=1))
    return np.array(peaks)


@pytest.mark.parametrize("offset_bins", [0, 6, 12])  # Crystals within ±10 ppm differ by up to 18.
def test_a_filter_weakens_an_interferer_by_the_share_that_is_off_the_channel(offset_bins):
    plain, filtered = (strongest_bins(offset_bins, one) for one in (False, True))
    harmful = plain > 0.9  # Only these can beat the wanted bin.
    kept = np.mean(filtered[harmful] / plain[harmful])
    # The filter's edge is soft: it takes 2% from a frame on the carrier, as from the wanted one.
    assert kept == pytest.approx(1 - offset_bins / CHIPS, abs=0.025)


def test_fewer_frames_are_lost_behind_the_filter():
    frame = {"sf": 7, "phy_bytes": 22}
    airtime_s, rssi_dbm, offset_hz = phymodel.airtime(**frame), -107.0, 6.3 * 125e3 / CHIPS
    wanted, other = (
        phymodel.Transmission(
            start_s=start_s, end_s=start_s + airtime_s, rssi_dbm=rssi_dbm, frequency_hz=hz, **frame
        )
        for start_s, hz in ((0, 868.1e6), (12 * CHIPS / 125e3, 868.1e6 + offset_hz))
    )
    filtered = phymodel.simulate_transmission_per(wanted=wanted, others=[other], frames=3000)
    end = phymodel.payload_symbols(**frame) + 12
    same = phymodel.Interferer(
        start=-0.25, end=end, sir_db=0, preamble_symbols=12.25, lambda_cfo=6.3
    )
    # −107 dBm is 10 dB over the noise of 125 kHz at a noise figure of 6 dB.
    unfiltered = phymodel.simulate_per(**frame, snr_db=10, interferers=[same], frames=3000)
    assert filtered.interval[1] < unfiltered.interval[0]
