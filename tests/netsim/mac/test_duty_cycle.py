"""The duty cycle of devices and gateways, as a silence or as a budget."""

import pytest

import netsim

ONE = {"devices__count": 1, "devices__traffic": "periodic"}
SF12 = {"devices__sf": 12, "devices__payload_bytes": 10, "radio__duty_cycle": True}
SF12_S = 1.482752
BUDGET = {"radio__duty_cycle_rule": "budget"}


def sending_at(times_s):
    """Device i sends a message by the rules at `times_s[i]`."""

    def process(device):
        yield device.env.timeout(times_s[device.index])
        yield device.send()

    return {"devices": process}


def busiest_hour_s(frames):
    starts_s, airtimes_s = frames["start_s"].to_numpy(), frames["end_s"] - frames["start_s"]
    return max(airtimes_s[(starts_s >= at) & (starts_s < at + 3600)].sum() for at in starts_s)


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


def test_a_budget_allows_bursts_and_one_percent_of_any_hour(cell, traced):
    _, trace = traced(cell(**ONE, **SF12, **BUDGET, devices__period_s=1, duration_s=36_000))
    assert trace["start_s"].diff().min() == pytest.approx(SF12_S + 2.262144)
    assert busiest_hour_s(trace) == pytest.approx(24 * SF12_S)
    assert len(trace) == pytest.approx(240, abs=24)


def test_a_users_process_keeps_to_the_budget_with_frames_of_any_length(cell, traced):
    def process(device):
        for number in range(200):
            yield device.send([0, 0, 51][number % 3])

    scenario = cell(**ONE, **SF12, **BUDGET, duration_s=20_000)
    assert 33 < busiest_hour_s(traced(scenario, processes={"devices": process})[1]) <= 36


def test_a_frame_longer_than_the_budget_goes_once_an_hour(cell):
    keys = SF12 | {"devices__payload_bytes": 51, "radio__coding_rate": "4/8"}
    scenario = cell(**ONE, **keys, **BUDGET, radio__channels_mhz=[864.1], duration_s=36_600)
    assert netsim.run(scenario).summary["sent"][0] == 10


def test_a_light_device_drops_only_in_its_windows_under_the_budget(notes_with, cell):
    scenario = cell(**SF12, devices__count=100, devices__when_busy="drop", duration_s=86_400)
    silence = netsim.run(scenario)
    budget = netsim.run(scenario.replace({"radio.duty_cycle_rule": "budget"}))
    # Erlang's loss formula for one server, which is busy for 148.3 s or for 3.74 s.
    assert silence.summary["unsent_share"][0] == pytest.approx(148.3 / 748.3, abs=0.01)
    assert budget.summary["unsent_share"][0] == pytest.approx(3.74 / 603.74, abs=0.002)
    assert notes_with(silence, "duty_cycle_rule") and not notes_with(budget, "duty_cycle_rule")
    asked_for = netsim.run(scenario.replace({"radio.duty_cycle_rule": "silence"}))
    assert not notes_with(asked_for, "duty_cycle_rule")


def test_a_gateway_under_its_budget_answers_nearly_all():
    keys = {"duration_s": 21_600, "warmup_s": 7200, "receivers": ["noncoherent"]}
    keys |= {"devices.count": 150, "devices.confirmed": True}
    rules = {"radio.duty_cycle_rule": ["silence", "budget"]}
    rows = netsim.sweep(netsim.Scenario(keys | rules), seeds=1, workers=1).summary
    assert (rows["transmissions"] / rows["sent"]).tolist() == pytest.approx([2.87, 1.06], abs=0.1)


@pytest.mark.parametrize("duration_s", [600, 7200])
def test_a_busy_gateway_gets_no_more_than_its_share_in_a_short_run(cell, duration_s):
    keys = {"devices__confirmed": True, "devices__retries": 0, "radio__duty_cycle": True}
    results = netsim.run(cell(**keys, **BUDGET, devices__count=500, duration_s=duration_s))
    assert results.gateways["transmit_share"][0] == pytest.approx(0.01 + 0.1, rel=0.1)
