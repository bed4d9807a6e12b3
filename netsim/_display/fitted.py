"""A fitted network as plain text."""

import pandas as pd

from netsim._display.numbers import PERCENT, cells, counted
from netsim._display.terminal import aligned

_MOST_GATEWAYS = 20


def as_text(
    summary: str,
    links: pd.DataFrame,
    check: pd.DataFrame,
    skipped: dict[str, int],
    notes: list[str],
) -> str:
    devices, gateways = (counted(links[end].nunique(), end) for end in ("device", "gateway"))
    parts = [f"Fitted {counted(len(links), 'link')} of {devices} to {gateways}. {summary}"]
    if len(check):
        title = "Check: the mean error on the later half of the log, from the earlier half alone"
        parts.append(f"{title}\n{aligned(_errors(check))}")
    parts.append(_gateways(links))
    lines = [f"Skipped {reason}: {count:,}." for reason, count in skipped.items()]
    return "\n\n".join([*parts, "\n".join([*lines, *(f"Note: {note}" for note in notes)])])


def _errors(check: pd.DataFrame) -> pd.DataFrame:
    kinds = check["gateway"].map(lambda name: "a device at one gateway" if name else "a device")
    points = 100 * check[["predicted", "past"]].sub(check["measured"], axis=0).abs()
    means = points.groupby(kinds).mean().map("{:.1f} points".format)
    table = means.set_axis(["this fit", "repeating the past"], axis=1)
    table.insert(0, "how many", kinds.value_counts().map("{:,}".format))
    return table.rename_axis("delivery of").reset_index()


def _gateways(links: pd.DataFrame) -> str:
    own = links.groupby("gateway")
    busiest = own["logged"].sum().nlargest(_MOST_GATEWAYS)
    medians = own[["snr_db", "spread_db", "loss"]].median()
    columns = {
        "devices": own.size().map("{:,}".format),
        "of all frames": cells(busiest / links.drop_duplicates("device")["sent"].sum(), PERCENT),
        "SNR dB": medians["snr_db"].map("{:.1f}".format),
        "spread dB": medians["spread_db"].map("{:.1f}".format),
        "other loss": medians["loss"].map("{:.1%}".format),
    }
    table = pd.DataFrame(columns).loc[busiest.index].rename_axis("gateway").reset_index()
    which = "Gateways" if len(busiest) == own.ngroups else f"The {len(busiest)} busiest gateways"
    return f"{which}, with their median link as fitted\n{aligned(table)}"
