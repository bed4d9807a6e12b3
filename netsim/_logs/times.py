"""Times as logs write them: ISO 8601, epoch numbers, and dates in either order."""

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

_CLOCK = re.compile(
    r"T?(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT|(CES?T|[A-Z]{2,3}T)\b)?\s*(?:([+-]\d\d?):?(\d\d)?\b)?(?: [A-Z]{2,3}[TC]\b)?",
    re.I | re.ASCII,
)
_IN_FIGURES = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)", re.ASCII)
_ZONES_H = {"CET": 1, "CEST": 2}
_YEAR_S = 365 * 86_400


class Readings(NamedTuple):
    """Seconds since 1970, if a date has its day first and if it has its month first."""

    day_first_s: float
    month_first_s: float


_UNREADABLE = Readings(math.nan, math.nan)


def epochs_s(cells: Sequence[Any]) -> np.ndarray:
    """A row of `Readings` for each cell. No zone means UTC, and what cannot be read is NaN."""
    plain_s = np.fromiter(map(_plain_s, cells), float, len(cells))
    readings_s = np.column_stack([plain_s, plain_s])
    if (others := np.flatnonzero(np.isnan(plain_s))).size:
        written = (_written(str(cells[at])[:100]) for at in others.tolist())
        readings_s[others] = np.fromiter(chain.from_iterable(written), float).reshape(-1, 2)
    readings_s[readings_s < 0] = np.nan  # Go writes a time that is not set as the year 1.
    return readings_s


def _plain_s(cell: Any) -> float:
    """From ISO 8601 or an epoch number, which have only one reading."""
    if isinstance(cell, str) and ":" in cell:
        try:
            time = datetime.fromisoformat(cell)
        except ValueError:
            return math.nan
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    value = whole(cell) if math.isnan(value := number(cell)) else value
    while value > 1e11:  # In ms, µs or ns.
        value /= 1000
    return value


def _written(text: str) -> Readings:
    clock = _CLOCK.search(text)
    if not clock or int(clock[1]) > 24 or int(clock[2]) > 59:
        return _UNREADABLE
    hour, minute, second, half, zone, ahead_h, ahead_min = clock.groups()
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    if ahead_h:
        seconds -= 3600 * int(ahead_h) + 60 * int(ahead_h[0] + (ahead_min or "0"))
    else:
        seconds -= 3600 * _ZONES_H.get(zone, 0)
    midnight = _midnight(f"{text[: clock.start()]} {text[clock.end() :]}")
    return Readings(midnight.day_first_s + seconds, midnight.month_first_s + seconds)


@functools.lru_cache(maxsize=4096)
def _midnight(date: str) -> Readings:
    date = trimmed(date).strip(" ,.'")
    if match := _IN_FIGURES.fullmatch(date):
        a, b, year = match.groups()
        year = year if len(year) == 4 else f"20{year}"
        return Readings(_whole_date_s(f"{year}-{b}-{a}"), _whole_date_s(f"{year}-{a}-{b}"))
    return Readings(_whole_date_s(date), _whole_date_s(date))


def _whole_date_s(date: str) -> float:
    """The parser fills in what a date lacks, which two different defaults give away."""
    defaults = datetime(2000, 1, 1), datetime(2004, 3, 3)
    try:
        one, other = (parser.parse(date, default=day, ignoretz=True) for day in defaults)
    except (ValueError, OverflowError):
        return math.nan
    swapped = re.fullmatch(r"\d{4}\D(1[3-9]|[23]\d)\D\d+", date)
    return one.replace(tzinfo=UTC).timestamp() if one == other and not swapped else math.nan


def date_order(arrays: LogArrays) -> bool | None:
    """Whether days come first, if the dates or else the counters show it."""
    readings = arrays["time_s"], arrays["month_first_s"]
    if np.array_equal(*readings, equal_nan=True):
        return None
    faults = [int(np.isnan(time).sum()) for time in readings]
    if faults[0] == faults[1]:
        faults = [_resets(arrays, time) for time in readings]
    if faults[0] == faults[1]:
        # Read the wrong way, the step past midnight takes a month.
        faults = [_stalls(arrays, time) for time in readings]
    return None if faults[0] == faults[1] else faults[0] < faults[1]


def settle_times(arrays: LogArrays, day_first: bool | None, heading: str | None) -> None:
    """Keep one reading of the dates, in seconds."""
    by_day, by_month = arrays["time_s"], arrays.pop("month_first_s")
    if day_first is None and not np.array_equal(by_day, by_month, equal_nan=True):
        raise ValueError(
            "its dates may have the day or the month first; "
            "say which with --day-first or --month-first (in Python, `day_first`)"
        )
    time, other = (by_month, by_day) if day_first is False else (by_day, by_month)
    if np.isnan(time).sum() > np.isnan(other).sum():
        right = "day" if day_first is False else "month"
        raise ValueError(f"its dates have the {right} first; leave out `day_first` and its flags")
    known = time[~np.isnan(time)]
    if known.size > 1 and np.ptp(np.quantile(known, [0.1, 0.9])) > 20 * _YEAR_S:
        raise ValueError(
            "its times span decades, as a gateway's microsecond counter would; "
            "name a column of dates and times with --column time=HEADING"
        )
    in_seconds = heading is None or re.search(r"[\W_]s\W*$|sec", heading)
    if not in_seconds and ((known > 40_000) & (known < 60_000)).all() and (known % 1).any():
        time = np.round((time - 25_569) * 86_400, 2)  # A spreadsheet counts days from 1900.
    arrays["time_s"] = time


def add_ticks(files: Sequence[LogArrays]) -> None:
    """Give each message the step of its file's clock: 60 s if all its times are whole minutes.

    That may be so by chance in a file of a few messages, so such files are judged together.
    """
    has_seconds = [bool((one["time_s"] % 60 > 0).any()) for one in files]
    is_small = [len(one["time_s"]) < FEW_VALUES for one in files]
    small_have_seconds = any(compress(has_seconds, is_small))
    for one, seconds, small in zip(files, has_seconds, is_small, strict=True):
        tick_s = 0 if (small_have_seconds if small else seconds) else 60
        one["tick_s"] = np.full(len(one["time_s"]), tick_s, "i1")


def _steps(arrays: LogArrays, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    device = np.where(arrays["device"] < 0, -2 - arrays["address"], arrays["device"])
    order = np.lexsort((arrays["counter"], time, device))
    same = np.diff(device[order]) == 0
    return np.diff(arrays["counter"][order])[same], np.diff(time[order])[same]


def _resets(arrays: LogArrays, time: np.ndarray) -> int:
    return int((_steps(arrays, time)[0] < 0).sum())


def _stalls(arrays: LogArrays, time: np.ndarray) -> int:
    """How often a counter takes ten times as long for a step as it usually does."""
    counted, elapsed_s = _steps(arrays, time)
    periods_s = elapsed_s[counted > 0] / counted[counted > 0]
    return int((periods_s > 10 * max(np.median(periods_s), 60)).sum()) if periods_s.size else 0
