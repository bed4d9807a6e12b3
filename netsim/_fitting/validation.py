"""The fit's two tests of itself.

The *check* (`later_delivery`) fits the earlier half of the log alone, and predicts the later half.

The *replay* runs the scenario that the fit wrote, and compares its delivery with the log's. It
compares like with like. A run keeps each device at one SF, so only the log's frames at that SF
count. A run also has all devices send throughout, so each is weighted by its frames in the log.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri, rel_entr

from netsim._display.numbers import PERCENT, cell
from netsim._display.terminal import printable
from netsim._fitting.counts import Indices, count
from netsim._fitting.devices import DeviceProfiles
from netsim._fitting.likelihood import TINY, Survival, expected_arrivals
from netsim._fitting.thresholds import fit_links
from netsim._inputs.files.tables import some_of
from netsim._inputs.measured.network import Network
from netsim._inputs.scenario import Scenario, inputs_of
from netsim._inputs.schema import MAX_DURATION_S
from netsim._logs import Log
from netsim._run import Plugins, tally_of
from netsim._types import Floats
from netsim._world.deployment import deploy

# A run with ten times a device's frames adds only 5% to the log's own sampling error.
_TIMES_THE_LOG = 10
_LEAST_MESSAGES = 100_000
# These bound the cost. A reception is one frame on one link.
_MOST_MESSAGES, _MOST_RECEPTIONS = 2_000_000, 8_000_000
# The chance of a false alarm in each family of tests: the devices, the gateways and the network.
_FALSE_ALARMS = 0.02
# A log of a million frames could show a miss of a tenth of a point, which would help nobody.
_LEAST_MISS = 0.01
_CERTAIN_MISS = 0.03  # The whole network misses by this much, however short its log.
_MOST_NAMED = 5

_LEAST_LATER_FRAMES = 10
UNCHECKED = (
    f"The fit is not checked: no device has {_LEAST_LATER_FRAMES} frames in the log's later half "
    "and one in the earlier."
)


def later_delivery(log: Log, profiles: DeviceProfiles) -> pd.DataFrame:
    """The table `Fit.check`: the later half of the log, beside two predictions from the earlier.

    It has a row for each link, and a row with an empty `gateway` for each device. Of the frames
    that were `sent` in the later half, the share `measured` arrived. A fit to the earlier half
    expects the share `predicted`, and `past` is the share that arrived in the earlier half. A
    device is left out unless it sent 10 frames in the later half, and one in the earlier.
    """
    times_s = log.frames["time_s"].to_numpy()
    is_early = times_s <= np.median(times_s)
    early, late = count(log, profiles, is_early), count(log, profiles, ~is_early)
    fitted = fit_links(early, Survival.certain(early)).best
    sent_early, sent_late = early.by_device(early.sent), late.by_device(late.sent)

    def table(
        device: Indices, gateway: ArrayLike, expected: Floats, before: Floats, after: Floats
    ) -> pd.DataFrame:
        """Shares from the frames that are `expected`, and those that arrived in either half."""
        sent = sent_late[device]
        columns = {
            "device": np.array(log.devices, object)[device],
            "gateway": gateway,
            "sent": sent.round().astype(np.int64),
            "measured": after / np.maximum(sent, 1),
            # A link that was first heard in the later half is unknown to a fit of the earlier.
            "predicted": np.where(before > 0, expected, 0.0) / np.maximum(sent, 1),
            "past": before / np.maximum(sent_early[device], 1),
        }
        return pd.DataFrame(columns)[(sent >= _LEAST_LATER_FRAMES) & (sent_early[device] > 0)]

    expected = expected_arrivals(fitted, late, Survival.certain(late))
    of_links, of_devices = zip(expected, early.decoded(), late.decoded(), strict=True)
    gateways = np.array(log.gateways, object)[late.link_gateway]
    links = table(late.link_device, gateways, *of_links)
    devices = table(np.arange(sent_late.size), "", *of_devices)
    return pd.concat([links, devices], ignore_index=True)


class Replay(NamedTuple):
    """The outcome of the replay.

    Attributes:
        table: The table `Fit.replay`.
        agrees: Whether the scenario reproduces its log.
        verdict: One sentence that says so if it does, and the warnings if it does not.
    """

    table: pd.DataFrame
    agrees: bool
    verdict: list[str]


def replay(log: Log, scenario: Scenario, network: Network) -> Replay:
    """Run the scenario with its first receiver, the gateways' chip, and compare with the log."""
    run, decoded = _run(log, scenario, network)
    devices, links = _logged(log, run["sf"])
    devices = devices.join(run[["replay_sent", "arrived"]]).rename_axis("device").reset_index()
    links = decoded.merge(links, how="outer", on=["device", "gateway"]).fillna(0)
    links = links.merge(devices[["device", "sent", "inner_sent", "replay_sent"]], on="device")
    whole = _compared(devices.assign(device="", gateway=""))
    whole["miss"] |= _absolute_error(whole) > _CERTAIN_MISS
    parts = whole, _compared(devices.assign(gateway="")), _compared(links.assign(device=""))
    warnings = [*_total_warnings(log, run, whole.iloc[0]), *_miss_warnings(log, *parts)]
    table = pd.concat(parts, ignore_index=True).drop(columns="significant")
    agreement = f"The scenario reproduces its log: {_figures(log, whole.iloc[0])}."
    return Replay(table, not warnings, warnings or [agreement])


def _run(log: Log, scenario: Scenario, network: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run the scenario for long enough that it adds little to the log's own sampling error.

    The first table has each device's `sf`, `replay_sent` and `arrived`, in the log's order. The
    second has the frames that `arrived` on each link.
    """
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
    """Count the log's frames at the SF that each device has in the run, by device and by link.

    The first and the last frame of a run of the counter arrived by definition, which flatters a
    short log. `inner_sent` and `inner_logged` leave those out, and so are fair trials for a test.
    """
    frames, names = log.frames, np.array(log.devices, object)
    device = frames["device"].to_numpy(np.intp)
    compared = frames["sf"].to_numpy() == sfs.to_numpy()[device]
    # A device that was never logged at that SF is compared on all of its frames.
    compared |= np.bincount(device, compared)[device] == 0
    starts = frames["elapsed_s"].isna().to_numpy()
    inner = compared & ~starts & ~np.roll(starts, -1)
    # The SF of a lost frame is unknown, so half of each gap goes to the frame on either side of it.
    missed = frames["missed"].to_numpy()
    lost = np.bincount(device, np.where(compared, missed + np.roll(missed, -1), 0) / 2).round()
    logged, inner_logged = np.bincount(device, compared), np.bincount(device, inner)
    devices = pd.DataFrame({"logged": logged, "inner_logged": inner_logged}, names)
    devices = devices.assign(sent=logged + lost, inner_sent=inner_logged + lost)

    frame, gateways = log.receptions["frame"].to_numpy(), np.array(log.gateways, object)
    pairs = device[frame] * gateways.size + log.receptions["gateway"].to_numpy()
    pairs, link = np.unique(pairs, return_inverse=True)
    links = {
        "device": names[pairs // gateways.size],
        "gateway": gateways[pairs % gateways.size],
        "logged": np.bincount(link, compared[frame]),
        "inner_logged": np.bincount(link, inner[frame]),
    }
    return devices, pd.DataFrame(links)


def _compared(parts: pd.DataFrame) -> pd.DataFrame:
    """Sum the `parts`, which are devices or links, by `device` and `gateway`, and test each sum.

    Part i sent n_i frames in the log. In the run it sent r_i, and delivered the share y_i. A part
    that sent nothing in the run is left out. The run's share, weighted as in the log, is

        y = Σ n_i y_i / Σ n_i,

    and is as precise as a plain share of R = (Σ n_i)² / Σ (n_i² / r_i) trials. The log has the
    share x of N trials. The likelihood-ratio test (the G-test) of whether the two differ has

        G = 2 (N D(x, z) + R D(y, z)),    z = (N x + R y) / (N + R),

    where D is `_divergence`, and x, y and N come from the inner counts of `_logged`. A row is
    `significant` if G exceeds the quantile of χ² with one degree of freedom, at a level of 2% that
    is divided among the rows (Bonferroni's rule). It is a `miss` if the shares also differ by at
    least a percentage point.

    `error` is the 95% limit on the difference, 1.96 √(a (1 − a) (1 / Σ n_i + 1 / R)), where a is
    the log's share with two frames of each kind added, as in Agresti and Coull's interval.
    """
    ran = parts["replay_sent"] > 0
    share = parts["arrived"] / parts["replay_sent"].where(ran)
    parts = parts.assign(
        expected=share * parts["sent"],
        inner_expected=share * parts["inner_sent"],
        variance_factor=parts["sent"] ** 2 / parts["replay_sent"].where(ran),
    )
    any_ran = ran.groupby([parts["device"], parts["gateway"]]).transform("any")
    rows = parts[ran | ~any_ran].groupby(["device", "gateway"]).sum(min_count=1).reset_index()
    run_trials = rows["sent"] ** 2 / rows["variance_factor"]
    log_trials = rows["inner_sent"].where(rows["inner_sent"] > 0)
    in_log = rows["inner_logged"] / log_trials
    in_run = (rows["inner_expected"] / log_trials).clip(0, 1)
    pooled = (in_log * log_trials + in_run * run_trials) / (log_trials + run_trials)
    pooled = pooled.clip(TINY, 1 - TINY)
    g = 2 * (log_trials * _divergence(in_log, pooled) + run_trials * _divergence(in_run, pooled))

    table = rows[["device", "gateway"]].join(rows[["sent", "logged"]].astype(np.int64))
    table["measured"] = rows["logged"] / rows["sent"]
    table["replay_sent"] = rows["replay_sent"].astype(np.int64)
    table["replayed"] = rows["expected"] / rows["sent"]
    # The added frames keep the error from being 0 where all frames or none arrived.
    usual = (rows["logged"] + 2) / (rows["sent"] + 4)
    variance = usual * (1 - usual) * (1 / rows["sent"] + 1 / run_trials)
    table["error"] = ndtri(0.975) * np.sqrt(variance)
    table["significant"] = g > ndtri(_FALSE_ALARMS / len(rows) / 2) ** 2
    table["miss"] = table["significant"] & (_absolute_error(table) >= _LEAST_MISS)
    return table


def _divergence(share: pd.Series, chance: pd.Series) -> pd.Series:
    """The Kullback-Leibler divergence of one trial with the probability p = `share` from q.

    With q = `chance`, it is D(p, q) = p ln(p / q) + (1 − p) ln((1 − p) / (1 − q)).
    """
    return rel_entr(share, chance) + rel_entr(1 - share, 1 - chance)


def _absolute_error(rows: pd.DataFrame) -> pd.Series:
    """How far each row's share in the run is from its share in the log."""
    return (rows["replayed"] - rows["measured"]).abs()


def _figures(log: Log, whole: pd.Series) -> str:
    """The clause that gives the whole network's delivery in the run and in the log."""
    replayed, measured = (cell(whole[name], PERCENT) for name in ("replayed", "measured"))
    which = " at the devices' present SFs" if whole["logged"] < len(log.frames) else ""
    return f"it delivers {replayed} of the messages, and the log has {measured}{which}"


def _miss_warnings(
    log: Log, whole: pd.DataFrame, devices: pd.DataFrame, gateways: pd.DataFrame
) -> list[str]:
    """One warning that names the misses, or none if no row is a miss."""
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
        messages_off = (_absolute_error(devices) * devices["sent"]).dropna()
        furthest = devices.loc[messages_off.nlargest(3).index]
        sentences.append(f"The largest part is from {_listed(furthest, 'device')}.")
    # A lone gateway's row repeats the network's.
    if gateways["miss"].any() and (len(gateways) > 1 or not network["miss"]):
        sentences.append(_beyond_chance(gateways, "gateway"))
    return [" ".join(sentences)]


def _beyond_chance(rows: pd.DataFrame, kind: str) -> str:
    """The sentence that names the misses among rows of one `kind`, "device" or "gateway"."""
    missed = rows[rows["miss"]]
    which = f"{len(missed):,} of {len(rows):,} {kind}s:" if len(rows) > 1 else f"the {kind}"
    return f"It is off by more than sampling error for {which} {_listed(missed, kind)}."


def _listed(rows: pd.DataFrame, kind: str) -> str:
    """Name the rows with their two shares, starting with the one that is furthest off."""
    worst = rows.loc[_absolute_error(rows).nlargest(_MOST_NAMED).index]
    items = (
        f"{_named([row[kind]])} ({cell(row['replayed'], PERCENT)}, "
        f"log {cell(row['measured'], PERCENT)})"
        for _, row in worst.iterrows()
    )
    more = f" and {len(rows) - len(worst):,} more" if len(rows) > len(worst) else ""
    return ", ".join(items) + more


def _total_warnings(log: Log, run: pd.DataFrame, whole: pd.Series) -> list[str]:
    """One warning if a run's plain total is far from the whole log's, or else none.

    The figure for each device can be right while those totals differ: a device that sent for one
    day of the log sends throughout a run, and one that changed its SF keeps the last. No warning
    is given if that of `_miss_warnings` already reports the same difference.
    """
    by_device = log.frames.groupby("device")["missed"]
    logged = by_device.size().to_numpy()
    sent = logged + by_device.sum().to_numpy()
    in_log, in_run = logged.sum() / sent.sum(), run["arrived"].sum() / run["replay_sent"].sum()
    unreported = (in_run - in_log) - (whole["replayed"] - whole["measured"])
    is_reported = whole["miss"] and abs(unreported) < _LEAST_MISS
    if abs(in_run - in_log) <= _CERTAIN_MISS or is_reported:
        return []
    # Each device's share of the difference. Those with a third of the largest share are named.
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
