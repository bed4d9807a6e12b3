"""Dotted keys such as `devices.count`: from nested tables and back, with errors that name them."""

import difflib
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from netsim._inputs.files.toml import parse_toml
from netsim._inputs.schema import COLUMNS, COORDINATES, Group, Section, Settings

_T = TypeVar("_T", bound=Section)

_SECTIONS = {
    name: type(field.default)
    for name, field in Settings.model_fields.items()
    if isinstance(field.default, Section)
}
KEYS = (
    *(name for name in Settings.model_fields if name not in _SECTIONS and name != "groups"),
    *(f"{section}.{name}" for section, table in _SECTIONS.items() for name in table.model_fields),
)
"""Every dotted key, other than those of groups."""
# One value of these keys is a list, so it takes a list of lists to sweep them.
_LIST_KEYS = {"receivers", "channels_mhz", "sites", "without", "tx_dbm", "tx_ma"}
_COLUMN_KEY = re.compile(r"((?:devices|gateways|groups\.[^.]+)\.columns)\.([^.]+)", re.IGNORECASE)
_CENTRE_KEY = re.compile(r"((?:devices|groups\.[^.]+)\.cent(?:re|er))\.[^.]+", re.IGNORECASE)
_WITHIN_KEY = re.compile(r"((?:devices|gateways|groups\.[^.]+)\.within)\.[^.]+", re.IGNORECASE)
_BARE_NAME = re.compile(r"""("[^"]*"|'[^']*')|[^\s\[\],][^\[\],]*""")
# What people write for a key. An error suggests the key, and does not accept the other word.
_OTHER_WORDS = {
    "sf": ("spreading_factor", "spreading_factors", "data_rate", "dr"),
    "channels_mhz": ("frequency", "frequencies", "frequency_mhz", "frequency_hz", "freq"),
    "period_s": ("interval", "interval_s", "send_interval"),
    "power_dbm": ("tx_power", "tx_power_dbm", "transmit_power", "eirp"),
    "payload_bytes": ("packet_size", "packet_length", "message_size"),
    "bandwidth_khz": ("bw",),
    "coding_rate": ("cr",),
    "latitude": ("lat",),
    "longitude": ("lon", "lng", "long"),
    "x_m": ("x", "easting"),
    "y_m": ("y", "northing"),
    "count": ("number", "nodes", "num_devices", "num_gateways"),
    "rx2_sf": ("rx2_dr", "rx2_data_rate", "rx2_spreading_factor"),
    "rx2_mhz": ("rx2_frequency", "rx2_freq"),
    "initial_sf": ("initial_dr", "initial_spreading_factor"),
}
_MEANT = {word: name for name, words in _OTHER_WORDS.items() for word in words}


def flatten(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Turn tables, dotted keys or a mix of both into dotted keys with plain values.

    The keys are spelt as the schema has them, and an unknown one is refused.
    """
    flat: dict[str, Any] = {}
    for written, value in leaves(tables):
        key = known_key(written)
        if match := _COLUMN_KEY.fullmatch(key):  # As in gateways.columns.latitude.
            key, meaning = match.groups()
            value = {**flat.pop(key, {}), meaning: value}
        if key in flat:
            raise ValueError(f"{key} is given twice")
        flat[key] = _plain(value)
        if leaf(key) == "columns" and isinstance(value, Mapping):
            flat[key] = {_column_meaning(key, str(name)): one for name, one in flat[key].items()}
    return flat


def overridden(flat: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return dotted keys with some replaced. A table of `columns` adds to the one before it."""
    merged = {**flat, **overrides}
    for key, value in overrides.items():
        if leaf(key) == "columns" and isinstance(value, dict) and isinstance(flat.get(key), dict):
            merged[key] = {
                name: one for name, one in (flat[key] | value).items() if one is not None
            }
    return merged


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Turn dotted keys into nested tables."""
    tables: dict[str, Any] = {}
    for key, value in flat.items():
        *path, name = key.split(".")
        table = tables
        for part in path:
            table = table.setdefault(part, {})
        table[name] = value
    return tables


def is_axis(key: str, value: Any) -> bool:
    """Whether a value lists the values of a sweep. For a key that takes a list, it is a list of
    lists.
    """
    if not isinstance(value, list):
        return False
    return leaf(key) not in _LIST_KEYS or (bool(value) and all(isinstance(v, list) for v in value))


def leaf(key: str) -> str:
    """Return the last part of a dotted key."""
    return key.rpartition(".")[2]


def parse_assignment(text: str) -> tuple[str, Any]:
    """Parse `key=value` from a command line. The value is TOML, but words need no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not value:
        raise ValueError(f"--set takes key=value, such as devices.count=500, got {text!r}")
    if leaf(key).lower() == "without":  # Names such as 0123 and 12e3 stay text.
        value = _BARE_NAME.sub(lambda name: name[1] or json.dumps(name[0].strip()), value)
    parsed = _parse_value(value)
    if leaf(key).lower() in _LIST_KEYS and not isinstance(parsed, list):
        parsed = _parse_value(f"[{value}]")
    return key, parsed


def known_key(written: str) -> str:
    """Return a key as the schema spells it. An unknown one is refused, with the nearest
    as a hint."""
    if match := _COLUMN_KEY.fullmatch(written):
        return f"{known_key(match[1])}.{match[2]}"
    if match := _CENTRE_KEY.fullmatch(written):
        raise ValueError(f"give {known_key(match[1])} as a whole, such as {{ x_m = 0, y_m = 0 }}")
    if match := _WITHIN_KEY.fullmatch(written):
        circle = "{ latitude = 52.1, longitude = 5.1, radius_m = 50000 }"
        raise ValueError(f"give {known_key(match[1])} as a whole, such as {circle}")
    parts = [part.strip() for part in written.split(".")]
    key, known = ".".join(parts).lower(), KEYS
    if parts[0].lower() == "groups":
        if len(parts) != 3 or not parts[1] or not parts[1].isprintable():
            raise ValueError(
                f"{written!r:.80}: a group is a table such as [groups.meters], "
                "with no dot in its name"
            )
        key = f"groups.{parts[1]}.{parts[2].lower()}"
        known = tuple(f"groups.{parts[1]}.{name}" for name in Group.model_fields)
    if key in known:
        return key
    if key in _SECTIONS:
        raise ValueError(f"{key} must be a table, written [{key}]")
    section, name = key.rpartition(".")[0], _meant_name(leaf(key))

    def likeness(other: str) -> float:
        """Score a known key. Its last part counts most, and its section decides between equals."""
        names = difflib.SequenceMatcher(None, name[:80], leaf(other)).ratio()
        sections = difflib.SequenceMatcher(None, section[:80], other.rpartition(".")[0]).ratio()
        return names + 0.25 * sections + 0.2 * leaf(other).startswith(name)

    raise ValueError(f"unknown key {written!r:.80}; did you mean {max(known, key=likeness)}?")


def _meant_name(written: str) -> str:
    """Return the schema's word for a common other one, such as sf for `spreading_factor`."""
    close = difflib.get_close_matches(written[:80], _MEANT, n=1, cutoff=0.85)
    return _MEANT[close[0]] if close else written


def _column_meaning(key: str, written: str) -> str:
    """Check a key in a table of `columns`. A coordinate may also have another word, such as lat."""
    known = COLUMNS["gateways" if key.startswith("gateways.") else "devices"]
    name = written.strip().lower()
    if name not in known and _MEANT.get(name) not in COORDINATES:
        raise ValueError(
            f'{key} gives the heading of a column by its meaning, as in latitude = "Breite"; '
            f"the meanings are {', '.join(known)}, got {written!r:.60}"
        )
    return name if name in known else _MEANT[name]


def validated(table: type[_T], values: Mapping[str, Any]) -> _T:
    """Check values against a section of the schema, and raise a ValueError in our own words."""
    try:
        return table.model_validate(values)
    except ValidationError as errors:
        raise ValueError("; ".join(_explain(error) for error in errors.errors()[:5])) from None


def _explain(error: Any) -> str:
    """Turn one of pydantic's errors into the form "key must be ..., got ..."."""
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    rule = error["msg"].replace("Input should", "must").replace(" after validation", "")
    rule = rule.replace("List should", "must").replace("Dictionary should", "must")
    rule = rule.replace("greater than or equal to", "at least")
    rule = rule.replace("less than or equal to", "at most").replace("a valid ", "a ")
    rule = rule.replace("a dictionary", "a table")
    rule = rule.replace("a integer", "a whole number").replace("a boolean", "true or false")
    return (
        f"{key} {rule}"
        if error["type"] == "too_long"
        else f"{key} {rule}, got {error['input']!r:.80}"
    )


def leaves(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value in nested tables with its dotted key, as that is written.

    A key whose value is itself a table, such as `centre`, is yielded whole.
    """
    for name, value in tables.items():
        key = f"{prefix}{name}"
        parts = key.lower().split(".")
        if not isinstance(value, Mapping) or key.lower() in KEYS or len(parts) > 2:
            yield key, value
        elif value or key.lower() in (*_SECTIONS, "groups"):
            yield from leaves(value, f"{key}.")
        elif parts[0] == "groups" and len(parts) == 2:
            yield f"{key}.share", 1.0  # An empty group needs some key, or it would vanish.
        else:
            yield key, value


def _plain(value: Any) -> Any:
    """Convert what Python users pass, such as arrays, ranges and paths, to what TOML would give."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range) and len(value) > 10**6:
        raise ValueError(f"{value} has too many values")
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    return str(value) if isinstance(value, PurePath) else value


def _parse_value(text: str) -> Any:
    """Parse a TOML value. Anything else is a word, or a list of values if it is in brackets."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except ValueError:
        if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
            return [_parse_value(item.strip()) for item in text[1:-1].split(",")]
        return {"true": True, "false": False}.get(text.lower(), text)
