"""Values that no radio gives. A rare one is a glitch, and many show that a column is wrong."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FEW_VALUES = 20
"""A file with fewer values than this is judged together with the other files."""

_MAX_GLITCH_SHARE = 0.2
_LORA_BANDWIDTHS_KHZ = np.array(
    [7.8, 10.4, 15.6, 20.8, 31.25, 41.7, 62.5, 125, 250, 500, 203, 406, 812, 1625]
)
_STRONG_DBM = -25


class Quantity(NamedTuple):
    """The range of values that a radio may give for one quantity.

    `plural` names its values in a count of what was skipped, and `rule` states the range in an
    error.
    """

    plural: str
    rule: str
    low: float
    high: float
    is_whole: bool = False


# Gateways report SNRs up to about 15 dB, and a simulator's go higher.
QUANTITIES = {
    "snr": Quantity("SNR values", "an SNR is -30 to 60 dB", -30, 60),
    "rssi": Quantity(
        "RSSI values",
        f"an RSSI is -165 to 0 dBm, and over {_STRONG_DBM} dBm only beside a positive SNR",
        -165,
        0,
    ),
    "frequency": Quantity("frequencies", "a frequency is 100 to 3,000 MHz", 100, 3000),
    "sf": Quantity("SFs", "LoRa's SFs are 5 to 12", 5, 12, is_whole=True),
    "dr": Quantity("data rates", "a data rate is 0 to 15", 0, 15, is_whole=True),
    "bandwidth": Quantity("bandwidths", "a bandwidth is such as 125, 250 or 500 kHz", 7, 1700),
    "payload_bytes": Quantity(
        "payload sizes", "a payload has 0 to 255 bytes", 0, 255, is_whole=True
    ),
    "counter": Quantity(
        "counters", "a counter is a whole number of 32 bits", 0, 2**32 - 1, is_whole=True
    ),
}


class Screen:
    """Takes the impossible values out of one file's columns, and keeps counts by meaning.

    Attributes:
        given: The cells that hold a number.
        impossible: Those whose number no radio gives.
        unreadable: The cells that hold something else than a number.
        examples: The first impossible value.
    """

    def __init__(self) -> None:
        self.given: Counter[str] = Counter()
        self.impossible: Counter[str] = Counter()
        self.unreadable: Counter[str] = Counter()
        self.examples: dict[str, float] = {}

    def possible(
        self, meaning: str, values: np.ndarray, snr_db: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the values, with NaN for each impossible one. For RSSIs, pass their SNRs too."""
        given = ~np.isnan(values)
        if not given.any():
            return values
        quantity = QUANTITIES[meaning]
        right = (quantity.low <= values) & (values <= quantity.high)
        if quantity.is_whole:
            right &= values == np.rint(values)
        if meaning == "bandwidth":
            right &= (abs(values[:, None] / _LORA_BANDWIDTHS_KHZ - 1) < 0.02).any(axis=1)
        if snr_db is not None:
            right &= (values <= _STRONG_DBM) | (snr_db > 0)
        wrong = given & ~right
        self.given[meaning] += int(given.sum())
        if wrong.any():
            self.impossible[meaning] += int(wrong.sum())
            self.examples.setdefault(meaning, float(values[wrong][0]))
        return np.where(right, values, np.nan)


def wrong_column(screens: Sequence[Screen]) -> tuple[int, str, str] | None:
    """Find the first column that is wrong as a whole, among files that have these screens.

    A column is wrong if all its values are impossible, or over a fifth and more than one. Each file
    with enough values is judged alone, and then all are judged together.

    Returns:
        The file's index, the column's meaning and the reason, or None if no column is wrong.
    """
    for at, one in enumerate(screens):
        # Only the SNR is refused for being unreadable, since a fit can do without the RSSI.
        if one.unreadable["snr"] >= FEW_VALUES and not one.given["snr"]:
            return at, "snr", "has text in place of numbers"
    for meaning, quantity in QUANTITIES.items():
        faulty = [at for at, one in enumerate(screens) if one.impossible[meaning]]
        if not faulty:
            continue
        counts = [(one.impossible[meaning], one.given[meaning]) for one in screens]
        judged = [(at, *counts[at]) for at in faulty if counts[at][1] >= FEW_VALUES]
        worst = max(faulty, key=lambda at: counts[at][0])
        judged.append((worst, sum(one[0] for one in counts), sum(one[1] for one in counts)))
        for at, impossible, given in judged:
            if impossible == given or impossible > max(1, _MAX_GLITCH_SHARE * given):
                reason = (
                    f"has values that no radio gives ({impossible:,} of {given:,}), such as "
                    f"{screens[at].examples[meaning]:g}: {quantity.rule}"
                )
                return at, meaning, reason
    return None
