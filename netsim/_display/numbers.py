"""Numbers and lists as text.

A delivery ratio is rounded down, so that it never seems to reach a target, or 100%, that it misses.
"""

import math
from collections.abc import Iterable
from decimal import ROUND_FLOOR, Decimal, localcontext
from typing import Any

import pandas as pd


class RoundedDown(str):
    """A format specification under which `cell` rounds down, and not to the nearest."""


RATIO = RoundedDown(".4f")
PERCENT = RoundedDown(".1%")
WHOLE_NUMBER = RoundedDown(",.0f")
FACTOR = RoundedDown(",.2f")


def cell(value: float, form: str) -> str:
    """A number in the format `form`, such as ".2f" or `PERCENT`. NaN is "n/a"."""
    if math.isnan(value):
        return "n/a"
    if isinstance(form, RoundedDown):
        # The float 0.98 lies a little under 0.98, so its shortest decimal is rounded instead.
        with localcontext(rounding=ROUND_FLOOR):
            return format(Decimal(str(value)), form)
    text = format(value, form)
    # The format "#.3g" writes 1090 as "1.09e+03", and 325 as "325.".
    return f"{value:,.0f}" if "e+" in text else text.removesuffix(".")


def cells(values: Any, form: str) -> Any:
    """The `cell` of each value in a column."""
    return values.map(lambda value: cell(value, form))


def span(values: Any, form: str) -> str:
    """The least and the greatest value, as in "3 to 5", or one of them if both read the same."""
    least, greatest = cell(values.min(), form), cell(values.max(), form)
    return least if least == greatest else f"{least} to {greatest}"


def with_interval(value: float, low: float, high: float, form: str) -> str:
    """A value with its interval, as in "4 (3 to 5)", or alone if the interval is NaN."""
    ends = "" if math.isnan(low) else f" ({cell(low, form)} to {cell(high, form)})"
    return cell(value, form) + ends


def with_intervals(rows: pd.DataFrame, name: str, form: str) -> Any:
    """The `with_interval` of each row, from the columns `name`, `name_low` and `name_high`."""
    estimates = rows[[name, f"{name}_low", f"{name}_high"]].itertuples(index=False)
    texts = [with_interval(value, low, high, form) for value, low, high in estimates]
    return pd.Series(texts, rows.index)


def percent(target: float) -> str:
    """A target as a percentage with all its digits, so 0.985 is "98.5%"."""
    return format(Decimal(str(target)), "%")


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 device" and "2,000 devices"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str], most: float = math.inf) -> str:
    """Items as in "a, b and c". Of over `most` items, the last are counted: "a, b and 9 more"."""
    names = list(items)
    if len(names) > most:
        shown = int(most) - 1
        names = [*names[:shown], f"{len(names) - shown:,} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)
