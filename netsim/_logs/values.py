"""The value in one field of a log, whether or not a radio can give it.

A number that is absent or cannot be read is NaN. Logs are long and often a little damaged, so these
readers forgive what those of a list of positions refuse.
"""

import base64
import math
import re
import unicodedata
from typing import Any

import numpy as np

from netsim._inputs.files.tables import is_given, trimmed
from netsim._inputs.rates import read_rate

LogArrays = dict[str, np.ndarray]
"""Columns of a log by their names, such as "time_s" or "snr"."""

NOT_LORA = "FSK"
_UNIT = re.compile(r"\s*(dbm?|[km]?hz|b|bytes?)$", re.I)
_GROUPED = re.compile(r"[1-9]\d{0,2}([ ,.'\u2019\xa0\u202f]\d{3})+", re.ASCII)
_OTHER_MODULATION = re.compile("fsk|fhss", re.I)
_HEX_ID = re.compile(r"(?:eui-|0x)?((?:[0-9a-f]{2}[-: ]?){4}|(?:[0-9a-f]{2}[-: ]?){8})", re.I)
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\0\xad\u200b\u2060]")  # With a terminal's colours.
_BASE64_ID = re.compile(r"[A-Za-z0-9+/]{11}=|[A-Za-z0-9+/]{6}==")

_HEX_PAYLOAD = re.compile(r"(?:0x|\\x)?([0-9a-fA-F]*|(?:[0-9a-fA-F]{2}[-: ])+[0-9a-fA-F]{2})")
_BASE64_PAYLOAD = re.compile(r"([\w+/-]*)={0,2}", re.ASCII)
_UNREADABLE, _NOT_LOGGED = -1, -2  # In place of a payload's size.
_MAX_PAYLOAD_CHARACTERS = 1000
_FSK_BIT_RATE = 50_000  # A packet forwarder writes it as the data rate of an FSK frame.


def number(cell: Any) -> float:
    """Read a number with either decimal mark, and with or without its unit."""
    text = trimmed(unicodedata.normalize("NFKC", str(cell))).lstrip("'")
    text = _UNIT.sub("", text).replace("−", "-").replace(",", ".")
    if text.endswith((")", "-")):  # A spreadsheet's (7) and 7-.
        text = "-" + text.strip("()-")
    try:
        value = float(text)
    except ValueError:
        return math.nan
    return value if abs(value) < 1e20 else math.nan


def whole(cell: Any) -> float:
    """Read a whole number from 0 to 2³² − 1. Having no decimals, it may have any thousands
    separator.
    """
    if type(cell) is int:
        return cell if 0 <= cell < 2**32 else math.nan
    if isinstance(cell, str) and _GROUPED.fullmatch(cell.strip()):
        cell = re.sub(r"\D", "", cell)
    value = number(cell)
    return value if 0 <= value < 2**32 and value.is_integer() else math.nan


def count(cell: Any) -> float:
    """Read what should be a whole number. Any other number is passed on, to be screened later."""
    value = whole(cell)
    return number(cell) if math.isnan(value) else value


def decibels(cell: Any) -> float:
    return round(number(cell), 2)


def frequency_mhz(cell: Any) -> float:
    """Read a frequency in Hz, kHz or MHz, and round it to the 100 Hz that channels are set in.

    A 0 stands for none. A number that is 100 to 3,000 MHz in none of the units stays as it is.
    """
    value = number(cell)
    if math.isnan(value):
        value = whole(cell)  # It may have thousands separators.
    if value == 0:
        return math.nan
    for units_per_mhz in (1, 1e3, 1e6):
        if 100 < value / units_per_mhz < 3000:
            return round(value / units_per_mhz, 4)
    return value


def bandwidth_khz(cell: Any) -> float:
    """Read a bandwidth in Hz, kHz or MHz, or a text such as BW125. A 0 stands for none."""
    value = count(str(cell).upper().removeprefix("BW").removesuffix("K"))
    if value == 0:
        return math.nan
    if value > 2000:
        return value / 1000
    return value * 1000 if 0 < value < 1 else value


def rate(cell: Any, bare: str) -> tuple[float, float, float]:
    """Read an SF, a bandwidth in kHz and a data rate, of which a cell has one or two.

    The SF is 0 if the modulation is not LoRa. `bare` says what a plain number is: "sf" or "dr".
    """
    if written := read_rate(str(cell), bare):
        sf, khz, dr = (math.nan if part is None else part for part in written)
        return sf, khz, dr
    value = count(cell)
    if _OTHER_MODULATION.search(str(cell)) or value == _FSK_BIT_RATE:
        return 0, math.nan, math.nan
    return (value, math.nan, math.nan) if bare == "sf" else (math.nan, math.nan, value)


def flag(cell: Any) -> bool:
    """Whether a cell says yes, or is a type of message such as ConfirmedDataUp."""
    text = trimmed(str(cell)).lower()
    return text.startswith("conf") or text in ("true", "1", "1.0", "yes", "y", "t", "on")


def identity(cell: Any) -> tuple[str, str] | None:
    """Return the key that all spellings of an id share, and the name to show for this spelling.

    Spellings may differ in their accents' encoding, in the kind of space between words, and for an
    EUI or address in its case and separators. An id in base64 is named in hex. An empty id, or an
    EUI of zeros, gives None.
    """
    name = trimmed(_UNSEEN.sub("", str(cell)))
    if not is_given(name) or (len(name) >= 16 and not name.strip("0-:")):
        return None
    if re.fullmatch(r"\d[.,]\d+E\+\d+", name):
        raise ValueError(
            f"a spreadsheet has rounded the id {name}; export the log again, with ids as text"
        )
    if _BASE64_ID.fullmatch(name):
        name = base64.b64decode(name).hex()
    match = _HEX_ID.fullmatch(name)
    name = name.encode(errors="replace").decode()
    composed = " ".join(unicodedata.normalize("NFC", name).split())
    key = re.sub(r"[-: ]", "", match[1]).lower() if match else composed
    return key, name


def payload_sizes(cell: str | None) -> tuple[int, int]:
    """Return a payload's size in bytes if it is hex, and its size if it is base64.

    Much hex is valid base64 too, so only a whole file shows which it has. A size is negative where
    the payload cannot be read that way, or is not logged.
    """
    if cell is None:
        return _NOT_LOGGED, _NOT_LOGGED
    if len(cell) > _MAX_PAYLOAD_CHARACTERS:
        return _UNREADABLE, _UNREADABLE
    text = cell.strip() if is_given(cell) else ""
    as_hex = as_base64 = _UNREADABLE
    is_zeros_in_base64 = text.startswith("AAAA") and not text.strip("A")
    if not is_zeros_in_base64 and (match := _HEX_PAYLOAD.fullmatch(text)):
        digits = len(re.sub("[-: ]", "", match[1]))
        if digits % 2 == 0:
            as_hex = digits // 2
    if match := _BASE64_PAYLOAD.fullmatch(text):
        as_base64 = len(match[1]) * 3 // 4
    return as_hex, as_base64


def chosen_payload_sizes(both: np.ndarray) -> np.ndarray:
    """Choose one column of a file's `payload_sizes`: hex if over 95% of its payloads can be read as
    that, or else base64 if they can. Otherwise every size is negative.
    """
    given = both[both.any(axis=1) & (both[:, 0] != _NOT_LOGGED)]
    for encoding in (0, 1):
        if (given[:, encoding] >= 0).sum() > 0.95 * len(given):
            return both[:, encoding]
    return np.full(len(both), _UNREADABLE, both.dtype)
