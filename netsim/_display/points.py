"""The points of a sweep or a capacity search, in words.

A point is one combination of the swept keys' values. Results store a value that is a list or a
table as JSON text, such as `["Hill", "Depot"]`. A reader is shown "Hill and Depot" instead.
"""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from netsim._display.numbers import counted, listed
from netsim._results.contents import ResultContents

WITHOUT = "gateways.without"
"""The key that leaves gateways out."""
NO_GATEWAYS = "[]"
"""Its stored value where none is left out."""

_MAX_LISTED = 8


def swept_keys(results: ResultContents) -> list[str]:
    """The keys that took several values. A run has none."""
    return list(results.metadata.get("keys", []))


def value_names(values: Iterable[Any]) -> dict[Any, str]:
    """The words for each stored value of one key.

    Two long lists can come to the same words. Each then also gets its place among the values.
    """
    names = {value: in_words(value) for value in dict.fromkeys(values)}
    uses = Counter(names.values())
    return {
        value: name if uses[name] == 1 else f"{name} (value {place})"
        for place, (value, name) in enumerate(names.items(), 1)
    }


def named_points(results: ResultContents, rows: pd.DataFrame) -> pd.DataFrame:
    """The swept keys' columns of these rows of the results, with each value in words."""
    columns = {key: rows[key].map(value_names(results.summary[key])) for key in swept_keys(results)}
    return pd.DataFrame(columns, rows.index)


def settings_of(results: ResultContents, row: Any, keys: list[str]) -> list[str]:
    """What a row has for each of `keys`, such as "devices.sf = 7" or "without Hill"."""
    settings = []
    for key in keys:
        name = value_names(results.summary[key])[row[key]]
        if key != WITHOUT:
            settings.append(f"{key} = {name}")
        elif row[key] == NO_GATEWAYS:
            settings.append("with all gateways")
        else:
            settings.append(f"without {name}")
    return settings


def at_point(results: ResultContents, row: Any, keys: list[str]) -> str:
    """A phrase to end a sentence, such as " at devices.sf = 7 without Hill", or "" for no keys."""
    phrase = ""
    if others := [key for key in keys if key != WITHOUT]:
        phrase += f" at {', '.join(settings_of(results, row, others))}"
    if WITHOUT in keys:
        phrase += f" {settings_of(results, row, [WITHOUT])[0]}"
    return phrase


def in_words(stored: Any) -> str:
    """One stored value of a swept key, as a reader is shown it."""
    if isinstance(stored, str) and stored.startswith(("[", "{")):
        with suppress(ValueError):  # A file's name may begin with a bracket too.
            return _described(json.loads(stored))
    return _described(stored)


def _described(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"  # As a scenario spells them.
    if isinstance(value, dict):
        return ", ".join(f"{name} {_described(item)}" for name, item in value.items()) or "none"
    if not isinstance(value, list):
        return str(value)
    if not value:
        return "none"
    if all(isinstance(item, dict) for item in value):  # Only gateways.sites is a list of tables.
        if not all("name" in site for site in value):
            return counted(len(value), "site")
        value = [site["name"] for site in value]
    return listed(map(_described, value), _MAX_LISTED)
