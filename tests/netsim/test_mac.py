"""Class A: airtime, duty cycle, windows, retries, ADR and energy. Figures are LoRaWAN's own."""

import numpy as np
import pytest

import netsim
from netsim._engine.server.adr import take_steps

ONE = {"devices__count": 1, "devices__traffic": "periodic"}
ACK_SF7_S, ACK_SF12_S = 0.041216, 0.991232
EMPTY_S = 8 * (0.001024 + 0.032768)
INDIA = {"radio__region": "IN865", "radio__channels_mhz": None}
RX2_CLOSES_S = 2 + 8 * 0.032768


def sending_at(times_s):
    """Device i sends a message by the rules at `times_s[i]`."""

    def process(device):
        yield device.env.timeout(times_s[device.index])
        yield device.send()

    return {"devices": process}


@pytest.mark.parametrize(("sf", "airtime_s"), [(12, 1.482752), (7, 0.061696)])
def test_ten_bytes_last_as_long_as_semtech_says(cell, traced, sf, airtime_s):
    _, trace = traced(cell(**ONE, devices__sf=sf, devices__payload_bytes=10))
    assert (trace["end_s"] - trace["start_s"]).tolist() == pytest.approx([airtime_s] * 6)


@pytest.mark.parametrize(
    ("region", "sf", "ack_s"),
    [("EU868", 12, ACK_SF12_S), ("EU868", 7, ACK_SF7_S), ("US915", 7, ACK_SF7_S / 4)],
)
def test_an_ack_has_12_bytes_and_no_crc(cell, region, sf, ack_s):
    scenario = cell(
        **ONE,
        devices__sf=sf,
        devices__confirmed=True,
        radio__region=region,
        radio__channels_mhz=None,
    )
    gateway = netsim.run(scenario).gateways.iloc[0]
    assert (gateway["downlinks_rx1"], gateway["downlinks_rx2"]) == (6, 0)
    assert gateway["transmit_share"] * 3600 == pytest.approx(6 * ack_s)


@pytest.mark.parametrize(
    ("channels_mhz", "bands", "duty"),
    [([868.1, 868.3], 1, 0.01), ([867.1], 1, 0.01), ([867.1, 868.1], 2, 0.01), ([864.1], 1, 0.001)],
)
def test_each_sub_band_has_its_duty_cycle(cell, traced, channels_mhz, bands, duty):
    scenario = cell(
        **ONE,
        devices__sf=12,
        devices__payload_bytes=10,
        devices__period_s=1,
        radio__channels_mhz=channels_mhz,
        radio__duty_cycle=True,
    )
    results, trace = traced(scenario)
    by_band = trace.groupby(trace["frequency_mhz"] > 868)["start_s"]
    cycles = {0.01: 24, 0.001: 2}[duty]
    assert by_band.ngroups == bands and by_band.size().between(cycles, cycles + 1).all()
    assert by_band.diff().dropna().to_numpy() == pytest.approx(1.482752 / duty)
    assert results.summary["generated"][0] == 3600
    assert "never sent" in results.metadata["notes"][0]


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


def test_an_unanswered_message_is_repeated_1_to_3_s_after_rx2(cell, traced):
    scenario = cell(**ONE, devices__confirmed=True, propagation__snr_db=-30, duration_s=60_000)
    results, trace = traced(scenario)
    row = results.summary.iloc[0]
    assert (row["sent"], row["transmissions"], row["lost_out_of_range"]) == (100, 800, 100)
    waits_s = (trace["start_s"] - trace["end_s"].shift() - RX2_CLOSES_S)[trace["attempt"] > 0]
    assert (waits_s.min(), waits_s.max()) == pytest.approx((1, 3), abs=0.02)


def test_retries_deliver_what_one_attempt_loses(cell):
    scenario = cell(**ONE, devices__confirmed=True, devices__retries=2, duration_s=600 * 2000)
    plugins = netsim.Plugins(receivers={"coin": lambda frames: np.full(len(frames.sf), 0.5)})
    row = netsim.run(scenario, plugins=plugins).summary.iloc[1]
    assert row["pdr"] == pytest.approx(1 - 0.5**3, abs=0.025)
    assert row["transmissions"] / row["sent"] == pytest.approx(1.75, abs=0.06)


def test_a_message_whose_ack_is_lost_is_delivered_once(cell):
    scenario = cell(**ONE, devices__confirmed=True, devices__retries=3, gateways__power_dbm=-20)
    row = netsim.run(scenario).summary.iloc[0]
    counts = ["delivered", "transmissions", "downlinks_sent", "downlinks_received"]
    assert row[counts].tolist() == [6, 24, 24, 0]
    assert row["throughput_bps"] == pytest.approx(6 * 9 * 8 / 3600)


@pytest.mark.parametrize(
    ("second_s", "outcome"),
    [
        (0.99, "delivered"),
        (1.01, "gateway_transmitting"),
        (1.09, "gateway_transmitting"),
        (1.1, "delivered"),
    ],
)
def test_a_gateway_is_deaf_while_it_answers(cell, traced, second_s, outcome):
    # The first ACK is on the air from 1.0566 s to 1.0978 s.
    scenario = cell(devices__count=2, devices__confirmed=True, devices__retries=0)
    _, trace = traced(scenario, processes=sending_at([0, second_s]))
    assert trace["outcome"].tolist() == ["delivered", outcome]


def test_a_downlink_frees_the_demodulators_that_it_interrupts(cell, traced):
    def process(device):
        yield device.env.timeout([0, 0.9, 1.2][device.index])
        device.transmit(sf=12) if device.index == 1 else device.send()

    scenario = cell(devices__count=3, devices__confirmed=True, gateways__demodulators=1)
    _, trace = traced(scenario, processes={"devices": process})
    assert trace["outcome"].tolist() == ["delivered", "gateway_transmitting", "delivered"]


@pytest.mark.parametrize(("gateways", "windows"), [(1, [1, 2, 0, 1]), (2, [1, 1, 2, 1])])
def test_a_gateway_in_its_duty_cycle_wait_uses_rx2_or_is_silent(cell, traced, gateways, windows):
    # An ACK closes the RX1 band for 4.1 s, and one in RX2 closes that band for 9.9 s.
    scenario = cell(
        devices__count=4,
        devices__confirmed=True,
        devices__retries=0,
        gateways__count=gateways,
        gateways__duty_cycle=True,
    )
    _, trace = traced(scenario, processes=sending_at([0, 0.3, 0.6, 4.5]))
    assert trace["window"].tolist() == windows


# ChirpStack's own test vectors.
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((1, 4, 1), (5, 1)),
        ((2, 4, 1), (5, 2)),
        ((2, 5, 1), (5, 3)),
        ((-1, 5, 1), (5, 0)),
        ((-1, 4, 0), (4, 0)),
    ],
)
def test_adr_steps_are_chirpstacks(given, expected):
    assert take_steps(*given, 5, 7) == expected


@pytest.mark.parametrize(
    ("snr_db", "settings"),
    [
        # Steps are trunc((SNR - nominal - 10) / 3), on dB: at -3 dB, 2 at SF12 and 0 at SF10.
        (-3, [(12, 14), (10, 14), (10, 14), (10, 14)]),
        (10, [(12, 14), (7, 12), (7, 10), (7, 8), (7, 8)]),
        (60, [(12, 14), (7, 2), (7, 2)]),
        (-15, [(12, 14), (12, 14)]),
    ],
)
def test_adr_raises_the_rate_and_then_cuts_the_power(cell, traced, snr_db, settings):
    results, trace = traced(cell(**ONE, devices__sf="adr", propagation__snr_db=snr_db))
    assert list(zip(trace["sf"], trace["power_dbm"], strict=True))[: len(settings)] == settings
    assert tuple(results.devices[["sf", "power_dbm"]].iloc[0]) == settings[-1]


def test_adr_raises_the_power_only_after_20_frames_at_it(cell, traced):
    scenario = cell(
        **ONE,
        devices__sf="adr",
        propagation__snr_db=0,
        propagation__spread_db=6,
        duration_s=600 * 3000,
    )
    _, trace = traced(scenario)
    heard = trace[trace["outcome"] == "delivered"]
    stretches = heard.groupby(heard["power_dbm"].diff().ne(0).cumsum())["power_dbm"]
    raised_next = stretches.first().diff().shift(-1) > 0
    assert raised_next.sum() > 5
    assert stretches.size()[raised_next].min() >= 20


def test_a_device_with_no_downlink_asks_and_then_backs_off(cell, traced):
    scenario = cell(**ONE, devices__sf="adr", devices__initial_sf=7, propagation__snr_db=6)
    calls = []

    def fails_after_one(frames):
        calls.append(len(frames.sf))
        return np.full(len(frames.sf), len(calls) > 1)

    _, trace = traced(scenario.replace({"duration_s": 600 * 200}), receivers={"x": fails_after_one})
    answered, silent = (trace[trace["receiver"] == name].reset_index() for name in ("capture", "x"))
    assert answered.index[answered["window"] > 0].tolist() == [0, 65, 130, 195]
    since_downlink = silent[1:].reset_index()
    assert since_downlink["power_dbm"][[0, 95, 96]].tolist() == [12, 12, 14]
    assert since_downlink["sf"][[127, 128, 159, 160, 192]].tolist() == [7, 8, 8, 9, 10]


def test_the_link_budget_picks_the_fastest_sf_with_the_margin(cell):
    for snr_db, sf in [(-2.4, 7), (-2.6, 8), (-10, 10), (-40, 12)]:
        scenario = cell(**ONE, devices__sf="link_budget", propagation__snr_db=snr_db)
        assert netsim.run(scenario).devices["sf"][0] == sf


def test_a_rule_never_picks_an_sf_that_cannot_carry_the_payload(cell):
    scenario = cell(
        **ONE, devices__sf="link_budget", devices__payload_bytes=100, propagation__snr_db=-19
    )
    results = netsim.run(scenario)
    assert results.devices["sf"][0] == 9
    assert "too long for any SF above 9" in results.metadata["notes"][0]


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


def test_a_users_process_learns_the_outcome_and_queues_its_messages(cell):
    heard = []

    def process(device):
        for message in [device.send(10) for _ in range(5)]:
            heard.append((round((yield message) * device.env.now, 4), device.index))

    plugins = netsim.Plugins(processes={"devices": process})
    row = netsim.run(cell(devices__count=1, duration_s=6), plugins=plugins).summary.iloc[0]
    cycle_s = 0.061696 + RX2_CLOSES_S
    assert [time_s for time_s, _ in heard[:2]] == pytest.approx([cycle_s, 2 * cycle_s], abs=1e-4)
    assert row[["generated", "sent", "queued"]].tolist() == [5, 3, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sf": 13}, "sf must be one of 7, 8, 9, 10, 11, 12"),
        ({"sf": 12, "payload_bytes": 52}, "payload_bytes must be 0 to 51 at SF12"),
        ({"channel_mhz": 868.3}, r"channel_mhz must be one of \[868.1\]"),
        ({"power_dbm": float("nan")}, "power_dbm must be -100 to 16"),
    ],
)
def test_a_users_frame_must_be_possible(staged, arguments, message):
    with pytest.raises(ValueError, match=message):
        staged([(1, arguments)])
