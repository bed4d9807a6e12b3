"""The value in a field of a log, possible or not. What is absent or cannot be read is NaN."""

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
_GROUPS = re.compile(r"[1-9]\d{0,2}([ ,.'\u2019\xa0\u202f]\d{3})+", re.ASCII)
_OTHER_MODULATION = re.compile("fsk|fhss", re.I)
_HEX_ID = re.compile(r"(?:eui-|0x)?((?:[0-9a-f]{2}[-: ]?){4}|(?:[0-9a-f]{2}[-: ]?){8})", re.I)
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\0\xad\u200b\u2060]")  # With a terminal's colours.
_BASE64_ID = re.compile(r"[A-Za-z0-9+/]{11}=|[A-Za-z0-9+/]{6}==")

_HEX_PAYLOAD = re.compile(r"(?:0x|\\x)?([0-9a-fA-F]*|(?:[0-9a-fA-F]{2}[-: ])+[0-9a-fA-F]{2})")
_BASE64_PAYLOAD = re.compile(r"([\w+/-]*)={0,2}", re.ASCII)
_NOT_LOGGED = -2


def number(cell: Any) -> float:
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
    """0 to 2³² − 1. Having no decimals, it may have any thousands separator."""
    if type(cell) is int:
        return cell if 0 <= cell < 2**32 else math.nan
    if isinstance(cell, str) and _GROUPS.fullmatch(cell.strip()):
        cell = re.sub(r"\D", "", cell)
    value = number(cell)
    return value if 0 <= value < 2**32 and value.is_integer() else math.nan


def count(cell: Any) -> float:
    """What should be whole, or else the number that stands in its place."""
    return number(cell) if math.isnan(value := whole(cell)) else value


def decibels(cell: Any) -> float:
    return round(number(cell), 2)


def frequency_mhz(cell: Any) -> float:
    """From Hz, kHz or MHz, to the 100 Hz that channels are set in. A 0 stands for none, and a
    number that is a frequency in no unit stays as it is."""
    value = (whole(cell) if math.isnan(number(cell)) else number(cell)) or math.nan
    return next((round(value / k, 4) for k in (1, 1e3, 1e6) if 100 < value / k < 3000), value)


def bandwidth_khz(cell: Any) -> float:
    """From Hz, kHz or MHz. A 0 stands for none."""
    value = count(str(cell).upper().removeprefix("BW").removesuffix("K")) or math.nan
    return value / 1000 if value > 2000 else value * 1000 if 0 < value < 1 else value


def rate(cell: Any, bare: str) -> tuple[float, float, float]:
    """The SF (0 if not LoRa), bandwidth and data rate. A plain number is `bare`: "sf" or "dr"."""
    if written := read_rate(str(cell), bare):
        sf, khz, dr = (math.nan if part is None else part for part in written)
        return sf, khz, dr
    value = count(cell)
    if _OTHER_MODULATION.search(str(cell)) or value == 50_000:  # A packet forwarder's FSK bit rate.
        return 0, math.nan, math.nan
    return (value, math.nan, math.nan) if bare == "sf" else (math.nan, math.nan, value)


def flag(cell: Any) -> bool:
    text = trimmed(str(cell)).lower()
    return text.startswith("conf") or text in ("true", "1", "1.0", "yes", "y", "t", "on")


def identity(cell: Any) -> tuple[str, str] | None:
    """What all spellings of an id share, and this one's name. Base64 is named in hex.

    Spellings may differ in their accents' encoding, and in the kind of space between words.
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
    return re.sub(r"[-: ]", "", match[1]).lower() if match else composed, name


def payload_sizes(cell: str | None) -> tuple[int, int]:
    """The bytes if it is hex and if it is base64, or -1 where it cannot be."""
    if cell is None:
        return _NOT_LOGGED, _NOT_LOGGED
    if len(cell) > 1000:
        return -1, -1
    text = cell.strip() if is_given(cell) else ""
    in_hex, in_base64 = _HEX_PAYLOAD.fullmatch(text), _BASE64_PAYLOAD.fullmatch(text)
    digits = len(re.sub("[-: ]", "", in_hex[1])) if in_hex else 1
    zeros = text.startswith("AAAA") and not text.strip("A")  # As base64 writes them.
    as_hex = -1 if digits % 2 or zeros else digits // 2
    return as_hex, len(in_base64[1]) * 3 // 4 if in_base64 else -1


def chosen_payload_sizes(both: np.ndarray) -> np.ndarray:
    """From a file's `readings`: as nearly all its payloads can be read, or else negative."""
    given = both[both.any(axis=1) & (both[:, 0] != _NOT_LOGGED)]
    for way in (0, 1):
        if (given[:, way] >= 0).sum() > 0.95 * len(given):
            return both[:, way]
    return np.full(len(both), -1, both.dtype)
