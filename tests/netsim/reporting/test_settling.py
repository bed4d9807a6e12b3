"""A run starts settled, or names a warm-up that is enough. Longer runs are the judge."""

import random
import re

import pytest

import netsim

BUDGET = {"radio.duty_cycle_rule": "budget"}


def devices(**keys):
    return {f"devices.{key}": value for key, value in keys.items()}


RETRIES = BUDGET | devices(count=200, confirmed=True, sf=10, period_s=180, when_busy="drop")


def scenario(keys, warmup_s=0, measured_s=3660):
    times = {"warmup_s": warmup_s, "duration_s": warmup_s + measured_s}
    return netsim.Scenario({"receivers": ["sx1301"]} | keys | times)


def advice(results):
    return [int(one) for one in re.findall(r"warmup_s = (\d+)", str(results.metadata["notes"]))]


def poisson(device):
    rng = random.Random(device.seed)
    while True:
        yield device.env.timeout(rng.expovariate(1 / 200))
        device.send()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "column", "tolerance"),
    [
        (RETRIES, "unsent_share", 0.05),
        (devices(count=300, confirmed=True, sf=10), "delay_s", 0.1),
        (devices(count=300, confirmed=True, sf=10, period_s=330), "delay_s", 0.25),
        (BUDGET | devices(count=1000, sf="adr", radius_m=3000), "pdr", 0.02),
        (BUDGET | devices(count=200, sf="adr", initial_sf=7, radius_m=8000), "pdr", 0.06),
        (
            devices(count=200, sf="adr", radius_m=3000) | {"propagation.fading": "rayleigh"},
            "pdr",
            0.04,
        ),
        (devices(count=1000, downlink_period_s=6000), "down_delay_s", 0.15),
    ],
    ids=["budgets", "retries", "load near 1", "adr", "back-off", "fading", "class A"],
)
def test_the_warm_up_that_a_note_names_is_enough(keys, column, tolerance):
    first = netsim.run(scenario(keys))
    warmup_s = max(advice(first))
    warmed = netsim.run(scenario(keys, warmup_s))
    steady = netsim.run(scenario(keys, 2 * warmup_s, 36_600)).summary[column][0]
    assert not advice(warmed)
    assert warmed.summary[column][0] == pytest.approx(steady, rel=tolerance)
    assert first.summary[column][0] != pytest.approx(steady, rel=tolerance)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        BUDGET | devices(sf=12, count=100, period_s=200, nb_trans=2, when_busy="drop"),
        devices(confirmed=True),
        BUDGET | devices(confirmed=True),
        BUDGET | devices(confirmed=True, count=150),
        devices(count=50, downlink_period_s=6000),
        devices(count=50, downlink_period_s=6000, device_class="C"),
    ],
    ids=str,
)
def test_a_run_that_starts_settled_gets_no_note(keys):
    notes = str(netsim.run(scenario(keys)).metadata["notes"])
    assert "settle" not in notes and "Downlinks to" not in notes


@pytest.mark.parametrize("rule", ["silence", "budget"])
@pytest.mark.parametrize(("sf", "noted"), [(7, False), (12, True)])
def test_a_process_near_its_duty_cycle_needs_a_warm_up(rule, sf, noted):
    keys = devices(count=10, sf=sf) | {"radio.duty_cycle_rule": rule}
    results = netsim.run(scenario(keys), plugins=netsim.Plugins(processes={"devices": poisson}))
    assert bool(advice(results)) == noted


def test_class_c_near_the_gateways_budget_needs_a_warm_up():
    keys = BUDGET | devices(count=100, device_class="C", downlink_period_s=1400)
    assert advice(netsim.run(scenario(keys)))


def test_a_queue_near_a_load_of_one_starts_at_its_steady_length(cell, traced):
    cycle_s, load = 148.2752, 0.99
    keys = {"devices__sf": 12, "devices__count": 2000, "devices__period_s": cycle_s / load}
    _, trace = traced(cell(**keys, radio__duty_cycle=True, duration_s=300))
    # The mean wait in M/D/1.
    wait_s = cycle_s * load / (2 * (1 - load))
    assert (trace["start_s"] - trace["due_s"]).mean() == pytest.approx(wait_s, rel=0.08)


def test_a_queue_that_never_settles_is_noted():
    results = netsim.run(scenario(devices(count=20, sf=12, period_s=60)))
    assert "no warm-up settles" in str(results.metadata["notes"]) and not advice(results)


def test_every_seed_gets_the_same_figure():
    keys = devices(count=100, sf="adr", radius_m=3000)
    figures = {tuple(advice(netsim.run(scenario(keys | {"seed": seed})))) for seed in range(4)}
    assert len(figures) == 1 == len(next(iter(figures)))


def test_an_experiment_gives_the_longest_warm_up_once():
    keys = devices(count=100, sf="adr", radius_m=3000)
    periods_s = [600, 1200, 300]
    alone = [advice(netsim.run(scenario(keys | {"devices.period_s": one}))) for one in periods_s]
    swept = netsim.sweep(scenario(keys | {"devices.period_s": periods_s}), seeds=2, workers=1)
    assert advice(swept) == alone[1] != alone[0]


def test_one_note_covers_every_cause_and_group(notes_with):
    """Two groups have ADR and repeats to settle, and the third has neither."""
    keys = devices(confirmed=True, sf="adr", period_s=100, radius_m=3000)
    keys |= {"groups.a.count": 100, "groups.b.count": 100}
    keys |= {"groups.idle": {"count": 1, "confirmed": False, "sf": 7}}
    results = netsim.run(scenario(keys | {"receivers": ["sx1301", "sx1302"]}))
    (note,), (queues,) = notes_with(results, "not settled"), notes_with(results, "The queues of")
    assert note.count("ADR was") == note.count("Repeated frames") == len(advice(results)) == 1
    assert "adjusting the devices in groups a and b" in note and "groups a and b" in queues
