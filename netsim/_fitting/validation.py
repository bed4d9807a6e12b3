"""The fit's replay: a run of the scenario that it wrote, set beside the log that it came from.

Like is compared with like. A run keeps each device at one SF, so only the log's frames at that SF
count. A run also has all devices send throughout, so each is weighted by its frames in the log.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, rel_entr

from netsim._display.numbers import PERCENT, cell
from netsim._display.terminal import printable
from netsim._fitting.counts import count
from netsim._fitting.devices import Habits
from netsim._fitting.likelihood import Load, expected
from netsim._fitting.thresholds import fit_links
from netsim._inputs.files.tables import some_of
from netsim._inputs.measured.network import Network
from netsim._inputs.scenario import Scenario, inputs_of
from netsim._inputs.schema import MAX_DURATION_S
from netsim._logs import Log
from netsim._run import Plugins, tally_of
from netsim._world.deployment import deploy

# Ten times a device's frames add 5% to the log's own sampling error.
_TIMES_THE_LOG = 10
_LEAST_MESSAGES = 100_000
# These bound the cost. A reception is one frame on one link.
_MOST_MESSAGES, _MOST_RECEPTIONS = 2_000_000, 8_000_000
# The chance of a false alarm in each family of tests: the devices, the gateways and the network.
_FALSE_ALARMS = 0.02
# A log of a million frames could show a miss of a tenth of a point, which would help nobody.
_LEAST_MISS = 0.01
_MOST_OFF = 0.03
_MOST_NAMED = 5

_LEAST_FRAMES = 10
UNCHECKED = (
    f"The fit is not checked: no device has {_LEAST_FRAMES} frames in the log's later half and one "
    "in the earlier."
)


def later_delivery(log: Log, habits: Habits) -> pd.DataFrame:
    """A row for each link, and with no gateway for each device, if that sent enough later on.

    It has the shares of the later frames: `measured`, `predicted` by the fit, and as in the `past`.
    """
    times_s = log.frames["time_s"].to_numpy()
    is_early = times_s <= np.median(times_s)
    early, late = count(log, habits, is_early), count(log, habits, ~is_early)
    predicted = expected(fit_links(early, Load.none(early)).best, late, Load.none(late))
    sent_early, sent = early.by_device(early.sent), late.by_device(late.sent)
    owners = late.link_device, np.arange(sent.size)
    gateways = np.array(log.gateways, object)[late.link_gateway], ""
    tables = [
        pd.DataFrame(
            {
                "device": np.array(log.devices, object)[device],
                "gateway": gateway,
                "sent": sent[device].round().astype(np.int64),
                "measured": after / np.maximum(sent[device], 1),
                # Of a link that was first heard later, the fit can have known nothing.
                "predicted": fitted * (before > 0) / np.maximum(sent[device], 1),
                "past": before / np.maximum(sent_early[device], 1),
            }
        )[(sent[device] >= _LEAST_FRAMES) & (sent_early[device] > 0)]
        for device, gateway, fitted, before, after in zip(
            owners, gateways, predicted, early.decoded(), late.decoded(), strict=True
        )
    ]
    return pd.concat(tables, ignore_index=True)


class Replay(NamedTuple):
    """`table` is `Fit.replay`. The `verdict` is in sentences, which warn unless it `agrees`."""

    table: pd.DataFrame
    agrees: bool
    verdict: list[str]


def replay(log: Log, scenario: Scenario, network: Network) -> Replay:
    """Run the scenario with today's gateway, and compare its delivery with the log's."""
    run, decoded = _run(log, scenario, network)
    devices, links = _logged(log, run["sf"])
    devices = devices.join(run[["replay_sent", "arrived"]]).rename_axis("device").reset_index()
    links = decoded.merge(links, how="outer", on=["device", "gateway"]).fillna(0)
    links = links.merge(devices[["device", "sent", "inner_sent", "replay_sent"]], on="device")
    whole = _compared(devices.assign(device="", gateway=""))
    whole["miss"] |= (whole["replayed"] - whole["measured"]).abs() > _MOST_OFF
    parts = whole, _compared(devices.assign(gateway="")), _compared(links.assign(device=""))
    warnings = [*_other_mix(log, run, whole.iloc[0]), *_misses(log, *parts)]
    table = pd.concat(parts, ignore_index=True).drop(columns="significant")
    agreement = f"The scenario reproduces its log: {_figures(log, whole.iloc[0])}."
    return Replay(table, not warnings, warnings or [agreement])


def _run(log: Log, scenario: Scenario, network: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What a run sent and delivered by device, in the log's order, and what each link decoded."""
    own = network.links.groupby("device").agg(
        sent=("sent", "first"), period_s=("period_s", "first"), links=("gateway", "size")
    )
    per_s = 1 / own["period_s"]
    wanted_s = max(_TIMES_THE_LOG * (own["sent"] / per_s).max(), _LEAST_MESSAGES / per_s.sum())
    longest_s = min(_MOST_MESSAGES / per_s.sum(), _MOST_RECEPTIONS / (own["links"] @ per_s))
    duration_s = float(min(wanted_s, longest_s, MAX_DURATION_S))
    inputs = inputs_of(scenario.replace({"duration_s": duration_s}))
    tally = tally_of(inputs, deploy(inputs), inputs.settings.receivers[0], Plugins())
    devices = tally.deployment.devices.set_index("name")[["sf"]]
    devices = devices.assign(replay_sent=tally.sent, arrived=tally.per_device["delivered"])
    links = network.links[["device", "gateway"]].assign(arrived=tally.outcome.measured["decoded"])
    return devices.loc[log.devices], links


def _logged(log: Log, sfs: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The log's frames at each device's SF in the run: by device, and by link.

    The first and the last frame of a stretch of the counter arrived by definition, which flatters
    a short log. The `inner` counts leave those out, and so are fair trials.
    """
    frames, names = log.frames, np.array(log.devices, object)
    device = frames["device"].to_numpy(np.intp)
    counts = frames["sf"].to_numpy() == sfs.to_numpy()[device]
    counts |= np.bincount(device, counts)[device] == 0  # A device that was never logged at it.
    starts = frames["elapsed_s"].isna().to_numpy()
    inner = counts & ~starts & ~np.roll(starts, -1)
    # Lost frames had the SF of the frame before them, or of that after.
    missed = frames["missed"].to_numpy()
    lost = np.bincount(device, counts * (missed + np.roll(missed, -1)) / 2).round()
    logged, inner_logged = np.bincount(device, counts), np.bincount(device, inner)
    devices = pd.DataFrame({"logged": logged, "inner_logged": inner_logged}, names)
    devices = devices.assign(sent=logged + lost, inner_sent=inner_logged + lost)

    frame, gateways = log.receptions["frame"].to_numpy(), np.array(log.gateways, object)
    pairs = device[frame] * gateways.size + log.receptions["gateway"].to_numpy()
    pairs, link = np.unique(pairs, return_inverse=True)
    links = {
        "device": names[pairs // gateways.size],
        "gateway": gateways[pairs % gateways.size],
        "logged": np.bincount(link, counts[frame]),
        "inner_logged": np.bincount(link, inner[frame]),
    }
    return devices, pd.DataFrame(links)


def _compared(parts: pd.DataFrame) -> pd.DataFrame:
    """Sum the parts, which are devices or links, into rows by `device` and `gateway`.

    A row is `significant` if a likelihood-ratio test (the G-test) tells the log's share from the
    run's, at a level that Bonferroni's rule divides among the rows. A part that sent nothing in
    the run is left out of a sum.
    """
    ran = parts["replay_sent"] > 0
    share = parts["arrived"] / parts["replay_sent"].where(ran)
    parts = parts.assign(
        expected=share * parts["sent"],
        inner_expected=share * parts["inner_sent"],
        noise=parts["sent"] ** 2 / parts["replay_sent"].where(ran),
    )
    any_ran = ran.groupby([parts["device"], parts["gateway"]]).transform("any")
    rows = parts[ran | ~any_ran].groupby(["device", "gateway"]).sum(min_count=1).reset_index()
    # A weighted mean of the run's shares is as sure as a plain share of so many messages.
    worth = rows["sent"] ** 2 / rows["noise"]
    trials = rows["inner_sent"].where(rows["inner_sent"] > 0)
    in_log, in_run = rows["inner_logged"] / trials, (rows["inner_expected"] / trials).clip(0, 1)
    pooled = ((in_log * trials + in_run * worth) / (trials + worth)).clip(1e-12, 1 - 1e-12)
    g = 2 * (trials * _divergence(in_log, pooled) + worth * _divergence(in_run, pooled))

    table = rows[["device", "gateway"]].join(rows[["sent", "logged"]].astype(np.int64))
    table["measured"] = rows["logged"] / rows["sent"]
    table["replay_sent"] = rows["replay_sent"].astype(np.int64)
    table["replayed"] = rows["expected"] / rows["sent"]
    # As in Agresti and Coull's interval, two more frames of each kind keep it from being 0.
    usual = (rows["logged"] + 2) / (rows["sent"] + 4)
    table["error"] = ndtri(0.975) * np.sqrt(usual * (1 - usual) * (1 / rows["sent"] + 1 / worth))
    table["significant"] = g > ndtri(_FALSE_ALARMS / len(rows) / 2) ** 2
    table["miss"] = table["significant"] & (_off(table) >= _LEAST_MISS)
    return table


def _divergence(share: pd.Series, chance: pd.Series) -> pd.Series:
    """Kullback and Leibler's, for one trial: p ln(p / q) + (1 − p) ln((1 − p) / (1 − q))."""
    return rel_entr(share, chance) + rel_entr(1 - share, 1 - chance)


def _off(rows: pd.DataFrame) -> pd.Series:
    return (rows["replayed"] - rows["measured"]).abs()


def _figures(log: Log, whole: pd.Series) -> str:
    replayed, measured = (cell(whole[name], PERCENT) for name in ("replayed", "measured"))
    which = " at the devices' present SFs" if whole["logged"] < len(log.frames) else ""
    return f"it delivers {replayed} of the messages, and the log has {measured}{which}"


def _misses(
    log: Log, whole: pd.DataFrame, devices: pd.DataFrame, gateways: pd.DataFrame
) -> list[str]:
    """One warning, if any row is a miss."""
    network = whole.iloc[0]
    if not (network["miss"] or devices["miss"].any() or gateways["miss"].any()):
        return []
    if network["miss"]:
        sentences = [f"The scenario does not reproduce its log: {_figures(log, network)}."]
        if not network["significant"]:
            sentences.append("The log is so short that this may be chance.")
    else:
        sentences = [
            f"The scenario does not reproduce all of its log. In all, {_figures(log, network)}."
        ]
    if devices["miss"].any():
        sentences.append(_beyond_chance(devices, "device"))
    elif network["miss"]:
        furthest = devices.loc[(_off(devices) * devices["sent"]).dropna().nlargest(3).index]
        sentences.append(f"The largest part is from {_listed(furthest, 'device')}.")
    # A lone gateway's row repeats the network's.
    if gateways["miss"].any() and (len(gateways) > 1 or not network["miss"]):
        sentences.append(_beyond_chance(gateways, "gateway"))
    return [" ".join(sentences)]


def _beyond_chance(rows: pd.DataFrame, kind: str) -> str:
    missed = rows[rows["miss"]]
    which = f"{len(missed):,} of {len(rows):,} {kind}s:" if len(rows) > 1 else f"the {kind}"
    return f"It is off by more than sampling error for {which} {_listed(missed, kind)}."


def _listed(rows: pd.DataFrame, kind: str) -> str:
    """The furthest off come first."""
    worst = rows.loc[_off(rows).nlargest(_MOST_NAMED).index]
    items = (
        f"{_named([row[kind]])} ({cell(row['replayed'], PERCENT)}, "
        f"log {cell(row['measured'], PERCENT)})"
        for _, row in worst.iterrows()
    )
    more = f" and {len(rows) - len(worst):,} more" if len(rows) > len(worst) else ""
    return ", ".join(items) + more


def _other_mix(log: Log, run: pd.DataFrame, whole: pd.Series) -> list[str]:
    """A warning if a run's own total is far from the whole log's, for a reason of its own.

    The figures for each device can be right while those totals differ: a device that sent for a
    day of the log sends throughout a run, and one that changed its SF keeps the last.
    """
    by_device = log.frames.groupby("device")["missed"]
    logged = by_device.size().to_numpy()
    sent = logged + by_device.sum().to_numpy()
    in_log, in_run = logged.sum() / sent.sum(), run["arrived"].sum() / run["replay_sent"].sum()
    unsaid = (in_run - in_log) - (whole["replayed"] - whole["measured"])
    is_said = whole["miss"] and abs(unsaid) < _LEAST_MISS
    if abs(in_run - in_log) <= _MOST_OFF or is_said:
        return []
    # Each device's part in the difference. These sum to it.
    parts = (run["arrived"] - in_log * run["replay_sent"]) / run["replay_sent"].sum()
    parts = (parts - (logged - in_log * sent) / sent.sum()) / (in_run - in_log)
    causes = parts[parts >= parts.max() / 3].sort_values(ascending=False).index
    return [
        f"The scenario does not reproduce its log's total: a run delivers {cell(in_run, PERCENT)} "
        f"of its messages, and the whole log has {cell(in_log, PERCENT)}. In a run, every device "
        "sends throughout and keeps its latest SF, which was not so in the log. That matters most "
        f"for {_named(causes)}."
    ]


def _named(names: Iterable[str]) -> str:
    return some_of(map(printable, names), _MOST_NAMED)
