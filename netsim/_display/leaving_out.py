"""What a network loses without a gateway, from a sweep over `gateways.without`.

Every value of that key runs on the same seeds, so two values are compared seed by seed. That
removes most of the luck which their two delivery ratios share.
"""

from typing import Any

import pandas as pd

from netsim._display.points import NO_GATEWAYS, WITHOUT, swept_keys
from netsim._results.contents import SweepContents
from netsim._results.intervals import half_width, interval


def delivery_lost(results: SweepContents) -> pd.DataFrame:
    """The delivery ratio with all gateways minus that with some left out, the least loss first.

    There is a row for each point and receiver, with the swept keys, the `receiver`, and the
    `loss` with its 95% interval in `loss_low` and `loss_high`. There are no rows unless the sweep
    ran with all gateways too.
    """
    keys = swept_keys(results)
    if WITHOUT not in keys or NO_GATEWAYS not in set(results.runs[WITHOUT]):
        return pd.DataFrame()
    case_keys = [*(key for key in keys if key != WITHOUT), "receiver"]
    rows = []
    for case, runs in results.runs.groupby(case_keys, sort=False):
        ratios = runs.pivot(index="seed", columns=WITHOUT, values="pdr")
        losses = ratios.drop(columns=NO_GATEWAYS).rsub(ratios[NO_GATEWAYS], axis=0)
        for left_out in losses.mean().dropna().sort_values(kind="stable").index:
            labels = dict(zip(case_keys, case, strict=True)) | {WITHOUT: left_out}
            rows.append(labels | interval("loss", losses[left_out], -1, 1))
    return pd.DataFrame(rows)


def delivery_by_seed(results: SweepContents) -> pd.DataFrame:
    """The delivery ratio, with a row for each seed and a column for each value of the key.

    Each is a mean over the receivers and over the other keys' values. A case in which a run
    failed or sent nothing is left out of every column, so that all are means of the same cases.
    """
    keys = swept_keys(results)
    if WITHOUT not in keys:
        return pd.DataFrame()
    case_keys = [*(key for key in keys if key != WITHOUT), "receiver", "seed"]
    ratios = results.runs.pivot(index=case_keys, columns=WITHOUT, values="pdr")
    return ratios.dropna(axis=1, how="all").dropna().groupby("seed").mean()


def too_close_to_rank(ratios: pd.DataFrame, left_out: Any) -> list[Any]:
    """The other columns of `ratios` whose difference from `left_out` has 0 in its 95% interval.

    One seed gives no interval, and so it tells no two columns apart.
    """
    differences = ratios.drop(columns=left_out).sub(ratios[left_out], axis=0)
    return [other for other, by_seed in differences.items() if not _is_beyond_luck(by_seed)]


def _is_beyond_luck(differences: pd.Series) -> bool:
    return bool(abs(differences.mean()) > half_width(differences))
