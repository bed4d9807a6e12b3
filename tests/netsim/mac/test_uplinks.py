"""Uplinks: their airtime, timing, channels and energy. Figures are LoRaWAN's own."""

import pytest

import netsim

ONE = {"devices__count": 1, "devices__traffic": "periodic"}
ACK_SF7_S = 0.041216
EMPTY_S = 8 * (0.001024 + 0.032768)
INDIA = {"radio__region": "IN865", "radio__channels_mhz": None}
RX2_CLOSES_S = 2 + 8 * 0.032768


@pytest.mark.parametrize(("sf", "airtime_s"), [(12, 1.482752), (7, 0.061696)])
def test_ten_bytes_last_as_long_as_semtech_says(cell, traced, sf, airtime_s):
    _, trace = traced(cell(**ONE, devices__sf=sf, devices__payload_bytes=10))
    assert (trace["end_s"] - trace["start_s"]).tolist() == pytest.approx([airtime_s] * 6)


@pytest.mark.parametrize(
    ("policy", "kept", "idle"), [("defer", "queued", "dropped"), ("drop", "dropped", "queued")]
)
def test_a_message_due_before_rx2_closes_never_vanishes(cell, traced, policy, kept, idle):
    scenario = cell(**ONE, devices__period_s=1, devices__when_busy=policy, duration_s=300)
    results, trace = traced(scenario)
    row = results.summary.iloc[0]
    assert (row["sent"] + row[kept], row[idle]) == (300, 0)
    gap_s = 3 if policy == "drop" else 0.056576 + RX2_CLOSES_S
    assert trace["start_s"].diff().dropna().tolist() == pytest.approx([gap_s] * (len(trace) - 1))


def test_channels_are_used_evenly(cell, traced):
    _, trace = traced(cell(radio__channels_mhz=None))
    shares = trace["frequency_mhz"].value_counts(normalize=True).to_dict()
    assert shares == pytest.approx(dict.fromkeys([868.1, 868.3, 868.5], 1 / 3), abs=0.02)


def test_jitter_keeps_the_rate_and_varies_the_gaps(cell, traced):
    _, trace = traced(cell(**ONE, devices__period_s=10, devices__jitter_s=4, duration_s=10_000))
    gaps_s = trace["start_s"].diff().dropna()
    assert len(trace) == pytest.approx(1000, abs=1)
    assert gaps_s.between(6, 14).all()
    assert gaps_s.std() == pytest.approx(4 / 6**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "tx_ma", "rx_ma", "sleep_ma", "listen_s"),
    [
        # The chip gives the EIRP less 2.15 dB, rounded down: 13, 11, 15 and at most 20 dBm.
        ({"devices__power_dbm": 16}, 29, 9.9, 2e-4, EMPTY_S),
        ({"devices__power_dbm": 14}, 26, 9.9, 2e-4, EMPTY_S),
        ({"devices__power_dbm": 15, "energy__antenna_gain_db": 0}, 58, 9.9, 2e-4, EMPTY_S),
        ({**INDIA, "devices__power_dbm": 30}, 120, 9.9, 2e-4, 8 * (0.001024 + 0.008192)),
        ({"energy__chip": "sx1261", "devices__confirmed": True}, 20.25, 4.6, 6e-4, ACK_SF7_S),
        ({"energy__chip": "sx1261", "energy__tx_ma": [1, 2, 6]}, 3, 4.6, 6e-4, EMPTY_S),
    ],
)
def test_energy_is_current_times_time(cell, keys, tx_ma, rx_ma, sleep_ma, listen_s):
    row = netsim.run(cell(**ONE, **keys)).summary.iloc[0]
    asleep_s = 3600 - 6 * (0.056576 + listen_s)
    joules = 3.3e-3 * (6 * (0.056576 * tx_ma + listen_s * rx_ma) + asleep_s * sleep_ma)
    assert row["energy_per_device_j"] == pytest.approx(joules)
    assert row["energy_per_byte_j"] == pytest.approx(joules / 54)


def test_eu433_has_its_channels_power_and_one_band(traced):
    keys = {"radio.region": "eu433", "receivers": ["aloha"], "devices.count": 1}
    scenario = netsim.Scenario(keys | {"devices.period_s": 1})
    _, trace = traced(netsim.Scenario(scenario.to_dict()))
    assert set(trace["frequency_mhz"]) == {433.175, 433.375, 433.575}
    assert set(trace["power_dbm"]) == {12.15}
    assert trace["start_s"].diff().min() == pytest.approx(5.6576)


def test_wide_frames_have_one_modem_and_leave_the_eight_alone(notes_with, cell, traced):
    def process(device):
        yield device.env.timeout(1 + 0.003 * device.index)
        device.transmit(channel_mhz=[904.6, 903.0, 903.9][device.index])

    wide = {"count": 2, "bandwidth_khz": 500, "sf": 8, "channels_mhz": [903.0, 904.6]}
    keys = {"groups__wide": wide, "groups__narrow": {"count": 1}, "gateways__demodulators": 1}
    scenario = cell(**keys, radio__region="US915", radio__channels_mhz=[903.9])
    results, trace = traced(scenario, processes={"wide": process, "narrow": process})
    assert trace["outcome"].tolist() == ["delivered", "no_demodulator", "delivered"]
    assert notes_with(results, "listens to one channel")
