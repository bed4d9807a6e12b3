"""Find the SIR at which an interferer on any band loses half of the packets, with no noise.

The receiver is linear up to its decision. So each packet is simulated once, with an interferer of
unit power, and every SIR that the search tries only scales that interferer's bins.
"""

import math

import numpy as np

from phymodel._codec import decode_rows, encode_rows
from phymodel._packet import Packet
from phymodel._waveform.band import Band, InterfererDraws, add_received
from phymodel._waveform.chirps import upchirp_of

_MIDDLE_DB = -56.0
_STEPS_DB = 32 / 2 ** np.arange(11)  # These reach from -120 to 8 dB, and end within 0.03 dB.


def half_lost_sir_db(
    rng: np.random.Generator, trials: int, sf: int, phy_bytes: int, other_sf: int, band: Band
) -> float:
    """Bisect for the SIR, in dB, at which half of `trials` packets are lost.

    The receiver is non-coherent and the coding rate is 4/5. The interferer has the SF `other_sf`,
    and its random data cover the whole packet.
    """
    from scipy import fft

    packet = Packet.checked(sf, phy_bytes, 125e3, "4/5", True, True, None)
    payloads = rng.integers(256, size=(trials, phy_bytes), dtype=np.uint8)
    sent = encode_rows(payloads, packet)
    n, other_n, chips = 2**sf, 2**other_sf, sent.shape[1] * 2**sf

    shift, cfo, phase = rng.random((3, trials))
    # It starts long before the packet, at a random offset within one of its own symbols.
    start = -n * 16 - shift * other_n / band.width
    timing = np.column_stack((start, start, np.full(trials, 2.0 * chips), cfo / n, phase))
    data = rng.integers(other_n, size=(trials, math.ceil(2 * chips * band.width / other_n) + 2))
    samples = np.zeros((trials, chips), np.complex64)
    add_received(samples, 0, InterfererDraws(1.0, other_n, 0.0, timing, data, band))

    # In these bins the wanted symbol is 1 at its own place, and 0 elsewhere.
    bins = fft.fft(samples.reshape(*sent.shape, n) * upchirp_of(sf).conj(), norm="forward")
    on_wanted = np.take_along_axis(bins, sent[..., None], axis=2)[..., 0]
    heights = np.abs(bins)
    np.put_along_axis(heights, sent[..., None], 0, axis=2)
    rival, rival_height = heights.argmax(axis=2), heights.max(axis=2)

    sir_db = _MIDDLE_DB
    for step_db in _STEPS_DB:
        wrong = rival_height > np.abs(10 ** (sir_db / 20) + on_wanted)
        decoded, accepted = decode_rows(np.where(wrong, rival, sent), packet)
        lost = ~accepted | (decoded != payloads).any(axis=1)
        sir_db += step_db if lost.mean() > 0.5 else -step_db
    return float(sir_db)
