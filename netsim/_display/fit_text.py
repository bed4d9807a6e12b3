"""A fit in sentences and tables: the printed answer, and the parts that its report shares."""

from collections.abc import Iterator
from datetime import UTC, datetime

import pandas as pd

from netsim._display.numbers import PERCENT, cells, counted
from netsim._display.terminal import aligned, printable, wrapped
from netsim._results.fit_findings import Findings

_MOST_GATEWAYS, _FEW_GATEWAYS = 20, 5
_LAST_DATE_S = 253_402_300_799  # The end of the year 9999.


def one_screen(links: pd.DataFrame, findings: Findings) -> str:
    """What `netsim fit` prints: the answer, the few gateways that matter most, and the notes."""
    parts = [wrapped([*_opening(links, findings), *_check_sentence(findings.check)])]
    gateways = gateway_table(links, findings)
    if len(gateways) > 1:
        shown = gateways.head(_FEW_GATEWAYS).drop(columns=["SNR dB", "spread dB", "other loss"])
        parts.append(f"{_gateways_title(shown, gateways)}\n{aligned(shown)}")
    if closing := _closing(findings):
        parts.append(wrapped(closing))
    return "\n\n".join(parts)


def as_text(links: pd.DataFrame, findings: Findings) -> str:
    """What a `Fit` prints: the answer, the check's table, the gateways and the notes."""
    parts = ["\n".join(_opening(links, findings))]
    if len(findings.check):
        title = "Check: the mean error in predicting the log's later half from its earlier half"
        parts.append(f"{title}\n{aligned(check_table(findings.check))}")
    gateways = gateway_table(links, findings)
    shown = gateways.head(_MOST_GATEWAYS)
    title = f"{_gateways_title(shown, gateways)}, with their median link as fitted"
    return "\n\n".join([*parts, f"{title}\n{aligned(shown)}", "\n".join(_closing(findings))])


def _opening(links: pd.DataFrame, findings: Findings) -> list[str]:
    """The first lines. A warning that the scenario does not reproduce its log comes before all."""
    description = [what_was_fitted(links, findings), *findings.summary.splitlines()]
    if findings.agrees:
        return [*description, *(f"Replay: {sentence}" for sentence in findings.verdict)]
    return [*(f"Warning: {sentence}" for sentence in findings.warnings), *description]


def _closing(findings: Findings) -> list[str]:
    skipped = [f"Skipped {reason}: {count:,}." for reason, count in findings.skipped.items()]
    notes = [f"Note: {note}" for note in findings.notes]
    return [printable(line) for line in skipped + notes]


def _gateways_title(shown: pd.DataFrame, gateways: pd.DataFrame) -> str:
    if len(shown) == len(gateways):
        return "Gateways"
    return f"The {len(shown)} most needed of {len(gateways):,} gateways"


def what_was_fitted(links: pd.DataFrame, findings: Findings) -> str:
    """A sentence that counts the links, devices and gateways, and gives the log's dates."""
    devices = counted(links["device"].nunique(), "device")
    gateways = counted(links["gateway"].nunique(), "gateway")
    sentence = f"Fitted {counted(len(links), 'link')} of {devices} to {gateways}"
    if findings.first_s is None or findings.last_s is None:
        return f"{sentence}."
    first, last = (f"{utc_time(one):%Y-%m-%d}" for one in (findings.first_s, findings.last_s))
    days = first if first == last else f"{first} to {last}"
    return f"{sentence}, from a log of {days}."


def utc_time(time_s: float) -> datetime:
    """The time so many seconds after 1970, kept within the years that a date can have."""
    return datetime.fromtimestamp(min(max(time_s, 0), _LAST_DATE_S), UTC)


def _check_sentence(check: pd.DataFrame) -> Iterator[str]:
    """The check's result for the devices, unless the log was too short for a check."""
    if check.empty:
        return
    errors = _errors_in_points(check[check["gateway"] == ""]).mean()
    yield (
        "Check: A fit to the log's earlier half predicts a device's delivery in the later half "
        f"with a mean error of {errors['predicted']:.1f} percentage points. Assuming no change "
        f"between the halves gives an error of {errors['past']:.1f}."
    )


def check_table(check: pd.DataFrame) -> pd.DataFrame:
    """The check's mean errors, with one row for the devices and one for the links."""
    kinds = check["gateway"].map(lambda name: "a device at one gateway" if name else "a device")
    errors = _errors_in_points(check).groupby(kinds).mean().map("{:.1f} points".format)
    columns = {
        "cases": kinds.value_counts()[errors.index].map("{:,}".format),
        "error of this fit": errors["predicted"],
        "error assuming no change": errors["past"],
    }
    return pd.DataFrame(columns).rename_axis("delivery of").reset_index()


def _errors_in_points(check: pd.DataFrame) -> pd.DataFrame:
    """How far the `predicted` and the `past` delivery lie from the measured, in points."""
    return 100 * check[["predicted", "past"]].sub(check["measured"], axis=0).abs()


def gateway_table(links: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Each gateway's frames and its median link, starting with the gateway that is needed most.

    That is the one with the most frames that no other gateway logged. The busier one wins a tie.
    """
    own = links.groupby("gateway")
    logged, medians = own["logged"].sum(), own[["snr_db", "spread_db", "loss"]].median()
    alone = pd.Series(findings.alone, logged.index, float).fillna(0)
    sent = links.drop_duplicates("device")["sent"].sum()
    columns = {
        "frames": logged.map("{:,}".format),
        "of all sent": cells(logged / sent, PERCENT),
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
