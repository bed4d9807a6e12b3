"""Numbers as text. A delivery ratio is rounded down, and so never up to a target or to 100%."""

import math
from decimal import ROUND_FLOOR, Decimal, localcontext
from typing import Any

import pandas as pd


class Down(str):
    """A format that rounds down."""


RATIO, PERCENT, WHOLE, FACTOR = map(Down, (".4f", ".1%", ",.0f", ",.2f"))


def cell(value: float, form: str) -> str:
    if math.isnan(value):
        return "n/a"
    # By its shortest decimal, since the float 0.98 lies a little under 0.98.
    with localcontext(rounding=ROUND_FLOOR):
        text = format(Decimal(str(value)) if isinstance(form, Down) else value, form)
    return text.removesuffix(".")  # As "#.3g" leaves after 325.


def cells(values: Any, form: str) -> Any:
    return values.map(lambda value: cell(value, form))


def span(values: Any, form: str) -> str:
    return " to ".join(dict.fromkeys(cell(end, form) for end in (values.min(), values.max())))


def with_interval(value: float, low: float, high: float, form: str) -> str:
    ends = "" if math.isnan(low) else f" ({cell(low, form)} to {cell(high, form)})"
    return cell(value, form) + ends


def with_intervals(rows: pd.DataFrame, name: str, form: str) -> Any:
    values = rows[[name, f"{name}_low", f"{name}_high"]].itertuples(index=False)
    return pd.Series([with_interval(a, b, c, form) for a, b, c in values], rows.index)


def percent(target: float) -> str:
    """With all its digits."""
    return format(Decimal(str(target)), "%")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
