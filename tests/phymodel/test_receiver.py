"""`transmit` and `receive`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import phymodel
from phymodel import Burst

DATA = Path(__file__).parents[1] / "data"
SF7 = {"sf": 7, "oversampling": 4}
HELLO = Burst(payload=b"hello", start_s=0.0123, snr_db=5, crystal_ppm=-13)
both = pytest.mark.parametrize("receiver", ["noncoherent", "coherent"])


def in_turn(count, snr_db, sf=7, **fields):
    rng, slot_s = np.random.default_rng(sf), 1.1 * phymodel.airtime(sf=sf, phy_bytes=22)
    return [
        Burst(
            payload=rng.bytes(22),
            start_s=slot_s * (number + 0.05 * rng.random()),
            snr_db=snr_db,
            phase_rad=rng.uniform(0, 7),
            crystal_ppm=rng.uniform(-20, 20),
            **fields,
        )
        for number in range(count)
    ]


def share_lost(bursts, receiver, sf=7):
    samples = phymodel.transmit(bursts, sf=sf, oversampling=4)
    return 1 - len(phymodel.receive(samples, sf=sf, oversampling=4, receiver=receiver)) / len(
        bursts
    )


@both
def test_an_independent_stream(receiver):
    sent = pd.read_csv(DATA / "stream_sf7.csv").set_index("payload_hex")["start_s"]
    packets = phymodel.receive(
        np.fromfile(DATA / "stream_sf7.cf32", "<c8"), **SF7, receiver=receiver
    )
    starts_s = {packet.payload.hex(): packet.start_s for packet in packets}
    assert set(sent.index[[0, 3, 6, 7]]) <= set(starts_s)  # Lone, or the stronger of a pair.
    assert starts_s == pytest.approx(sent[list(starts_s)].to_dict(), abs=1e-6)


@pytest.mark.parametrize(
    ("sf", "oversampling", "fields"),
    [
        (7, 1, {}),
        (7, 16.384, {"coding_rate": "4/7", "sync_word": 0x12}),
        (8, 2, {"preamble": 40}),
        (10, 2.5, {"payload": b""}),
        (12, 4, {"crystal_ppm": 20}),
        (12, 2, {"crystal_ppm": -20, "payload": bytes(range(100))}),  # It drifts by 10 chips.
    ],
)
@both
def test_offsets_are_measured_and_the_clock_is_followed(sf, oversampling, fields, receiver):
    burst = Burst(
        **{"payload": b"hello", "start_s": 0.0123, "crystal_ppm": 9, "snr_db": 24 - 3 * sf} | fields
    )
    rates = {"sf": sf, "oversampling": oversampling}
    (packet,) = phymodel.receive(phymodel.transmit([burst], **rates), **rates, receiver=receiver)
    assert (packet.payload, packet.coding_rate) == (burst.payload, burst.coding_rate)
    start_s = burst.start_s + (burst.preamble - 8) * 2**sf / 125e3
    assert packet.start_s == pytest.approx(start_s, abs=0.15 / 125e3)
    assert packet.cfo_hz == pytest.approx(868.1 * burst.crystal_ppm, abs=0.02 * 125e3 / 2**sf)


@both
@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_a_frame_that_fills_a_silent_stream_at_any_scale(receiver, scale):
    duration_s = phymodel.airtime(sf=7, phy_bytes=255)
    samples = phymodel.transmit(
        [Burst(payload=bytes(255))], **SF7, noise=False, duration_s=duration_s
    )
    (packet,) = phymodel.receive(scale * samples, **SF7, receiver=receiver)
    assert packet.payload == bytes(255)


def test_noise_and_silence_give_no_packet():
    assert phymodel.receive(phymodel.transmit([], **SF7, duration_s=20), **SF7) == []
    assert phymodel.receive(np.zeros(99_999, complex), **SF7) == phymodel.receive([], **SF7) == []


def test_in_noise_it_is_within_a_decibel_of_per_and_coherent_is_ahead():
    lost = {}
    for receiver in ("noncoherent", "coherent"):
        snr_db = phymodel.sensitivity_snr(target_per=0.1, sf=7, phy_bytes=22, receiver=receiver)
        lost[receiver] = share_lost(in_turn(120, snr_db + 1), receiver)
    assert max(lost.values()) < 0.1
    assert share_lost(in_turn(120, snr_db + 1), "noncoherent") > lost["coherent"]
    assert share_lost(in_turn(120, snr_db + 4.5), "coherent") == 0


@both
def test_frames_are_found_under_each_other(receiver):
    fields = {"snr_db": 15, "coding_rate": "4/8"}
    bursts = [
        Burst(payload=bytes([n]) * 9, start_s=start_s, crystal_ppm=7 * n - 8, **fields)
        for n, start_s in enumerate([0.0101, 0.0124, 0.0427])
    ]
    packets = phymodel.receive(phymodel.transmit(bursts, **SF7), **SF7, receiver=receiver)
    assert [packet.payload for packet in packets] == [burst.payload for burst in bursts]


@pytest.mark.parametrize("linewidth_hz", [10, 40])
def test_with_a_poor_oscillator_coherent_is_no_worse(linewidth_hz):
    bursts = in_turn(60, -7, linewidth_hz=linewidth_hz)
    assert share_lost(bursts, "coherent") <= share_lost(bursts, "noncoherent") + 0.02 < 0.15


@pytest.mark.parametrize("full_quarter", [False, True])
def test_either_quarter_gives_the_coherent_gain(full_quarter):
    bursts = in_turn(150, -9.2, full_quarter=full_quarter)
    assert share_lost(bursts, "coherent") < 0.6 * share_lost(bursts, "noncoherent")


def test_the_transmitter_sends_what_chips_send():
    """The quarter downchirp lacks a chip, and each data symbol is one lower than `encode`'s."""
    samples = phymodel.transmit([Burst(payload=b"hello")], sf=7, oversampling=1, noise=False)
    sent, chip = phymodel.encode(b"hello", sf=7), np.arange(128)
    data = samples[int(12.25 * 128) - 1 :][: sent.size * 128].reshape(-1, 128)
    bins = np.fft.fft(data * np.exp(-2j * np.pi * (chip**2 / 256 - chip / 2))) / 128
    peaks = bins[np.arange(sent.size), sent - 1]
    assert peaks == pytest.approx(np.exp(-1j * (np.pi / 2 + np.pi / 128)), abs=1e-4)


@both
@pytest.mark.parametrize(("sf", "hz_per_s"), [(12, 10), (12, -80), (10, 70), (7, 3000)])
def test_a_drifting_carrier_is_followed(sf, hz_per_s, receiver):
    snr_db = phymodel.sensitivity_snr(target_per=0.1, sf=sf, phy_bytes=22) + 2
    assert share_lost(in_turn(3, snr_db, sf, doppler_hz_per_s=hz_per_s), receiver, sf) == 0


@both
@pytest.mark.parametrize("error_hz", [4e3, -25e3])
def test_a_tuning_error_does_not_mislead_the_clock(error_hz, receiver):
    rates = {"sf": 11, "oversampling": 2}
    samples = phymodel.transmit([Burst(payload=bytes(range(200)), snr_db=-12)], **rates)
    samples *= np.exp(2j * np.pi * error_hz / 250e3 * np.arange(samples.size))
    (packet,) = phymodel.receive(samples, **rates, receiver=receiver)
    assert packet.cfo_hz == pytest.approx(error_hz, abs=2)


@pytest.mark.parametrize("preamble", [6, 8, 16])
@pytest.mark.parametrize("sync_word", [0x00, 0x30, 0x04, 0xFF])
def test_any_sync_word_after_any_preamble(sync_word, preamble):
    starts_s = 0.08 * np.arange(12) + np.linspace(0.01, 0.011, 12)
    form = {"sync_word": sync_word, "preamble": preamble}
    bursts = [
        Burst(
            payload=bytes([n]), start_s=at, snr_db=(-5, 35)[n % 2], crystal_ppm=3 * n - 17, **form
        )
        for n, at in enumerate(starts_s)
    ]
    assert share_lost(bursts, "noncoherent") == 0


@pytest.mark.parametrize("wild", [1e30, 1e9j])
def test_a_wild_sample_harms_no_frame_far_from_it(wild):
    samples = phymodel.transmit([HELLO], **SF7)
    samples[100] = wild
    assert len(phymodel.receive(samples, **SF7)) == 1


def test_an_inverted_frame_off_the_centre():
    samples = phymodel.transmit([HELLO], **SF7).conj()
    samples *= np.exp(2j * np.pi * 0.2 * np.arange(samples.size))
    assert phymodel.receive(samples, **SF7, offset_hz=1e5) == []
    (packet,) = phymodel.receive(samples, **SF7, offset_hz=1e5, inverted=True)
    assert (packet.payload, packet.cfo_hz) == (b"hello", pytest.approx(13 * 868.1, abs=20))


def test_the_transmitter_has_its_power_a_continuous_phase_and_its_seed():
    clean = phymodel.transmit([HELLO], **SF7, noise=False)
    on_air = clean[clean != 0]
    assert on_air.size == pytest.approx(5e5 * phymodel.airtime(sf=7, phy_bytes=5) - 4, abs=1)
    assert np.abs(on_air) ** 2 == pytest.approx(10**0.5, rel=1e-5)
    hz = np.angle(on_air[1:] / on_air[:-1]) / (2 * np.pi) * 5e5
    assert np.abs(hz + 13 * 868.1).max() < 62.6e3
    noise = phymodel.transmit([HELLO], **SF7, seed=3) - clean
    assert np.var(noise) == pytest.approx(4, rel=0.03)  # 1 within the LoRa bandwidth
    assert np.array_equal(noise, phymodel.transmit([HELLO], **SF7, seed=3) - clean)


def test_phase_noise_walks_as_its_linewidth_says():
    def wave(linewidth_hz):
        burst = Burst(payload=bytes(255), linewidth_hz=linewidth_hz)
        return phymodel.transmit([burst], **SF7, noise=False)[:190_000:500]

    steps = np.diff(np.unwrap(np.angle(wave(10) / wave(0))))
    assert steps.var() == pytest.approx(2 * np.pi * 10 * 1e-3, rel=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: phymodel.receive(np.ones(9), **SF7), "flat array of complex numbers, got float64"),
        (lambda: phymodel.receive(np.full(999, np.nan, complex), **SF7), "must be finite"),
        (lambda: phymodel.receive(np.r_[[0j] * 5000, np.nan, [0] * 999], **SF7), "near 0.010 s"),
        (lambda: phymodel.receive([], sf=7, oversampling=0.5), "oversampling must be 1 to 8192"),
        (lambda: phymodel.receive([], **SF7, receiver="sx1301"), "receiver must be"),
        (lambda: phymodel.transmit([b"hello"], **SF7), "must each be a Burst"),
        (lambda: phymodel.transmit([], **SF7, duration_s=1e6), "duration_s must be 0 to 536"),
        (lambda: Burst(payload=b"", linewidth_hz=-1), "linewidth_hz must be"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_real_frame_with_no_crc_is_given_only_when_asked(outside):
    samples = np.fromfile(outside("recordings/meter_nocrc.cs8"), "i1").astype("f4").view("c8")
    assert phymodel.receive(samples, sf=11, oversampling=16) == []
    (packet,) = phymodel.receive(samples, sf=11, oversampling=16, require_crc=False)
    assert packet.payload.startswith(b"hello") and not packet.crc
