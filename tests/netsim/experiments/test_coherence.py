"""The gain of coherence: that it comes first, and is never mixed with more in silence."""

import math
from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim._results.intervals import paired_ratio

QUICK = {"max_seeds": 3, "workers": 1}


@pytest.fixture(scope="module")
def three(cell):
    receivers = ["sx1301", "noncoherent", "coherent"]
    keys = {"devices__count": 100, "devices__period_s": 60, "propagation__spread_db": 4}
    return cell(receivers=receivers, duration_s=600, **keys)


def test_capacity_leads_with_coherent_over_noncoherent_at_each_synchronisation(three):
    swept = three.replace({"reception.synchronisation": ["single", "parallel"]})
    found = netsim.capacity(swept.replace({"duration_s": 3600}), max_seeds=5, workers=1)
    lines = str(found).splitlines()
    for line, (kind, rows) in zip(
        lines, found.summary.groupby("reception.synchronisation", sort=False), strict=False
    ):
        served = rows.set_index("receiver")["capacity"]
        gain, low, high = rows.iloc[0].filter(like="coherence_gain")
        assert (rows["coherence_gain"] == served["coherent"] / served["noncoherent"]).all()
        assert 1 < low < gain < high
        assert f"coherent serves {gain:.2f} times" in line
        assert f"{low:.2f} to {high:.2f}" in line and f"({kind})" in line
    mixed = [line for line in lines if "mixes coherence with synchronisation" in line]
    assert len(mixed) == 1 and mixed[0].startswith("For coherent (parallel), ")
    assert lines[0].startswith("Coherence alone: ")


def test_the_baseline_changes_the_gains_and_not_that_of_coherence(three):
    usual = netsim.capacity(three, **QUICK)
    chosen = netsim.capacity(three, baseline="Non-coherent", **QUICK)
    rows = chosen.summary.set_index("receiver")
    assert set(usual.summary["baseline"]) == {"sx1301"} and set(rows["baseline"]) == {"noncoherent"}
    assert rows.loc["coherent", "gain_low"] == usual.summary["coherence_gain_low"][0]
    assert "Compared with sx1301, today's gateway, noncoherent serves" in str(usual)
    assert "For coherent, that ratio mixes coherence with sync" in str(usual)
    assert "mixes" not in str(chosen)
    with pytest.raises(ValueError, match="baseline must be one of the receivers compared, sx1301"):
        netsim.capacity(three, baseline="aloha")


def test_without_both_receivers_there_is_no_gain_of_coherence(three):
    found = netsim.capacity(three.replace({"receivers": ["sx1301", "coherent"]}), **QUICK)
    assert found.summary["coherence_gain"].isna().all()
    assert "Coherence alone" not in str(found) and "mixes coherence" in str(found)


@pytest.mark.parametrize("receivers", [["coherent", "noncoherent"], ["noncoherent", "coherent"]])
def test_run_and_sweep_lead_with_the_paired_difference(three, receivers):
    scenario = three.replace({"receivers": receivers, "devices.count": 400})
    for results in (netsim.run(scenario), netsim.sweep(scenario, seeds=3, workers=1)):
        ratios = results.summary.set_index("receiver")["pdr"]
        points = 100 * (ratios["coherent"] - ratios["noncoherent"])
        first = str(results).splitlines()[0]
        assert points > 1 and f"coherent delivers +{points:.2f} percentage points" in first
    assert "(95% interval +" in first


def test_a_sweeps_largest_difference_says_what_it_mixes(three):
    text = str(netsim.sweep(three.replace({"devices.count": [300, 400]}), seeds=2, workers=1))
    assert "The most is +" in text
    assert "coherent over sx1301 at devices.count = 400. It mixes coherence with sync" in text


def test_the_synchronisation_named_is_that_which_the_gateways_have(three):
    sites = [{"x_m": 0, "y_m": 0, "synchronisation": "single"}]
    assert "(single)" in str(netsim.run(three.replace({"gateways.sites": sites}))).splitlines()[0]
    both = three.replace({"gateways.sites": [*sites, {"x_m": 5, "y_m": 0}]})
    assert "each gateway's own synchronisation" in str(netsim.run(both)).splitlines()[0]


def test_the_interval_of_a_paired_ratio_covers_the_truth():
    """Skewed draws with luck that both sides share, whose means are in the ratio 1.1."""
    rng, covered = np.random.default_rng(3), 0
    for _ in range(1000):
        shared = rng.gamma(100, size=10)
        above, below = (scale * shared * rng.lognormal(0, 0.03, 10) for scale in (1.1, 1))
        _, low, high = paired_ratio("gain", above, below).values()
        covered += low < 1.1 < high
        assert math.log(high / low) < 0.15
    assert 930 < covered < 970


def test_stored_results_of_the_first_release_name_their_gain():
    stored = netsim.load_results(Path(__file__).parents[1] / "format_1" / "capacity")
    assert "coherence_gain" not in stored.summary and "serves" in str(stored)
