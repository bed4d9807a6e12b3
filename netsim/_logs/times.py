"""Times as logs write them: ISO 8601, epoch numbers, and dates with the day or the month first.

A date such as 03/04/2024 has two readings. Both are kept, in the arrays "time_s" and
"month_first_s", until the whole file shows which is meant.
"""

import functools
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from dateutil import parser

from netsim._inputs.files.tables import trimmed
from netsim._logs.impossible import FEW_VALUES
from netsim._logs.values import LogArrays, number, whole

# A time of day, with the groups that `_written` unpacks.
_CLOCK = re.compile(
    r"T?(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT|(CES?T|[A-Z]{2,3}T)\b)?\s*(?:([+-]\d\d?):?(\d\d)?\b)?(?: [A-Z]{2,3}[TC]\b)?",
    re.I | re.ASCII,
)
_IN_FIGURES = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)", re.ASCII)
_ZONES_H = {"CET": 1, "CEST": 2}
_DAY_S = 86_400
_YEAR_S = 365 * _DAY_S
_MAX_EPOCH_S = 1e11  # A larger number counts ms, µs or ns.
_SPREADSHEET_DAYS = (40_000, 60_000)  # A spreadsheet's numbers for days of 2009 to 2064.
_SPREADSHEET_1970 = 25_569  # Its number for 1 January 1970.


class Readings(NamedTuple):
    """Seconds since 1970, if a date has its day first and if it has its month first."""

    day_first_s: float
    month_first_s: float


_UNREADABLE = Readings(math.nan, math.nan)


def epochs_s(cells: Sequence[Any]) -> np.ndarray:
    """Return an array with a row of `Readings` for each cell.

    A time with no zone is UTC, and one that cannot be read is NaN.
    """
    plain_s = np.fromiter(map(_plain_s, cells), float, len(cells))
    readings_s = np.column_stack([plain_s, plain_s])
    others = np.flatnonzero(np.isnan(plain_s))
    if others.size:
        written = (_written(str(cells[at])[:100]) for at in others.tolist())
        readings_s[others] = np.fromiter(chain.from_iterable(written), float).reshape(-1, 2)
    readings_s[readings_s < 0] = np.nan  # Go writes a time that is not set as the year 1.
    return readings_s


def _plain_s(cell: Any) -> float:
    """Read ISO 8601 or an epoch number, which have only one reading. Anything else is NaN."""
    if isinstance(cell, str) and ":" in cell:
        try:
            time = datetime.fromisoformat(cell)
        except ValueError:
            return math.nan
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    value = number(cell)
    if math.isnan(value):
        value = whole(cell)  # It may have thousands separators.
    while value > _MAX_EPOCH_S:
        value /= 1000
    return value


def _written(text: str) -> Readings:
    """Read a date and a time of day in any other style, such as "3/4/24 1:05 pm CET"."""
    clock = _CLOCK.search(text)
    if not clock or int(clock[1]) > 24 or int(clock[2]) > 59:
        return _UNREADABLE
    hour, minute, second, am_or_pm, zone, offset_h, offset_min = clock.groups()
    hours = int(hour)
    if am_or_pm:
        hours = hours % 12 + (12 if am_or_pm in "pP" else 0)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    if offset_h:
        sign = offset_h[0]
        seconds -= 3600 * int(offset_h) + 60 * int(sign + (offset_min or "0"))
    else:
        seconds -= 3600 * _ZONES_H.get(zone, 0)
    midnight = _midnight(f"{text[: clock.start()]} {text[clock.end() :]}")
    return Readings(midnight.day_first_s + seconds, midnight.month_first_s + seconds)


@functools.lru_cache(maxsize=4096)
def _midnight(date: str) -> Readings:
    """Return the start of a date's day in UTC."""
    date = trimmed(date).strip(" ,.'")
    if match := _IN_FIGURES.fullmatch(date):
        first, second, year = match.groups()
        year = year if len(year) == 4 else f"20{year}"
        return Readings(
            _whole_date_s(f"{year}-{second}-{first}"), _whole_date_s(f"{year}-{first}-{second}")
        )
    return Readings(_whole_date_s(date), _whole_date_s(date))


def _whole_date_s(date: str) -> float:
    """Return the start of a date's day in UTC, or NaN unless it has a year, a month and a day.

    dateutil fills in what a date lacks, which two different defaults give away. It also takes
    2024-13-01 for 13 January, which is refused here.
    """
    defaults = datetime(2000, 1, 1), datetime(2004, 3, 3)
    try:
        one, other = (parser.parse(date, default=day, ignoretz=True) for day in defaults)
    except (ValueError, OverflowError):
        return math.nan
    swapped = re.fullmatch(r"\d{4}\D(1[3-9]|[23]\d)\D\d+", date)
    return one.replace(tzinfo=UTC).timestamp() if one == other and not swapped else math.nan


def is_day_first(arrays: LogArrays) -> bool | None:
    """Tell whether a file's dates have the day first, or return None if nothing shows it.

    The right reading is that with fewer dates that do not exist. If those are as many, it is that
    with fewer resets of the counters, or else with fewer stalls.
    """
    day_first_s, month_first_s = arrays["time_s"], arrays["month_first_s"]
    if np.array_equal(day_first_s, month_first_s, equal_nan=True):
        return None
    for count_faults in (_unreadable, _resets, _stalls):
        by_day, by_month = count_faults(arrays, day_first_s), count_faults(arrays, month_first_s)
        if by_day != by_month:
            return by_day < by_month
    return None


def choose_reading(arrays: LogArrays, day_first: bool | None, heading: str | None) -> None:
    """Keep one reading of a file's dates in "time_s", and remove the other from `arrays`.

    `heading` is that of the column of times, or None in JSON.
    """
    by_day, by_month = arrays["time_s"], arrays.pop("month_first_s")
    if day_first is None and not np.array_equal(by_day, by_month, equal_nan=True):
        raise ValueError(
            "its dates may have the day or the month first; "
            "say which with --day-first or --month-first (in Python, `day_first`)"
        )
    time_s, other_s = (by_month, by_day) if day_first is False else (by_day, by_month)
    if np.isnan(time_s).sum() > np.isnan(other_s).sum():
        right = "day" if day_first is False else "month"
        raise ValueError(
            f"its dates have the {right} first; leave out --day-first and --month-first "
            "(in Python, `day_first`)"
        )
    known_s = time_s[~np.isnan(time_s)]
    if known_s.size > 1 and np.ptp(np.quantile(known_s, [0.1, 0.9])) > 20 * _YEAR_S:
        raise ValueError(
            "its times span decades, as a gateway's microsecond counter would; "
            "name a column of dates and times with --column time=HEADING"
        )
    in_seconds = heading is None or re.search(r"[\W_]s\W*$|sec", heading)
    low, high = _SPREADSHEET_DAYS
    if not in_seconds and ((known_s > low) & (known_s < high)).all() and (known_s % 1).any():
        time_s = np.round((time_s - _SPREADSHEET_1970) * _DAY_S, 2)
    arrays["time_s"] = time_s


def add_ticks(files: Sequence[LogArrays]) -> None:
    """Add "tick_s", the resolution of each message's time: 60 if all the times of its file are
    whole minutes, and else 0.

    In a file of a few messages that may be so by chance, so such files are judged together.
    """
    has_seconds = [bool((one["time_s"] % 60 > 0).any()) for one in files]
    is_small = [len(one["time_s"]) < FEW_VALUES for one in files]
    small_have_seconds = any(compress(has_seconds, is_small))
    for one, seconds, small in zip(files, has_seconds, is_small, strict=True):
        tick_s = 0 if (small_have_seconds if small else seconds) else 60
        one["tick_s"] = np.full(len(one["time_s"]), tick_s, "i1")


def _steps(arrays: LogArrays, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps of the counter and of the time between each device's successive messages."""
    # A message with no device goes by its address, as a negative number that no device has.
    device = np.where(arrays["device"] < 0, -2 - arrays["address"], arrays["device"])
    order = np.lexsort((arrays["counter"], time_s, device))
    same = np.diff(device[order]) == 0
    return np.diff(arrays["counter"][order])[same], np.diff(time_s[order])[same]


def _unreadable(arrays: LogArrays, time_s: np.ndarray) -> int:
    return int(np.isnan(time_s).sum())


def _resets(arrays: LogArrays, time_s: np.ndarray) -> int:
    """Count how often a counter steps back, with the messages in the order of these times."""
    return int((_steps(arrays, time_s)[0] < 0).sum())


def _stalls(arrays: LogArrays, time_s: np.ndarray) -> int:
    """Count how often a counter takes ten times as long for a step as counters usually do.

    With the dates read the wrong way, the step past midnight takes a month.
    """
    counted, elapsed_s = _steps(arrays, time_s)
    periods_s = elapsed_s[counted > 0] / counted[counted > 0]
    return int((periods_s > 10 * max(np.median(periods_s), 60)).sum()) if periods_s.size else 0
