"""The search for a capacity, against ALOHA's formula."""

import math
import re

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim._experiments.growth import Growth
from netsim._experiments.search import Goal, Search
from netsim._inputs.scenario import inputs_of
from netsim._results.intervals import half_width

SMALL = {"receivers": ["aloha"], "devices__period_s": 100, "duration_s": 1000}


def aloha_devices(target):
    """Each of the n - 1 others spares a frame of 56.576 ms with exp(-2 airtime / period)."""
    return 1 - math.log(target) * 100 / (2 * 0.056576)


@pytest.mark.parametrize(("start", "target"), [(1, 0.9), (3000, 0.8)])
def test_the_search_finds_alohas_capacity_from_any_start(cell, start, target):
    found = netsim.capacity(
        cell(**SMALL, devices__count=start), target=target, precision=0.1, workers=1
    )
    row = found.summary.iloc[0]
    assert row["status"] == "found"
    assert row["capacity_low"] < aloha_devices(target) < row["capacity_high"]
    assert row["capacity_high"] - row["capacity"] <= 0.1 * row["capacity"]


class Counts:
    """Stands for a scenario's growth, so that a search runs on a formula."""

    present, settles = 1000, False

    def __init__(self, *_):
        self.max_count, self.unloaded = lambda: 100_000, lambda rough: 0
        self.messages = lambda count: 2000
        self.at_count, self.is_shortened = lambda count, *_: count, lambda grown: False
        self.roughly_at_count = self.at_count


@pytest.fixture
def searched(cell, monkeypatch):
    """The search alone, on binomial draws from `chance(count, seed)`."""
    monkeypatch.setattr("netsim._experiments.search.Growth", Counts)
    rng, inputs = np.random.default_rng(1), inputs_of(cell())

    def search(chance, sent=2000):
        search, rows, known = Search(inputs, ["aloha"], Goal(0.9, 0.05, 5, 100, 100_000)), None, {}
        steps = search.steps()
        try:
            while True:
                jobs = steps.send(rows)
                for job in (job for job in jobs if job not in known):
                    known[job] = rng.binomial(sent, chance(job.inputs, job.seed))
                rows = [{"sent": sent, "delivered": known[job]} for job in jobs]
        except StopIteration as end:
            return end.value["aloha"], search.seeds

    return search


def test_the_intervals_cover_a_known_answer(searched):
    covered, seeds = [], []
    for _ in range(300):
        finding, used = searched(lambda count, _: math.exp(-count / 5000))
        mean, half = finding.estimates.mean(), half_width(finding.estimates)
        assert finding.status == "found"
        covered.append(abs(mean + 5000 * math.log(0.9)) <= half <= 0.05 * mean)
        seeds.append(used)
    assert np.mean(covered) > 0.92
    assert np.mean(seeds) > 6


def test_a_bend_between_two_rungs_is_found_by_searching_on(searched):
    """Delivery holds until 1,030 devices and then falls steeply, through 0.9 at 1,050. The rungs
    are 1,024 and 1,290, and a curve through those two crosses the target at over 1,100."""
    finding, _ = searched(lambda count, _: np.interp(count, [1030, 1100], [0.98, 0.7]), sent=10**6)
    assert finding.status == "found" and finding.estimates.mean() == pytest.approx(1050, abs=2)


def test_a_count_that_fresh_seeds_refute_is_not_given(searched):
    finding, _ = searched(lambda count, seed: math.exp(-count / (5000 if seed < 1000 else 3000)))
    assert finding.status == "unconfirmed" and np.isnan(finding.estimates).all()


def test_an_unconfirmed_count_is_explained(cell):
    def stricter_on_fresh_seeds(frames):
        return np.minimum(np.diff(frames.offsets) + 0.1 * fresh[0], 1)

    def note_the_seed(plugins, task):
        fresh[0] = task.seed > 1000
        return simulate(plugins, task)

    fresh, simulate = [False], netsim._experiments.runner._simulate
    plugins = netsim.Plugins(receivers={"fickle": stricter_on_fresh_seeds})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("netsim._experiments.runner._simulate", note_the_seed)
        found = netsim.capacity(cell(**SMALL), max_seeds=4, workers=1, plugins=plugins)
    aloha, fickle = (row for _, row in found.summary.iterrows())
    assert aloha["status"] == "found" and aloha["confirmed_pdr"] == pytest.approx(0.9, abs=0.03)
    assert fickle["status"] == "unconfirmed" and math.isnan(fickle["capacity"])
    assert fickle["confirmed_pdr"] == pytest.approx(0.81, abs=0.03)
    assert "There is no count for fickle" in str(found) and found.figures()


def test_the_confirmation_is_what_run_gives_on_seeds_that_the_search_did_not_use(cell):
    found = netsim.capacity(cell(**SMALL), max_seeds=3, workers=1)
    row, fresh = found.summary.iloc[0], found.runs.query("confirms")
    assert set(fresh["count"]) == {math.floor(row["capacity"])}
    assert not set(fresh["seed"]) & set(found.runs.query("~confirms")["seed"])
    at_capacity = cell(**SMALL, devices__count=math.floor(row["capacity"]))
    runs = pd.concat(netsim.run(at_capacity.replace({"seed": n})).summary for n in fresh["seed"])
    assert row["confirmed_pdr"] == pytest.approx(runs["delivered"].sum() / runs["sent"].sum())


def test_notes_are_of_the_answer_and_not_of_overloads_on_the_way(cell):
    """At 4,000 devices, retries fill every device's time. At the capacity they do not."""
    devices = {"count": 4000, "confirmed": True, "period_s": 30, "when_busy": "drop"}
    scenario = cell(receivers=["aloha"], duration_s=400, warmup_s=300, devices=devices)
    found = netsim.capacity(scenario, target=0.99, max_seeds=2, workers=1)
    stated = re.search(r"Up to (\d+)% of messages were never sent", str(found))
    assert int(stated[1]) == round(100 * found.runs.query("confirms")["unsent_share"].max())
    assert int(stated[1]) < 100 * found.runs["unsent_share"].max() - 10


def test_it_says_when_coverage_alone_misses_the_target(cell):
    scenario = cell(**SMALL, propagation__model="log_distance", devices__radius_m=6032)
    results = netsim.capacity(scenario, workers=1)
    row = results.summary.iloc[0]
    assert (row["status"], row["coverage"]) == ("coverage", pytest.approx(0.25, abs=0.02))
    assert math.isnan(row["capacity"])
    assert "Coverage alone misses 90% delivery for aloha" in str(results)


def test_it_says_when_no_load_within_the_limits_breaks_the_target(cell):
    results = netsim.capacity(cell(**SMALL), max_devices=30, workers=1)
    assert results.summary["status"][0] == "limit"
    assert "No load within the limits breaks 90% delivery for aloha: it holds at 30 devices" in str(
        results
    )


@pytest.mark.parametrize(
    ("keys", "judged"),
    [
        ({}, False),
        ({"groups__a": {"share": 0.5}}, False),
        ({"devices__count": 1000}, True),
        ({"groups__a": {"count": 1000}}, True),
    ],
)
def test_only_a_count_that_the_user_chose_is_judged(cell, keys, judged):
    found = netsim.capacity(cell(**SMALL, **keys), max_seeds=2, workers=1)
    assert found.summary["headroom"][0] < 1
    assert ("too many already" in str(found)) == ("headroom" in str(found)) == judged


def test_it_says_when_the_seeds_ran_out(cell):
    results = netsim.capacity(cell(**SMALL), precision=0.001, max_seeds=3, workers=1)
    assert "less precise than ±0.1% after 3 seeds" in results.metadata["notes"][-1]


def test_groups_grow_in_proportion_and_a_file_is_background(cell, tmp_path):
    (tmp_path / "d.csv").write_text("x_m,y_m\n" + "0,0\n" * 40)
    scenario = cell(
        **SMALL,
        groups__listed={"file": tmp_path / "d.csv"},
        groups__slow={"count": 30, "period_s": 300},
        groups__usual={"count": 10},
    )
    results = netsim.capacity(scenario, precision=0.2, workers=1)
    loaded = results.runs.query("count > 0")
    assert (loaded["devices"] == loaded["count"] + 40).all()
    # A placed device sends half as much as a listed one, on average.
    assert results.summary["capacity"][0] == pytest.approx(2 * (aloha_devices(0.9) - 40), rel=0.25)
    assert results.summary["headroom"][0] == pytest.approx(results.summary["capacity"][0] / 40)


@pytest.mark.parametrize(
    ("rows", "growth", "present"),
    [
        (1, 1, 1),
        (3, 0.5, 2),
        (400, 1, 400),
        pytest.param(50_000, 1, 50_000, marks=pytest.mark.slow),
    ],
)
def test_listed_devices_grow_if_there_are_no_others(cell, tmp_path, rows, growth, present):
    (tmp_path / "d.csv").write_text("x_m,y_m,period_s\n" + "0,0,100\n" * rows)
    listed = {"file": tmp_path / "d.csv", "growth": growth}
    scenario = cell(receivers=["aloha"], duration_s=1000, devices=listed)
    results = netsim.capacity(scenario, precision=0.1, workers=1)
    row, loaded = results.summary.iloc[0], results.runs.query("count > 0")
    assert (loaded["devices"] == loaded["count"]).all()
    assert row["coverage"] > 0.999
    assert row["headroom_low"] < aloha_devices(0.9) / present < row["headroom_high"]
    first = str(results).splitlines()[0]
    assert f"times the present {present:,}" in first
    assert ("too many already" in first) == (present > aloha_devices(0.9))
    assert "is a copy of a present one" in str(results)


def test_copies_of_a_list_that_runs_for_weeks_are_measured_for_less(cell, tmp_path):
    (tmp_path / "d.csv").write_text("x_m,y_m\n0,0\n")
    weeks = cell(duration_s=3e6, warmup_s=500, devices={"file": tmp_path / "d.csv"})
    growth = Growth(inputs_of(weeks))
    grown = [growth.at_count(count).settings for count in (1, 20_000, 1_000_000)]
    # 20,000 devices that send every 600 s take 3,000 s for 100,000 messages.
    assert [one.duration_s for one in grown] == pytest.approx([3e6, 3500, 1100])
    assert {one.warmup_s for one in grown} == {500}
    assert growth.max_count() == 1_000_000
    assert growth.unloaded().uplinks()["devices"] == pytest.approx(100_000, rel=0.01)
    assert "measured for less than duration_s" in [*growth.notes(shortened=True)][-1].text


@pytest.mark.parametrize(
    ("lost", "unloaded_messages"),
    [(0.0, 20_000), pytest.param(0.1, 100_000, marks=pytest.mark.slow)],
)
def test_only_what_decides_the_answer_gets_runs_of_full_length(
    cell, tmp_path, lost, unloaded_messages
):
    """A receiver that loses a tenth of all frames leaves in doubt whether any count gives 90%."""

    def lossy(frames):
        return np.minimum(np.diff(frames.offsets) + lost, 1)

    (tmp_path / "d.csv").write_text("x_m,y_m,period_s\n0,0,100\n")
    years = cell(receivers=["aloha"], duration_s=3e7, devices={"file": tmp_path / "d.csv"})
    plugins = netsim.Plugins(receivers={"lossy": lossy} if lost else {})
    found = netsim.capacity(years, max_seeds=3, workers=1, plugins=plugins)
    runs = found.runs.query("receiver == 'lossy'") if lost else found.runs
    assert runs.query("count == 0")["sent"].tolist() == pytest.approx(
        [unloaded_messages] * 3, rel=0.03
    )
    assert found.summary["capacity"][0] == pytest.approx(aloha_devices(0.9), rel=0.03)
    loaded = found.runs.query("receiver == 'aloha' and count > 0")
    assert set(loaded.query("sent > 30_000")["count"]) == {
        81,  # The rungs on either side of ALOHA's 94 devices.
        102,
        found.summary["confirmed_count"][0],
    }


def test_a_run_is_shortened_only_to_where_it_has_settled(cell, tmp_path):
    (tmp_path / "d.csv").write_text("x_m,y_m\n0,0\n")
    weeks = cell(duration_s=3e6, devices={"file": tmp_path / "d.csv", "sf": "adr"})

    def times(growth, *arguments):
        settings = growth.at_count(*arguments).settings
        return settings.warmup_s, settings.duration_s

    growth = Growth(inputs_of(weeks))
    assert times(growth, 20_000, 1e5) == (1e5, 103_000)
    assert times(growth, 20_000, 2e5) == (0, 3e6)  # The start is a notable part of the whole.
    assert times(growth, 20_000, 5e4, True) == (1e5, 112_000)
    assert times(growth, 300, 0, True) == (0, 3e6)
    assert times(Growth(inputs_of(weeks), driven=True), 20_000) == (0, 3e6)


def test_listed_groups_keep_their_proportions(cell, tmp_path):
    (tmp_path / "d.csv").write_text("x_m,y_m\n" + "0,0\n" * 10)
    listed = {"file": tmp_path / "d.csv"}
    scenario = cell(groups__a=listed, groups__b=listed | {"growth": 3}, groups__none={"count": 0})
    assert Growth(inputs_of(scenario)).at_count(100).counts() == {"a": 25, "b": 75, "none": 0}


@pytest.mark.slow
def test_a_cluster_finds_the_same_capacities(cell, dask_cluster):
    scenario = cell(
        receivers=["capture", "aloha"], devices__period_s=30, duration_s=300, devices__count=30
    )
    alone = netsim.capacity(scenario, max_seeds=3, workers=1)
    shared = netsim.capacity(scenario, max_seeds=3, scheduler=dask_cluster.address)
    pd.testing.assert_frame_equal(alone.summary, shared.summary, check_exact=True)
    pd.testing.assert_frame_equal(alone.curve, shared.curve, check_exact=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 90}, "target must be a share between 0 and 1, got 90"),
        ({"precision": math.nan}, "precision must be a share"),
        ({"max_seeds": 1}, "max_seeds must be 2 to"),
        ({"max_devices": 0}, "max_devices must be 1 to"),
    ],
)
def test_a_bad_goal_is_refused(cell, options, message):
    with pytest.raises(ValueError, match=message):
        netsim.capacity(cell(), **options)
