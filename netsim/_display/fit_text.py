"""A fit in sentences and tables: the printed answer, and the parts that its report shares."""

from datetime import UTC, datetime

import pandas as pd

from netsim._display.numbers import PERCENT, cells, counted
from netsim._display.terminal import aligned, printable, wrapped
from netsim._results.fitted import Findings

_MOST_GATEWAYS, _FEW_GATEWAYS = 20, 5
_LAST_DATE_S = 253_402_300_799  # The end of the year 9999.


def one_screen(links: pd.DataFrame, findings: Findings) -> str:
    """The command's answer, with the few gateways that matter most."""
    opening = [*_opening(links, findings), *check_sentences(findings.check)]
    gateways = gateway_table(links, findings)
    shown = gateways.head(_FEW_GATEWAYS).drop(columns=["SNR dB", "spread dB", "other loss"])
    table = f"{_gateways_title(shown, gateways)}\n{aligned(shown)}"
    parts = [wrapped(opening), *([table] if len(gateways) > 1 else []), wrapped(_closing(findings))]
    return "\n\n".join(part for part in parts if part)


def as_text(links: pd.DataFrame, findings: Findings) -> str:
    """The answer, with the check's table and the gateways' median links."""
    parts = ["\n".join(_opening(links, findings))]
    if len(findings.check):
        title = "Check: the mean error on the later half of the log, from the earlier half alone"
        parts.append(f"{title}\n{aligned(check_table(findings.check))}")
    gateways = gateway_table(links, findings)
    shown = gateways.head(_MOST_GATEWAYS)
    title = f"{_gateways_title(shown, gateways)}, with their median link as fitted"
    return "\n\n".join([*parts, f"{title}\n{aligned(shown)}", "\n".join(_closing(findings))])


def _opening(links: pd.DataFrame, findings: Findings) -> list[str]:
    """A miss of the replay comes before all else."""
    warnings = [f"Warning: {sentence}" for sentence in findings.warnings]
    agreement = [f"Replay: {sentence}" for sentence in findings.verdict if findings.agrees]
    return [*warnings, fitted(links, findings), *findings.summary.splitlines(), *agreement]


def _closing(findings: Findings) -> list[str]:
    skipped = (f"Skipped {reason}: {count:,}." for reason, count in findings.skipped.items())
    return [printable(line) for line in (*skipped, *(f"Note: {one}" for one in findings.notes))]


def _gateways_title(shown: pd.DataFrame, gateways: pd.DataFrame) -> str:
    if len(shown) == len(gateways):
        return "Gateways"
    return f"The {len(shown)} most needed of {len(gateways):,} gateways"


def fitted(links: pd.DataFrame, findings: Findings) -> str:
    devices, gateways = (counted(links[end].nunique(), end) for end in ("device", "gateway"))
    sentence = f"Fitted {counted(len(links), 'link')} of {devices} to {gateways}"
    if findings.first_s is None or findings.last_s is None:
        return f"{sentence}."
    days = (f"{moment(one):%Y-%m-%d}" for one in (findings.first_s, findings.last_s))
    return f"{sentence}, from a log of {' to '.join(dict.fromkeys(days))}."


def moment(time_s: float) -> datetime:
    return datetime.fromtimestamp(min(max(time_s, 0), _LAST_DATE_S), UTC)


def check_sentences(check: pd.DataFrame) -> list[str]:
    """One on the devices, or none if the log was too short for a check."""
    if check.empty:
        return []
    errors = _points_off(check[check["gateway"] == ""]).mean()
    return [
        "Check: A fit to the log's earlier half predicts a device's delivery in the later half "
        f"with a mean error of {errors['predicted']:.1f} points; repeating the past gives "
        f"{errors['past']:.1f}."
    ]


def check_table(check: pd.DataFrame) -> pd.DataFrame:
    kinds = check["gateway"].map(lambda name: "a device at one gateway" if name else "a device")
    means = _points_off(check).groupby(kinds).mean().map("{:.1f} points".format)
    table = means.set_axis(["this fit", "repeating the past"], axis=1)
    table.insert(0, "how many", kinds.value_counts().map("{:,}".format))
    return table.rename_axis("delivery of").reset_index()


def _points_off(check: pd.DataFrame) -> pd.DataFrame:
    return 100 * check[["predicted", "past"]].sub(check["measured"], axis=0).abs()


def gateway_table(links: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """First come those that alone received the most frames, and then the busiest."""
    own = links.groupby("gateway")
    logged, medians = own["logged"].sum(), own[["snr_db", "spread_db", "loss"]].median()
    alone = pd.Series(findings.alone, logged.index, float).fillna(0)
    columns = {
        "frames": logged.map("{:,}".format),
        "of all sent": cells(logged / links.drop_duplicates("device")["sent"].sum(), PERCENT),
        "only here": alone.map("{:,.0f}".format),
        "devices": own.size().map("{:,}".format),
        "SNR dB": medians["snr_db"].map("{:.1f}".format),
        "spread dB": medians["spread_db"].map("{:.1f}".format),
        "other loss": medians["loss"].map("{:.1%}".format),
    }
    if not findings.alone:
        del columns["only here"]
    order = pd.DataFrame({"alone": alone, "logged": logged}).sort_values(
        ["alone", "logged"], ascending=False
    )
    return pd.DataFrame(columns).loc[order.index].rename_axis("gateway").reset_index()
