"""Nothing of a fixed size drops anything in silence."""

import numpy as np
import pytest

import netsim
import phymodel
from netsim._engine import records
from netsim._engine.accounting import Delays
from netsim._engine.gateway.schedule import LONGEST_DOWNLINK_S
from netsim._engine.setup.gateways import _SHORTEST_DOWNLINK_SYMBOLS
from netsim._inputs.schema import MAX_PAYLOAD_BYTES, MAX_UPLINKS
from netsim._lorawan.regions import OVERHEAD_BYTES, REGIONS, Downlink


@pytest.mark.slow
def test_a_downlink_meets_all_of_400_gateways():
    keys = {"devices.device_class": "C", "devices.downlink_period_s": 1, "gateways.count": 400}
    keys |= {"receivers": ["sx1301"], "duration_s": 30, "radio.duty_cycle": False}
    # With a buffer of only 256 interferers, about 300 are lost.
    lost = netsim.run(netsim.Scenario(keys)).summary["down_missed_interference"][0]
    assert lost == pytest.approx(490, rel=0.15)


def test_the_longest_delays_keep_their_own_bins():
    delays, delays_s = Delays(), np.array([1e12, 1e13, 1e16])
    delays.add(np.zeros(3, np.int64), delays_s)
    assert delays.percentile(np.zeros(1, np.int64), 1, 0.5) == [1e13]


@pytest.mark.parametrize("region", REGIONS.values(), ids=REGIONS)
def test_bookings_have_room_for_every_downlink_of_a_region(region):
    assert len(region.sub_bands) <= records.MAX_SUB_BANDS
    for sf, khz, *_ in region.downlink_rates.values():
        most = OVERHEAD_BYTES + region.largest_downlink(Downlink(0, sf, khz))
        shortest_s, longest_s = phymodel.airtime(
            sf=sf, phy_bytes=[OVERHEAD_BYTES - 1, most], bandwidth_hz=1e3 * khz, crc=False
        )
        assert longest_s <= LONGEST_DOWNLINK_S
        assert shortest_s >= _SHORTEST_DOWNLINK_SYMBOLS * 2**sf / (1e3 * khz)


@pytest.mark.parametrize(
    "keys",
    [
        {"devices.retries": records.MAX_ATTEMPTS},
        {"devices.nb_trans": records.MAX_ATTEMPTS + 1},
        {"devices.payload_bytes": MAX_PAYLOAD_BYTES + 1},
        {"radio.channels_mhz": [863.1] * (records.MAC["channel"].shape[0] + 1)},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_what_the_records_cannot_hold_is_refused(keys):
    with pytest.raises(ValueError, match=next(iter(keys))):
        netsim.Scenario(keys)


def test_message_counters_outlast_the_largest_run():
    for field in (records.SESSION["counters"].base, records.DEVICE["adr_ack_count"]):
        assert np.iinfo(field).max > MAX_UPLINKS


@pytest.mark.parametrize(("power_dbm", "noted"), [(20, False), (27, True)])
def test_a_process_that_outdoes_the_chips_currents_is_noted(power_dbm, noted):
    def process(device):
        yield device.env.timeout(1)
        device.transmit(power_dbm=power_dbm)

    keys = {"radio.region": "US915", "devices.count": 1, "receivers": ["aloha"]}
    plugins = netsim.Plugins(processes={"devices": process})
    notes = netsim.run(netsim.Scenario(keys), plugins=plugins).metadata["notes"]
    assert any("currents end" in note for note in notes) == noted


def test_failures_past_the_tenth_kind_are_counted(cell):
    def fails(frames):
        raise RuntimeError(frames.seed[0])

    plugins = netsim.Plugins(receivers={"mine": fails})
    results = netsim.sweep(cell(duration_s=10), seeds=12, workers=1, plugins=plugins)
    assert results.metadata["notes"][-1].startswith("2 more failed in other ways")
