"""The receive windows, and what answering costs a gateway. Figures are LoRaWAN's own."""

import pytest

import netsim

ONE = {"devices__count": 1, "devices__traffic": "periodic"}
ACK_SF7_S, ACK_SF12_S = 0.041216, 0.991232


def sending_at(times_s):
    """Device i sends a message by the rules at `times_s[i]`."""

    def process(device):
        yield device.env.timeout(times_s[device.index])
        yield device.send()

    return {"devices": process}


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


def test_the_windows_can_be_moved(cell, traced):
    keys = {"radio__rx1_delay_s": 5, "radio__rx2_sf": 9, "devices__period_s": 1, "duration_s": 60}
    _, trace = traced(cell(**ONE, **keys))
    assert trace["start_s"].diff().max() == pytest.approx(0.056576 + 6 + 8 * 0.004096)


@pytest.mark.parametrize(("mhz", "windows"), [(869.525, [1, 2]), (868.5, [1, 0])])
def test_rx2_has_its_own_rate_and_the_band_of_its_frequency(cell, traced, mhz, windows):
    def process(device):
        yield device.env.timeout(0.3 * device.index)
        yield device.send()

    keys = {"devices__confirmed": True, "devices__retries": 0, "gateways__duty_cycle": True}
    scenario = cell(**keys, devices__count=2, radio__rx2_sf=9, radio__rx2_mhz=mhz)
    results, trace = traced(scenario, processes={"devices": process})
    assert trace["window"].tolist() == windows
    airtime_s = 0.041216 + 0.144384 * (windows[1] == 2)
    assert results.gateways["transmit_share"][0] * 3600 == pytest.approx(airtime_s)
