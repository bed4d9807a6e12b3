"""Times as logs write them: ISO 8601, epoch numbers, and dates in either order."""

import functools
import math
import re
from datetime import UTC, datetime
from typing import Any

from dateutil import parser

from netsim._logs.values import number, whole

_CLOCK = re.compile(
    r"T?(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT|(CES?T|[A-Z]{2,3}T)\b)?\s*(?:([+-]\d\d?):?(\d\d)?\b)?(?: [A-Z]{2,3}[TC]\b)?",
    re.I | re.ASCII,
)
_IN_FIGURES = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)", re.ASCII)
_ZONES_H = {"CET": 1, "CEST": 2}


def epoch_s(cell: Any) -> complex:
    """The time if days come first, plus 1j times that if months do. No zone means UTC."""
    if isinstance(cell, str) and ":" in cell:
        try:
            time = datetime.fromisoformat(cell)
        except ValueError:
            return _written(cell[:100])
        value = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    else:
        value = whole(cell) if math.isnan(value := number(cell)) else value
        while value > 1e11:  # In ms, µs or ns.
            value /= 1000
    value = value if value >= 0 else math.nan  # Go writes a time that is not set as the year 1.
    return complex(value, value)


def _written(text: str) -> complex:
    clock = _CLOCK.search(text)
    if not clock or int(clock[1]) > 24 or int(clock[2]) > 59:
        return complex(math.nan, math.nan)
    hour, minute, second, half, zone, ahead_h, ahead_min = clock.groups()
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    if ahead_h:
        seconds -= 3600 * int(ahead_h) + 60 * int(ahead_h[0] + (ahead_min or "0"))
    else:
        seconds -= 3600 * _ZONES_H.get(zone, 0)
    date = f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,.'")
    return _midnight_s(date) + complex(seconds, seconds)


@functools.lru_cache(maxsize=4096)
def _midnight_s(date: str) -> complex:
    if match := _IN_FIGURES.fullmatch(date):
        a, b, year = match.groups()
        year = year if len(year) == 4 else f"20{year}"
        return complex(_whole_date_s(f"{year}-{b}-{a}"), _whole_date_s(f"{year}-{a}-{b}"))
    return complex(_whole_date_s(date), _whole_date_s(date))


def _whole_date_s(date: str) -> float:
    """The parser fills in what a date lacks, which two different defaults give away."""
    defaults = datetime(2000, 1, 1), datetime(2004, 3, 3)
    try:
        one, other = (parser.parse(date, default=day, ignoretz=True) for day in defaults)
    except (ValueError, OverflowError):
        return math.nan
    swapped = re.fullmatch(r"\d{4}\D(1[3-9]|[23]\d)\D\d+", date)
    return one.replace(tzinfo=UTC).timestamp() if one == other and not swapped else math.nan
