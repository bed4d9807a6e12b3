"""Make a scenario with more or fewer devices, and decide how long it has to run."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from netsim._inputs.checked import Inputs
from netsim._inputs.schema import MAX_DEVICES, MAX_DURATION_S, MAX_PERIOD_S, MAX_UPLINKS
from netsim._note import Note, Rank
from netsim._notes.scenario import copy_notes

ROUGH_MESSAGES = 20_000
"""With so many messages, a delivery ratio is good to about 0.003: enough to guide the search."""

# A shortened run measures so many messages, and for a time that is long against any airtime.
_ENOUGH_MESSAGES = 100_000
_LEAST_MEASURED_S = 600.0
_NEGLIGIBLE_START = 0.05  # The share of the measured time that a shortened run may skip.
_AFFORDABLE_MESSAGES = 2_000_000  # A thorough run of up to so many is not shortened.

# The run with no load samples the links with so many devices. It needs fewer if all links are
# alike, and gets fewer if each must run for so long that they would pass _UNLOADED_MESSAGES.
_UNLOADED_DEVICES, _ALIKE_DEVICES, _LEAST_UNLOADED_DEVICES = 1000, 200, 50
_UNLOADED_MESSAGES = 1_000_000
_UNLOADED_SLOWDOWN = 1e4


class Growth:
    """One scenario at any count of devices.

    The groups that are placed at random grow, and listed ones stay as a background. If all groups
    are listed, they grow by copies. A count is of the growing devices alone, and is divided among
    their groups in the scenario's own proportions.

    A short list may need weeks of simulated time, which thousands of its copies do not, so their
    runs are shortened. That is exact for devices that the server never answers, since they start in
    their steady state. Otherwise a run is shortened only as far as `_times` allows. A scenario that
    is `driven` in part by a user's process is never shortened.

    Attributes:
        present: The scenario's own count of the growing devices.
        is_chosen: Whether that count comes from a list or a key, and not from the default.
        settles: Whether the network takes time to reach its steady state, as it does with ADR, ACKs
            or downlinks.
    """

    def __init__(self, inputs: Inputs, driven: bool = False) -> None:
        self._inputs, self._settings = inputs, inputs.settings
        counts = {name: count for name, count in inputs.counts().items() if count}
        placed = {name: n for name, n in counts.items() if inputs.device_list(name) is None}
        self._growing, self._listed = placed or counts, not placed
        self.present = sum(self._growing.values())
        self.is_chosen = self._listed or any(
            self._settings.key_of(name, "count") in inputs.given for name in self._growing
        )
        self._may_shorten = self._listed and not driven
        self.settles = any(
            group.sf == "adr" or group.confirmed or group.downlink_period_s
            for group in self._settings.device_groups().values()
        )
        self._background = sum(counts.values()) - self.present
        self._uplinks = inputs.uplinks()
        self._uplinks_per_device = sum(self._uplinks[name] for name in self._growing) / self.present
        once = {self._key(name, "growth"): 1 for name in self._growing}
        self._list_sizes = inputs.replace(once).counts() if self._listed else {}

    def max_count(self) -> int:
        """The largest count that keeps a run within the limits on size."""
        background = sum(n for name, n in self._uplinks.items() if name not in self._growing)
        longest_s = self._times(MAX_DEVICES, math.inf if self.settles else 0.0)["duration_s"]
        each = self._uplinks_per_device * longest_s / self._settings.duration_s
        fitting = 0.99 * (MAX_UPLINKS - background) / each  # The 1% allows for rounding.
        return max(int(min(MAX_DEVICES - self._background, fitting)), 1)

    def at_count(self, count: int, settling_s: float = 0.0, thorough: bool = False) -> Inputs:
        """The scenario with so many devices, which are known to take `settling_s` to settle.

        A `thorough` run does not trust that time. It has the scenario's whole length if that can be
        afforded, and else twice the warm-up and four times the messages.
        """
        if not (thorough and self.settles):
            times = self._times(count, settling_s)
        elif count * self._uplinks_per_device <= _AFFORDABLE_MESSAGES:
            times = self._times(count, math.inf)
        else:
            times = self._times(count, 2 * settling_s, 4 * _ENOUGH_MESSAGES)
        return self._inputs.replace(self._sizes(count) | times)

    def roughly_at_count(
        self, count: int, settling_s: float = 0.0, thorough: bool = False
    ) -> Inputs:
        """As `at_count`, but for only `ROUGH_MESSAGES`.

        A network that settles gets the full number, since its warm-up would outweigh the saving.
        """
        if self.settles:
            return self.at_count(count, settling_s, thorough)
        return self._inputs.replace(self._sizes(count) | self._times(count, 0.0, ROUGH_MESSAGES))

    def messages(self, count: int) -> float:
        """The least number of messages that `at_count` measures, on average over seeds."""
        times = self._times(count, 0.0)
        measured_s = times["duration_s"] - times["warmup_s"]
        return count * self._uplinks_per_device * measured_s / self._settings.duration_s

    def is_shortened(self, grown: Inputs) -> bool:
        """Whether a scenario from `at_count` ends sooner than the original one."""
        return grown.settings.duration_s < self._settings.duration_s

    def unloaded(self, rough: bool = False) -> Inputs:
        """The scenario with no load: its messages are so far apart that they do not collide.

        All periods, the warm-up and the duration are stretched by one factor, of up to 10,000. So
        each device sends as many messages as before, and ADR takes as many steps.
        """
        settings, propagation = self._settings, self._settings.propagation
        alike = propagation.model == "fixed_snr" and not propagation.shadowing_db
        count = min(_ALIKE_DEVICES if alike else _UNLOADED_DEVICES, self.max_count())
        if self._may_shorten and self.settles:  # Fewer devices, each for the whole time.
            affordable = round(_UNLOADED_MESSAGES / self._uplinks_per_device)
            count = min(count, max(affordable, _LEAST_UNLOADED_DEVICES))
        messages = ROUGH_MESSAGES if rough else _ENOUGH_MESSAGES
        duration_s = self._times(count, math.inf if self.settles else 0.0, messages)["duration_s"]
        slowdown = min(_UNLOADED_SLOWDOWN, 0.999 * MAX_DURATION_S / duration_s)
        # With no more devices than the slowdown, the load is at most that of one real device.
        changes = self._sizes(max(min(count, int(slowdown)), 1))
        changes |= {"duration_s": duration_s * slowdown, "warmup_s": settings.warmup_s * slowdown}
        for name, group in settings.device_groups().items():
            for key in ("period_s", "downlink_period_s"):
                if period_s := getattr(group, key):
                    changes[self._key(name, key)] = min(period_s * slowdown, MAX_PERIOD_S)
        return self._inputs.slowed(slowdown, changes)

    def notes(self, shortened: bool) -> Iterator[Note]:
        """The notes on copied devices, and on runs that were `shortened`."""
        if self._listed:
            yield from copy_notes(self._inputs)
            yield Note(
                "Each added device is a copy of a present one, with its place or its measured "
                "links and its settings, but random draws of its own. Fewer are a random sample."
            )
        if shortened:
            rough = "" if self.settles else f" ({ROUGH_MESSAGES:,} away from the answer)"
            yield Note(
                f"Larger counts were measured for less than duration_s: for {_ENOUGH_MESSAGES:,} "
                f"messages{rough} and at least {_LEAST_MEASURED_S:g} s, once the network had "
                "settled.",
                Rank.DETAIL,
            )

    def _sizes(self, count: int) -> dict[str, Any]:
        """The keys that give the growing groups so many devices in all."""
        shares = np.cumsum([0, *self._growing.values()]) / self.present
        sizes = zip(self._growing, np.diff(np.round(count * shares)).tolist(), strict=True)
        if self._listed:
            return {
                self._key(name, "growth"): n / max(self._list_sizes[name], 1) for name, n in sizes
            }
        return {self._key(name, "count"): int(n) for name, n in sizes}

    def _times(
        self, count: int, settling_s: float, messages: int = _ENOUGH_MESSAGES
    ) -> dict[str, float]:
        """The keys `warmup_s` and `duration_s` that measure so many messages in the steady state.

        The scenario's own run measures from the end of its own warm-up, settled or not. So a
        shortened run may wait longer for the network to settle only if the part that it skips is
        negligible in the whole. Otherwise, as when `settling_s` is infinite, the run is whole.
        """
        warmup_s, whole_s = self._settings.warmup_s, self._settings.duration_s
        enough_s = max(whole_s * messages / (count * self._uplinks_per_device), _LEAST_MEASURED_S)
        skipped_s = max(settling_s - warmup_s, 0.0)
        end_s = warmup_s + skipped_s + enough_s
        negligible = skipped_s <= _NEGLIGIBLE_START * (whole_s - warmup_s)
        if self._may_shorten and negligible and end_s < whole_s:
            return {"warmup_s": warmup_s + skipped_s, "duration_s": end_s}
        return {"warmup_s": warmup_s, "duration_s": whole_s}

    def _key(self, group: str, key: str) -> str:
        """The full name of a group's key."""
        return f"groups.{group}.{key}" if self._settings.groups else f"devices.{key}"
