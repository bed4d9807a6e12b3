"""Gather batches of fields, as they were logged, into compact arrays of numbers."""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from netsim._inputs.files.tables import is_given
from netsim._inputs.schema import MAX_DEVICES, MAX_GATEWAYS
from netsim._logs import times, values
from netsim._logs.impossible import QUANTITIES, Screen
from netsim._logs.values import LogArrays

MAX_RECEPTIONS = 20_000_000
BATCH_ROWS = 40_000

Batch = dict[str, Sequence[Any]]
"""The cells of some messages, by meaning, as they were logged.

If it has "copies", each message has that many entries in "gateway", "snr" and "rssi". Otherwise
each has one.
"""


class Ids:
    """Numbers the ids of one `kind` in the order in which they come.

    `code(cell)` gives an id's number, which all its spellings share, or -1 if the cell has no id.
    `names` has the id of each number.
    """

    def __init__(self, kind: str, limit: int) -> None:
        self._kind, self._limit = kind, limit
        self._codes: dict[str, int] = {}
        self.names: list[str] = []
        self.code = functools.lru_cache(maxsize=100_000)(self._code)

    def _code(self, cell: Any) -> int:
        if (found := values.identity(cell)) is None:
            return -1
        key, name = found
        code = self._codes.setdefault(key, len(self.names))
        if code >= self._limit:
            raise ValueError(
                f"the log has more than {self._limit:,} {self._kind}, which is the limit; "
                "give a part of the network"
            )
        if code == len(self.names):
            self.names.append(name)
        # The spelling that is shown must not depend on the order of the files.
        self.names[code] = min(self.names[code], name)
        return code


class Gathering:
    """Collects the messages and copies of a log, one file after another.

    Attributes:
        devices, gateways, addresses: The ids that were met in all files.
        stated: For "region" and "coding_rate", how many messages state each value.
        skipped: How much was left out, by reason.
        notes: What a reader of the fit should know about the log.
    """

    def __init__(self) -> None:
        self.devices, self.gateways = Ids("devices", MAX_DEVICES), Ids("gateways", MAX_GATEWAYS)
        self.addresses = Ids("addresses", MAX_RECEPTIONS)
        self.stated: dict[str, Counter[Any]] = {"region": Counter(), "coding_rate": Counter()}
        self.skipped: Counter[str] = Counter()
        self.notes: list[str] = []
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)
        self._screen = Screen()
        self._size = 0

    def add(self, batch: Batch) -> None:
        """Parse a batch of the present file, and take out its impossible values."""
        size = len(batch["time"])
        self._size += max(size, len(batch["gateway"]))
        if self._size > MAX_RECEPTIONS:
            raise ValueError(
                f"the log has more than {MAX_RECEPTIONS:,} receptions, which is the limit; "
                "give a shorter stretch of it"
            )

        def column(meaning: str, parse: Callable[[Any], Any], dtype: Any = "f4") -> np.ndarray:
            if meaning not in batch:
                return np.repeat(np.array([parse(None)], dtype), size, axis=0)
            return _parsed(batch[meaning], parse, dtype)

        possible = self._screen.possible
        # Either column may hold any of the three, as SF7BW125 or DR5 do.
        from_sf = column("sf", functools.partial(values.rate, bare="sf"))
        from_dr = column("dr", functools.partial(values.rate, bare="dr"))
        sf, khz, dr = np.where(np.isnan(from_sf), from_dr, from_sf).T
        khz = np.where(np.isnan(khz), column("bandwidth", values.bandwidth_khz), khz)
        is_lora = sf != 0
        sf[is_lora] = possible("sf", sf[is_lora])
        khz[is_lora] = possible("bandwidth", khz[is_lora])
        indices, distinct = _distinct(batch["time"])
        day_first_s, month_first_s = times.epochs_s(distinct).T
        arrays = {
            "device": column("device", self.devices.code, "i4"),
            "address": column("address", self.addresses.code, "i4"),
            "time_s": day_first_s[indices],
            "month_first_s": month_first_s[indices],
            "counter": possible("counter", column("counter", values.count, "f8")),
            "sf": _small_integers(sf, "i1"),
            "dr": _small_integers(possible("dr", dr), "i1"),
            "bandwidth_khz": _small_integers(khz, "i2"),
            "frequency_mhz": possible("frequency", column("frequency", values.frequency_mhz)),
            "payload_bytes": column("payload_bytes", values.count),
            "payload": column("payload", values.payload_sizes, "i2"),
            "confirmed": column("confirmed", values.flag, "?"),
            "adr": column("adr", values.flag, "?"),
            "copies": np.array(batch.get("copies", np.ones(size)), "i4"),
            "gateway": _parsed(batch["gateway"], self.gateways.code, "i2"),
        }
        for meaning in ("snr", "rssi"):
            cells = batch.get(meaning, [None] * size)
            arrays[meaning] = level = _parsed(cells, values.decibels, "f4")
            if meaning in batch:
                unread = sum(map(is_given, itertools.compress(cells, np.isnan(level).tolist())))
                self.skipped[f"{QUANTITIES[meaning].plural} that cannot be read"] += unread
                self._screen.unreadable[meaning] += unread
        arrays["snr"] = possible("snr", arrays["snr"])
        arrays["rssi"][arrays["rssi"] == 0] = np.nan  # Some gateways write 0 for none.
        arrays["rssi"] = possible("rssi", arrays["rssi"], arrays["snr"])
        for key, array in arrays.items():
            self._parts[key].append(array)
        for key, counts in self.stated.items():
            counts.update(batch.get(key, ()))

    def end_file(self) -> tuple[LogArrays, Screen]:
        """Return all that was added since the last call, and the screen that it passed.

        In the arrays of whole numbers, -1 stands for a value that is not logged.
        """
        arrays = {key: np.concatenate(self._parts.pop(key)) for key in list(self._parts)}
        screen, self._screen = self._screen, Screen()
        if arrays:
            stated, sizes = (
                arrays["payload_bytes"],
                values.chosen_payload_sizes(arrays.pop("payload")),
            )
            sizes = np.where(np.isnan(stated) & (sizes >= 0), sizes, stated)
            arrays["payload_bytes"] = _small_integers(screen.possible("payload_bytes", sizes), "i2")
        for meaning, count in screen.impossible.items():
            self.skipped[f"{QUANTITIES[meaning].plural} that no radio gives"] += count
        return arrays, screen


def _parsed(cells: Sequence[Any], parse: Callable[[Any], Any], dtype: Any) -> np.ndarray:
    """Parse cells into an array. Each distinct cell is parsed only once."""
    indices, distinct = _distinct(cells)
    return np.array([*map(parse, distinct)], dtype)[indices]


def _distinct(cells: Sequence[Any]) -> tuple[np.ndarray, list[Any]]:
    """Return each cell's index among the distinct cells, and those. None comes last, at -1."""
    indices, distinct = pd.factorize(np.fromiter(cells, object, len(cells)))
    return indices, [*distinct, None]


def _small_integers(numbers: np.ndarray, dtype: str) -> np.ndarray:
    """Cast to a small type of integer, with -1 for NaN and for what does not fit."""
    return np.where(abs(numbers) <= np.iinfo(dtype).max, numbers, -1).astype(dtype)
