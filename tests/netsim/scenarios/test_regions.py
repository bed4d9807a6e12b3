"""The regions against the stacks' source: ChirpStack's lrwn, LoRaMac-node and lorawan-stack."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim._inputs.plan import downlink_dbm
from netsim._inputs.scenario import inputs_of
from netsim._logs.region import choose
from netsim._lorawan.regions import REGIONS, Downlink, DownlinkPlan, Rate, Region, SubBand
from netsim._notes.scenario import scenario_notes


def inputs(region, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return inputs_of(netsim.Scenario({"radio.region": region, **keys}))


def notes(region, words, **keys):
    return [note.text for note in scenario_notes(inputs(region, **keys)) if words in note.text]


def steps(first_mhz, count):
    return [round(first_mhz + 0.2 * n, 1) for n in range(count)]


# RX2 and the gateways' power are ChirpStack's, and the rest LoRaMac-node's. CN470's channels are
# those of The Things Network, and its payloads those of lorawan-stack for LoRaWAN 1.0.3.
@pytest.mark.parametrize(
    ("region", "channels_mhz", "rx2", "gateway_dbm", "device_dbm", "payloads"),
    [
        ("KR920", steps(922.1, 3), (921.9, 12, 125), 23, 14, [51, 51, 51, 115, 242, 242]),
        ("RU864", steps(868.9, 2), (869.1, 12, 125), 16, 16, [51, 51, 51, 115, 242, 242]),
        ("CN470", steps(486.3, 8), (505.3, 12, 125), 19, 19.15, [51, 51, 51, 115, 242, 242]),
        ("AS923-2", steps(921.4, 2), (921.4, 10, 125), 16, 16, [None, None, 11, 53, 125, 242]),
        ("AS923-3", steps(916.6, 2), (916.6, 10, 125), 16, 16, [None, None, 11, 53, 125, 242]),
        ("AS923-4", steps(917.3, 2), (917.3, 10, 125), 16, 16, [None, None, 11, 53, 125, 242]),
    ],
)
def test_a_region_has_the_stacks_figures(
    region, channels_mhz, rx2, gateway_dbm, device_dbm, payloads
):
    own = inputs(region, devices__power_dbm=device_dbm)
    assert [channel.frequency_mhz for channel in own.plan.channels] == channels_mhz
    assert (own.plan.rx2, downlink_dbm(own.settings, own.plan.rx2, True)) == (rx2, gateway_dbm)
    airtimes_s = own.plan.groups["devices"].airtimes_s
    largest = [len(airtimes_s[sf]) - 1 if sf in airtimes_s else None for sf in range(12, 6, -1)]
    assert largest == payloads
    assert not notes(region, "cap of") + notes(region, "RX2")
    with pytest.raises(ValueError, match=f"power_dbm must be at most {device_dbm} in {region}"):
        inputs(region, devices__power_dbm=device_dbm + 0.1)


@pytest.mark.parametrize(
    ("region", "allowed_mhz", "refused_mhz"),
    [
        ("KR920", [920.9, 923.3], [920.7, 922.2, 923.5]),
        ("RU864", [864.1, 869.9], [863.9, 870.1]),
        ("CN470", [470.3, 489.3], [470.1, 470.4, 489.5, 500.3]),
        ("AS923-2", [920.2, 922.8], [919.8, 923.2]),
        ("AS923-3", [915.2, 920.8], [914.8, 921.4]),
        ("AS923-4", [917.1, 919.9], [916.8, 920.1]),
    ],
)
def test_the_edges_of_a_band(region, allowed_mhz, refused_mhz):
    assert len(inputs(region, radio__channels_mhz=allowed_mhz).plan.channels) == 2
    for mhz in refused_mhz:
        with pytest.raises(ValueError, match=f"is no channel of {region}"):
            inputs(region, radio__channels_mhz=[mhz])


@pytest.mark.parametrize(
    ("region", "uplink", "rx1"),
    [
        ("CN470", (470.3, 12, 125), (500.3, 12, 125)),
        ("CN470", (479.7, 9, 125), (509.7, 9, 125)),
        ("CN470", (479.9, 9, 125), (500.3, 9, 125)),
        ("CN470", (486.3, 7, 125), (506.7, 7, 125)),
        ("KR920", (920.9, 8, 125), (920.9, 8, 125)),
        ("RU864", (868.9, 7, 250), (868.9, 7, 250)),
        ("US915", (904.1, 10, 125), (923.9, 10, 500)),
        ("US915", (903.9, 5, 125), (923.3, 5, 500)),
        ("AU915", (916.8, 6, 125), (923.3, 6, 500)),
        ("US915", (904.6, 8, 500), (923.9, 7, 500)),
        ("AU915", (918.2, 12, 125), (927.5, 12, 500)),
    ],
)
def test_where_rx1_is(region, uplink, rx1):
    assert REGIONS[region].rx1(*uplink) == rx1


def test_rx2_keeps_to_the_channels_of_downlinks():
    assert inputs("CN470", radio__rx2_mhz=509.7, radio__rx2_sf="DR1").plan.rx2 == (509.7, 11, 125)
    with pytest.raises(ValueError, match=r"500\.3, 500\.5 and so on to 509\.7 in CN470"):
        inputs("CN470", radio__rx2_mhz=486.3)


@pytest.mark.parametrize(
    ("region", "duty"), [("KR920", 1), ("CN470", 1), ("RU864", 0.01), ("AS923-4", 0.01)]
)
def test_a_run_keeps_to_the_duty_cycle_and_gets_its_acks(traced, region, duty):
    keys = {"count": 1, "radius_m": 100, "period_s": 0.5, "confirmed": True}
    values = {"radio.region": region, "receivers": ["capture"], "duration_s": 60, "devices": keys}
    results, trace = traced(netsim.Scenario(values))
    # A frame takes 56.576 ms. With no limit, the next follows the empty RX2 of 8 symbols at SF12.
    cycle_s = 0.056576 / duty if duty < 1 else 0.056576 + 2 + 0.262144
    assert trace["start_s"].diff().min() == pytest.approx(cycle_s)
    assert results.summary["downlinks_received"][0] == results.summary["sent"][0] > 5


@pytest.mark.parametrize("written", ["AS923-2", "as923_2", "AS_923_2", "as923 2"])
def test_a_name_may_be_written_in_any_way(written):
    assert netsim.Scenario({"radio.region": written})["radio.region"] == "AS923-2"


@pytest.mark.parametrize("written", ["AS923-5", 868, ""])
def test_an_unknown_region_is_refused_with_the_known_ones(written):
    with pytest.raises(ValueError, match=r"radio.region must be one of EU868, .*CN470, got"):
        inputs(written)


@pytest.mark.parametrize(
    ("region", "channels_mhz", "words"),
    [
        ("AS923", [921.4, 921.6], '"AS923-2", with RX2 on 921.4 MHz'),
        ("AS923", steps(921.2, 8), '"AS923-2"'),
        ("AS923", [921.8, 922.0], '"AS923-2"'),
        ("AS923", [916.6, 916.8], '"AS923-3", with RX2 on 916.6 MHz'),
        ("AS923-3", [917.3, 917.5], '"AS923-4", with RX2 on 917.3 MHz'),
        ("AS923", steps(922.1, 3), '"KR920"'),
        ("EU868", [868.9, 869.1], '"RU864"'),
        ("EU868", [865.0625, 865.4025, 865.985], '"IN865"'),
        ("RU864", steps(868.1, 3), '"EU868"'),
        ("AS923", [927.0, 927.2], "RX2 is on 923.2 MHz, 3.8 MHz from the nearest channel"),
        ("AS923", steps(922.0, 8), None),
        ("AS923", steps(920.6, 15), None),
        ("EU868", steps(867.1, 5), None),
        ("AU915", steps(923.2, 8), None),
        ("US915", [902.3], None),
    ],
)
def test_channels_that_suit_another_region_get_a_note(region, channels_mhz, words):
    found = notes(region, "RX2", radio__channels_mhz=channels_mhz, devices__confirmed=True)
    assert [words in text for text in found] == [True] if words else not found
    assert not notes(region, "nearest channel", radio__channels_mhz=channels_mhz)  # RX2 is unused.


def test_a_refused_channel_names_the_region_that_has_it():
    ending = r"it is a default channel of AS923\. The defaults of AS923-2 are \[921.4, 921.6\]$"
    with pytest.raises(ValueError, match=ending):
        inputs("AS923-2", radio__channels_mhz=[923.2])


def test_listen_before_talk_is_noted_where_it_is_the_rule():
    noted = {region for region in REGIONS if notes(region, "must listen before they talk")}
    assert noted == {"KR920", "CN470", "AS923"}


def test_the_lower_channels_of_kr920_have_a_lower_cap():
    keys = {"radio__channels_mhz": [921.7, 921.9, 922.1]}
    assert notes("KR920", "over KR920's cap of 10 dBm on 2 of these channels", **keys)
    assert not notes("KR920", "cap of", **keys, devices__power_dbm=10)


def read_as(channels_mhz, stated=()):
    said = []
    mhz = np.repeat(np.array(channels_mhz, np.float32), 50)
    return choose(None, Counter(stated), mhz, said), " ".join(said)


@pytest.mark.parametrize(
    ("channels_mhz", "region"),
    [
        (steps(922.1, 7), "KR920"),
        ([*steps(864.1, 5), 868.9, 869.1], "RU864"),
        (steps(867.1, 8), "EU868"),
        ([*steps(868.1, 3), 868.9, 869.1], "EU868"),
        (steps(470.3, 8), "CN470"),
        (steps(486.3, 8), "CN470"),
        (steps(921.2, 8), "AS923-2"),
        (steps(916.6, 8), "AS923-3"),
        (steps(917.3, 8), "AS923-4"),
        (steps(922.0, 8), "AS923"),
        (steps(920.6, 15), "AS923"),
        # Sub-bands 1, 2, 4 and 5 of AU915 each hold one default channel of a group of AS923.
        *((steps(first_mhz, 8), "AU915") for first_mhz in (915.2, 916.8, 920.0, 921.6)),
        (steps(915.2, 16), "AU915"),
        (steps(915.2, 64), "AU915"),
        (steps(902.3, 8), "US915"),
    ],
)
def test_a_logs_channels_show_its_region(channels_mhz, region):
    found, said = read_as(channels_mhz)
    assert found == region and "outside" not in said


def test_a_log_that_suits_several_regions_says_so():
    assert read_as([922.7, 922.9]) == (
        "KR920",
        "The region is taken to be KR920, from the frequencies. They suit AS923 and AS923-2 too; "
        "--region sets it.",
    )


@pytest.mark.parametrize(
    ("stated", "region"),
    [
        ("as923_2", "AS923-2"),
        ("AS_923_4", "AS923-4"),
        ("AS_923_925", "AS923"),
        ("AS923_1", "AS923"),
        ("us915_1", "US915"),
        ("cn470_10", "CN470"),
        ("KR_920_923", "KR920"),
        ("EU_863_870", "EU868"),
    ],
)
def test_a_log_may_state_its_region(stated, region):
    assert read_as([], [stated]) == (region, "")


def test_a_new_region_takes_one_record(monkeypatch, traced):
    """It is like no real one: its grid has a duty cycle, and RX1 is slower and wider."""
    made_up = Region(
        rates={0: Rate(9, 125, 20), 1: Rate(8, 125, 40)},
        sub_bands=(SubBand(700.0, 701.0, 0.02), SubBand(710.0, 712.0, 1.0)),
        channels_mhz={125: (700.5,)},
        rx2=Downlink(710.5, 11, 250),
        min_power_dbm=0,
        max_power_dbm=9,
        downlink_dbm=9,
        grid_mhz={125: (700.1, 700.3, 700.5)},
        downlinks=DownlinkPlan((710.5, 711.5), {4: Rate(11, 250, 30)}, {0: 4, 1: 4}),
    )
    monkeypatch.setitem(REGIONS, "XX700", made_up)
    keys = {"count": 1, "radius_m": 100, "period_s": 1, "confirmed": True, "sf": "DR1"}
    values = {"radio.region": "xx-700", "receivers": ["capture"], "duration_s": 60, "devices": keys}
    results, trace = traced(netsim.Scenario(values))
    used = trace[["frequency_mhz", "sf", "power_dbm"]].drop_duplicates()
    assert used.to_numpy().tolist() == [[700.5, 8, 9]]
    # By Semtech's formula, the uplink takes 102.912 ms, and an ACK at SF11 and 250 kHz 247.808.
    assert trace["start_s"].diff().min() == pytest.approx(0.102912 / 0.02)
    gateway = results.gateways.iloc[0]
    assert gateway["downlinks_rx1"] == results.summary["downlinks_received"][0] > 5
    assert 60 * gateway["transmit_share"] / gateway["downlinks_rx1"] == pytest.approx(0.247808)
    assert read_as([700.1, 700.5])[0] == "XX700"


def test_the_manual_lists_every_region():
    manual = (Path(__file__).parents[3] / "docs" / "lorawan.md").read_text("utf-8")
    for name, region in REGIONS.items():
        (row,) = [line for line in manual.splitlines() if line.startswith(f"| `{name}` |")]
        assert f"| {region.rx2.frequency_mhz:g}, SF{region.rx2.sf}" in row
