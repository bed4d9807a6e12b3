"""What results come to, in a few sentences. No sentence is repeated for each receiver."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from netsim._display.leaving_out import delivery_by_seed, too_close_to_rank
from netsim._display.numbers import (
    FACTOR,
    PERCENT,
    WHOLE_NUMBER,
    cell,
    cells,
    counted,
    listed,
    percent,
    span,
)
from netsim._display.points import NO_GATEWAYS, WITHOUT, at_point, swept_keys, value_names
from netsim._display.tables import (
    LEAST_UNSENT,
    coherence_gains,
    has_places,
    has_unexplained_loss,
    shows_headroom,
)
from netsim._results.contents import CapacityContents, ResultContents, RunContents, SweepContents
from netsim._results.holes import holes
from netsim._results.intervals import interval
from netsim._results.provenance import chip_names
from phymodel.gateway import DEFAULT_RECEIVER

_PAPER_RECEIVERS = ("coherent", "noncoherent")
"""The receivers whose synchronisation the scenario chooses."""
_SYNCHRONISATION = "reception.synchronisation"
_WHEN_BOTH = {
    "single": "both follow one frame at a time (single)",
    "parallel": "both follow several frames at once (parallel)",
    "ideal": "both are told where every frame is (ideal)",
    "mixed": "both have each gateway's own synchronisation",
}
_MAX_NAMED_POINTS = 2
_MAX_NAMED_TIES = 5


def answer(results: ResultContents) -> list[str]:
    """The sentences that open the printed results and the report.

    The gain of coherence comes first, wherever both of the paper's receivers ran.
    """
    if isinstance(results, CapacityContents):
        sentences = _capacity_answer(results)
    elif isinstance(results, SweepContents):
        sentences = _sweep_answer(results)
    else:
        assert isinstance(results, RunContents)
        sentences = _run_answer(results)
    return [*_gain_of_coherence(results), *sentences]


# A run


def _run_answer(results: RunContents) -> Iterator[str]:
    summary, first = results.summary, results.summary.iloc[0]
    if "target" in results.metadata["options"]:
        yield from _verdict(summary[summary["sent"] > 0], results.metadata["options"]["target"])
        yield from _worst_hole(results)
    sizes = f"{counted(first['devices'], 'device')} and {counted(first['gateways'], 'gateway')}"
    yield f"Messages delivered with {sizes}: {_delivery_ratios(summary)}."
    yield from _never_sent(summary)
    if range_m := results.metadata["range_m"]:
        sfs = list(range_m)
        ends = dict.fromkeys((sfs[0], sfs[-1]))
        reaches = listed(f"{range_m[sf] / 1e3:.3g} km at {sf}" for sf in ends)
        yield f"The range without shadowing or fading is {reaches}."


def _verdict(summary: pd.DataFrame, target: float) -> Iterator[str]:
    """Which receivers meet the target, and how many devices reach it with each."""
    if summary.empty:
        return
    rows = summary.set_index("receiver")
    meeting, missing = rows.index[rows["pdr"] >= target], rows.index[rows["pdr"] < target]
    goal = f"{percent(target)} delivery"
    if len(meeting) and len(missing):
        verdict = f"meets {goal} with {listed(meeting)}, and misses it with {listed(missing)}"
    else:
        verdict = f"{'meets' if len(meeting) else 'misses'} {goal} with {listed(rows.index)}"
    sentences = [f"The network {verdict}."]

    # This is two standard errors of the share of so many independent messages.
    luck = 2 * (target * (1 - target) / rows["sent"]) ** 0.5
    if len(close := rows.index[(rows["pdr"] - target).abs() < luck]):
        whose = f" with {listed(close)}" if len(close) < len(rows) else ""
        sentences.append(f"The margin{whose} is so small that another seed could reverse that.")
    yield " ".join(sentences)

    counts = {name: f"{count:,}" for name, count in rows["devices_at_target"].items()}
    devices = counted(rows["devices"].iloc[0], "device")
    (first, count), *others = counts.items()
    sentence = f"About {count} of {devices} reach the target"
    if others:
        sentence = listed([f"{sentence} with {first}", *(f"{n} with {name}" for name, n in others)])
    yield f"{sentence}."


def _worst_hole(results: RunContents) -> Iterator[str]:
    """Where the worst hole lies, for the first receiver that has one."""
    found = holes(results) if has_places(results) else pd.DataFrame()
    if found.empty:
        return
    hole = found.iloc[0]
    if "latitude" in hole:
        centre = f"latitude {hole['latitude']:.5f}, longitude {hole['longitude']:.5f}"
    else:
        centre = f"x_m = {hole['x_m']:.0f}, y_m = {hole['y_m']:.0f}"
    opening = f"With {hole['receiver']}, the" if len(results.summary) > 1 else "The"
    yield (
        f"{opening} worst hole has {counted(hole['devices'], 'device')} under the target within "
        f"{hole['radius_m']:,.0f} m of {centre}."
    )


def _delivery_ratios(summary: pd.DataFrame) -> str:
    by_receiver = summary.groupby("receiver", sort=False)["pdr"]
    return ", ".join(f"{receiver} {span(ratios, PERCENT)}" for receiver, ratios in by_receiver)


def _never_sent(rows: pd.DataFrame) -> Iterator[str]:
    """A delivery ratio counts only the messages sent, so the others are stated beside it."""
    if "unsent_share" in rows and rows["unsent_share"].max() >= LEAST_UNSENT:
        shares = span(rows["unsent_share"], ".1%")
        yield f"Delivery counts only the messages sent, and {shares} of those due are never sent."


# A sweep


def _sweep_answer(results: SweepContents) -> Iterator[str]:
    yield from _gateways_that_matter(results)
    extent = ", from the sweep's worst point to its best" if swept_keys(results) else ""
    yield f"Messages delivered{extent}: {_delivery_ratios(results.summary)}."
    yield from _never_sent(results.summary)
    yield from _largest_difference(results)


def _gateways_that_matter(results: SweepContents) -> Iterator[str]:
    """In a sweep that leaves gateways out, which of them matter least and which most."""
    ratios = delivery_by_seed(results)
    ranked = ratios.drop(columns=NO_GATEWAYS, errors="ignore").mean().dropna()
    ranked = ranked.sort_values(ascending=False, kind="stable")
    if ranked.empty:
        return
    names = value_names(results.summary[WITHOUT])
    least, most = ranked.index[0], ranked.index[-1]
    if len(ranked) == 1:
        yield f"Without {names[least]}, {_delivery_without(ratios, least)}."
    else:
        yield f"Leaving out {names[least]} matters least: {_delivery_without(ratios, least)}."
        if ties := too_close_to_rank(ratios[ranked.index], least):
            others = listed((f"without {names[tie]}" for tie in ties), _MAX_NAMED_TIES)
            yield (
                f"With {counted(len(ratios), 'seed')}, that cannot be told apart from delivery "
                f"{others}. More --seeds may separate them."
            )
        if most not in ties:
            yield f"Leaving out {names[most]} matters most: {_delivery_without(ratios, most)}."

    averaged = [f"the values of {key}" for key in swept_keys(results) if key != WITHOUT]
    if results.summary["receiver"].nunique() > 1:
        averaged.insert(0, "the receivers")
    if averaged:
        yield f"These figures for gateways left out are means over {listed(averaged)}."


def _delivery_without(ratios: pd.DataFrame, left_out: str) -> str:
    """A clause with the delivery ratio, and with the loss if the sweep ran with all gateways."""
    remaining = cell(ratios[left_out].mean(), PERCENT)
    if NO_GATEWAYS not in ratios:
        return f"delivery is then {remaining}"
    loss, low, high = interval("loss", 100 * (ratios[NO_GATEWAYS] - ratios[left_out])).values()
    return (
        f"delivery goes from {cell(ratios[NO_GATEWAYS].mean(), PERCENT)} to {remaining}, "
        f"a loss of {loss:z.2f} percentage points{_interval(low, high, 'z.2f')}"
    )


def _largest_difference(results: SweepContents) -> Iterator[str]:
    """The point and the two receivers that are furthest apart, with the better one first."""
    pairs = results.differences.dropna(subset="difference")
    if pairs.empty:
        return
    row = _with_synchronisation(results, pairs).loc[pairs["difference"].abs().idxmax()]
    better, worse = row["receiver"], row["baseline"]
    if row["difference"] < 0:
        better, worse = worse, better
    where = at_point(results, row, swept_keys(results))
    sentence = (
        f"The largest difference between receivers is {100 * abs(row['difference']):.1f} "
        f"percentage points, for {better} over {worse}{where}."
    )
    if sides := _unlike_synchronisations(results, better, worse, row["synchronisation"]):
        sentence += f" It {_caveat(better, worse)} ({sides})."
    yield sentence


# A capacity search


def _capacity_answer(results: CapacityContents) -> Iterator[str]:
    summary = results.summary
    found = _with_synchronisation(results, summary[summary["status"] == "found"])
    if len(found):
        yield _capacities(results, found)
        yield from _gateways_that_add_capacity(results)
        yield from _gains_over_baseline(results, found)
    yield from _missing_capacities(results)
    yield from _never_sent(summary[summary["status"].isin(("found", "limit"))])


def _by_receiver_name(found: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each receiver. One that ran with several synchronisations has a name for each."""
    names = found["receiver"]
    if found["synchronisation"].nunique() > 1:
        with_kind = names + " (" + found["synchronisation"] + ")"
        names = with_kind.where(names.isin(_PAPER_RECEIVERS), names)
    return {str(name): rows for name, rows in found.groupby(names, sort=False)}


def _capacities(results: CapacityContents, found: pd.DataFrame) -> str:
    """How many devices each receiver serves, and how many times the present count that is."""
    by_name = _by_receiver_name(found)
    counts = {name: span(rows["capacity"], WHOLE_NUMBER) for name, rows in by_name.items()}
    keys = [key for key in swept_keys(results) if key != _SYNCHRONISATION]
    if keys and len(found[keys].drop_duplicates()) > 1:
        causes = ("which gateways are left out" if key == WITHOUT else key for key in keys)
        where = f", depending on {listed(causes)}"
    else:
        where = at_point(results, found.iloc[0], keys)
    sentence = f"At {_goal(results)}, {_each_serves(counts, 'devices')}{where}."
    return f"{sentence} {_headroom(by_name)}" if shows_headroom(results) else sentence


def _gateways_that_add_capacity(results: CapacityContents) -> Iterator[str]:
    """In a search that only leaves gateways out, which of them matter least and which most.

    It speaks of the first receiver, and ranks nothing unless each of its searches found a count.
    """
    summary = results.summary
    receiver = summary["receiver"].iloc[0]
    rows = summary[summary["receiver"] == receiver]
    if swept_keys(results) != [WITHOUT] or (rows["status"] != "found").any():
        return
    rows = rows.set_index(WITHOUT).sort_values("capacity", ascending=False, kind="stable")
    ranked = rows.drop(index=NO_GATEWAYS, errors="ignore")
    if len(ranked) < 2:
        return
    names, counts = value_names(summary[WITHOUT]), cells(rows["capacity"], WHOLE_NUMBER)
    least, most = ranked.index[0], ranked.index[-1]
    against = f", against {counts[NO_GATEWAYS]} with all gateways" if NO_GATEWAYS in counts else ""
    yield (
        f"Leaving out {names[least]} matters least: {receiver} then serves "
        f"{counts[least]} devices{against}."
    )
    others = ranked.iloc[1:]
    ties = others.index[others["capacity_high"] >= ranked["capacity_low"].iloc[0]]
    if len(ties):
        tied = listed((f"without {names[tie]}" for tie in ties), _MAX_NAMED_TIES)
        yield (
            f"That count's interval overlaps the one {tied}. A smaller --precision may "
            "separate them."
        )
    if most not in ties:
        yield f"Leaving out {names[most]} matters most: {receiver} then serves {counts[most]}."


def _each_serves(figures: Mapping[str, str], unit: str) -> str:
    """A clause such as "a serves 5 devices, b 6 and c 7", from each receiver's figure."""
    (first, figure), *others = figures.items()
    return listed([f"{first} serves {figure} {unit}", *(f"{name} {n}" for name, n in others)])


def _headroom(by_name: Mapping[str, pd.DataFrame]) -> str:
    every = pd.concat(by_name.values())
    present = span(every["present"], WHOLE_NUMBER)
    form = FACTOR if every["headroom"].min() < 100 else WHOLE_NUMBER
    factors = {name: span(rows["headroom"], form) for name, rows in by_name.items()}
    overloaded = [name for name, rows in by_name.items() if rows["headroom"].max() < 1]
    if len(factors) == 1:
        sentence = f"The headroom is {listed(factors.values())} times the present {present}"
    else:
        each = listed(f"{factor} for {name}" for name, factor in factors.items())
        sentence = f"The headroom, as a multiple of the present {present}, is {each}"
    if not overloaded:
        return f"{sentence}."
    whose = f" for {listed(overloaded)}" if len(overloaded) < len(factors) else ""
    return f"{sentence}, so there are too many already{whose}."


def _gains_over_baseline(results: CapacityContents, found: pd.DataFrame) -> Iterator[str]:
    """Each receiver's capacity over the baseline's, and which of those are not coherence alone."""
    compared = found[(found["receiver"] != found["baseline"]) & found["gain"].notna()]
    if compared.empty:
        return
    baseline = compared["baseline"].iloc[0]
    # If the baseline's synchronisation was swept, every receiver has a gain for each kind.
    depends_on_kind = compared["receiver"].isin(_PAPER_RECEIVERS) | (baseline in _PAPER_RECEIVERS)
    kinds = compared["synchronisation"].where(depends_on_kind, "")
    several_kinds = found["synchronisation"].nunique() > 1
    gains: dict[str, str] = {}
    caveats: dict[str, dict[str, str]] = {}
    for (receiver, kind), rows in compared.groupby(["receiver", kinds], sort=False):
        name = str(receiver)
        if several_kinds and kind:
            name += f" ({kind})" if receiver in _PAPER_RECEIVERS else f" (against {kind})"
        gains[name] = span(rows["gain"], ".2f")
        if sides := _unlike_synchronisations(results, str(receiver), baseline, str(kind)):
            caveats.setdefault(_caveat(str(receiver), baseline), {})[name] = sides
    gloss = ", today's gateway" if baseline == DEFAULT_RECEIVER else ""
    yield f"Compared with {baseline}{gloss}, {_each_serves(gains, 'times as many devices')}."
    for caveat, sides_by_name in caveats.items():
        all_sides = "; ".join(dict.fromkeys(sides_by_name.values()))
        yield f"For {listed(sides_by_name)}, that ratio {caveat} ({all_sides})."


def _missing_capacities(results: CapacityContents) -> Iterator[str]:
    """Why searches gave no count, with one sentence for each reason and set of receivers."""
    summary, keys = results.summary, swept_keys(results)
    missing = summary[summary["status"] != "found"]
    target = results.metadata["options"]["target"]
    is_covered = (missing["status"] == "coverage") & (missing["coverage"] >= target)
    reasons = missing["status"].mask(is_covered, "one device is too many")
    alike: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for (reason, *_), rows in missing.groupby([reasons, *keys], sort=False):
        alike.setdefault((str(reason), listed(rows["receiver"])), []).append(rows)
    for (reason, receivers), points in alike.items():
        if len(points) <= _MAX_NAMED_POINTS:
            where = " and".join(at_point(results, rows.iloc[0], keys) for rows in points)
        else:
            first = at_point(results, points[0].iloc[0], keys)
            where = f" at {len(points):,} points, the first of them{first}"
        yield _why_no_capacity(reason, receivers + where, pd.concat(points), _goal(results))


def _why_no_capacity(reason: str, who: str, rows: pd.DataFrame, goal: str) -> str:
    if reason == "limit":
        most = span(rows["max_devices"], WHOLE_NUMBER)
        return f"No load within the limits breaks {goal} for {who}: it holds at {most} devices."
    if reason == "unconfirmed":
        return (
            f"There is no count for {who}. The search ended at "
            f"{span(rows['confirmed_count'], ',.0f')} devices, but fresh runs of so many deliver "
            f"{span(rows['confirmed_pdr'], PERCENT)}, and searching on did not close the gap. "
            "Delivery may jump with the count: see the curve."
        )
    if reason == "failed":
        return f"There is no answer for {who}, because a run failed."
    if reason == "one device is too many":
        return f"Even a count of 1 misses {goal} for {who}."
    arriving = f"{span(rows['coverage'], PERCENT)} of messages arrive"
    if not has_unexplained_loss(rows):
        return f"Coverage alone misses {goal} for {who}: with no load, {arriving}."
    unexplained = rows["unexplained_share"]
    other_causes = (1 - rows["coverage"] - unexplained).clip(lower=0)
    return (
        f"Even with no load, {goal} is missed for {who}: {arriving}. The log's unexplained losses "
        f"take {span(unexplained, '.1%')}, and all other causes {span(other_causes, '.1%')}."
    )


def _goal(results: CapacityContents) -> str:
    return f"{percent(results.metadata['options']['target'])} delivery"


# The gain of coherence


def _gain_of_coherence(results: ResultContents) -> Iterator[str]:
    """The coherent receiver over the non-coherent one, for each synchronisation that both ran with.

    That is the gain of coherence alone, since the two differ in nothing else.
    """
    if not set(_PAPER_RECEIVERS) <= set(results.summary["receiver"]):
        return
    if isinstance(results, CapacityContents):
        gains, form = coherence_gains(results), ".2f"
        opening, sequel = "serves {} times the devices of noncoherent", "serves {} times as many"
    else:
        gains, form = _coherent_minus_noncoherent(results), "+.2f"
        opening, sequel = "delivers {} percentage points over noncoherent", "delivers {} points"
    gains = _with_synchronisation(results, gains.dropna(subset="gain"))
    keys = [key for key in swept_keys(results) if key != _SYNCHRONISATION]
    for place, (kind, rows) in enumerate(gains.groupby("synchronisation", sort=False)):
        best: Any = rows.loc[rows["gain"].idxmax()]
        ends = _interval(best["gain_low"], best["gain_high"], form)
        where, both = at_point(results, best, keys), _WHEN_BOTH[str(kind)]
        gain = (opening if place == 0 else sequel).format(span(rows["gain"], form))
        if len(rows) == 1:
            gain += ends + where
        if place == 0:
            sentence = f"Coherence alone: coherent {gain}, when {both}."
        else:
            sentence = f"When {both}, coherent {gain}."
        if len(rows) > 1:
            sentence += f" The most is {cell(best['gain'], form)}{ends}{where}."
        if isinstance(results, RunContents):
            sentence += " That is on the same frames of one seed; netsim sweep gives an interval."
        yield sentence


def _coherent_minus_noncoherent(results: ResultContents) -> pd.DataFrame:
    """The difference in delivery at each point, in percentage points, as a `gain` and its ends."""
    if not isinstance(results, SweepContents):
        ratios = results.summary.set_index("receiver")["pdr"]
        gain = 100 * (ratios["coherent"] - ratios["noncoherent"])
        return pd.DataFrame([{"gain": gain, "gain_low": math.nan, "gain_high": math.nan}])
    pairs = results.differences
    pairs = pairs[pairs[["receiver", "baseline"]].isin(_PAPER_RECEIVERS).all(axis=1)]
    # A pair is stored in the order of the scenario's receivers, so it may need its sign reversed.
    scale = pairs["receiver"].map({"coherent": 100, "noncoherent": -100})
    ends = pairs[["difference_low", "difference_high"]].mul(scale, axis=0)
    return pairs.assign(
        gain=scale * pairs["difference"], gain_low=ends.min(axis=1), gain_high=ends.max(axis=1)
    )


def _with_synchronisation(results: ResultContents, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of the results' tables, each with the `synchronisation` of the paper's receivers."""
    keys, stored = swept_keys(results), results.metadata.get("synchronisations")
    if stored is None:  # Earlier releases stored only the scenario's key.
        if _SYNCHRONISATION in keys:
            return rows.assign(synchronisation=rows[_SYNCHRONISATION].str.lower())
        reception = results.metadata["scenario"]["reception"]
        return rows.assign(synchronisation=reception.get("synchronisation", "ideal"))
    if not keys:
        return rows.assign(synchronisation=stored[0])
    points = results.summary[keys].drop_duplicates().assign(synchronisation=stored)
    return rows.merge(points, how="left", on=keys).set_axis(rows.index)


def _unlike_synchronisations(
    results: ResultContents, receiver: str, baseline: str, kind: str
) -> str:
    """Words such as "ideal against single" if two receivers find frames differently, or else "".

    `kind` is the synchronisation of the paper's receivers. A chip's is always single, and
    threshold rules and plugins are told where every frame is. A comparison in which neither side
    is one of the paper's receivers cannot be taken for a gain of coherence, so it gets "" too.
    """
    kinds = dict.fromkeys(chip_names(results.metadata), "single")
    kinds |= dict.fromkeys(_PAPER_RECEIVERS, kind)
    ours, theirs = kinds.get(receiver, "ideal"), kinds.get(baseline, "ideal")
    if ours == theirs or not {receiver, baseline} & set(_PAPER_RECEIVERS):
        return ""
    return f"{ours} against {theirs}"


def _caveat(receiver: str, baseline: str) -> str:
    """What to say of a comparison between two receivers whose synchronisations differ."""
    if "coherent" in (receiver, baseline):
        return "mixes coherence with synchronisation"
    return "owes nothing to coherence: the two differ in synchronisation"


def _interval(low: float, high: float, form: str) -> str:
    """An interval to follow its value, or "" if one seed gave none."""
    return "" if math.isnan(low) else f" (95% interval {cell(low, form)} to {cell(high, form)})"
