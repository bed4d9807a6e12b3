"""What each device does in the long run: whether its queue keeps up, and what current it draws.

A device's own counts in a short run are mostly luck: one with a message an hour may send none or
ten in four hours. So what the scenario fixes, such as its period and its airtime, is taken from the
scenario, at the settings that the device ended on. Only what hangs on the network, which is how
often it repeats a message and how often it gets a reply, is estimated from the run, and from all
the devices like it.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._engine.budget import HOUR_S, SLOT_S
from netsim._engine.device.mac import ADR_ACK_LIMIT, MEAN_RETRY_WAIT_S
from netsim._engine.records import REPLY, RX2
from netsim._engine.simulation import Outcome
from netsim._inputs.energy import currents_of
from netsim._lorawan.regions import MIN_SF, SFS
from netsim._results.chances import chances
from netsim._types import Floats
from netsim._world.deployment import Deployment

_BEYOND_CHANCE = 4.0
"""In standard deviations of a Poisson count."""


class LongRun:
    """The devices of one run. `counts` has, by device, `sent` and the totals of the ledger."""

    def __init__(
        self, deployment: Deployment, outcome: Outcome, counts: Mapping[str, NDArray[Any]]
    ) -> None:
        self._world, self._outcome, self._counts = deployment, outcome, counts
        self._state, settings = outcome.devices, deployment.settings
        self._measured_s = settings.duration_s - settings.warmup_s
        sizes = [own.stop - own.start for own in deployment.members.values()]
        self._group = np.repeat(np.arange(len(sizes)), sizes)
        self._is_process = np.repeat(
            [one in outcome.processes for one in deployment.members], sizes
        )
        self._period_s = deployment.devices["period_s"].to_numpy()

    def is_overloaded(self) -> NDArray[np.bool_]:
        """Whether messages fall due faster than the device may send them, so that its queue grows
        for ever. Any other queue only swings, and all that is in it is sent in the end."""
        fell_due = self._state["fell_due"]
        rate_hz = 1 / self._period_s
        for name in self._outcome.processes:
            own = self._world.members[name]
            rate_hz[own] = _without_luck(fell_due[own]) / self._measured_s
        overloaded = rate_hz * self._cycle_s(self._most_frames) >= 1
        if overloaded.any():  # Only then is it worth estimating how many of those frames it needs.
            frames = np.where(np.isnan(self._frames), self._most_frames, self._frames)
            overloaded = rate_hz * self._cycle_s(frames) >= 1
        # A process can be held up in ways that its cycle leaves out, as by keeping to one sub-band.
        growth = fell_due - self._counts["sent"] - self._state["dropped"]
        return np.asarray(overloaded | (growth > _BEYOND_CHANCE * np.sqrt(fell_due)))

    def mean_current_ma(self, idle_ma: Floats) -> Floats:
        """The radio's mean current, given what it draws between its frames and windows.

        It is NaN for a device that depends on replies if no device like it sent anything. Only the
        run tells what a user's process does, so such a device gets the current that it drew.
        """
        currents, counts = currents_of(self._world.settings), self._counts
        transmit_ma = currents.transmit_ma(self._state["power_dbm"])
        message_mas = self._frames * self._airtime_s * (transmit_ma - idle_ma)
        message_mas += self._listening_s() * (currents.rx_ma - idle_ma)
        drawn_mas = counts["charge_mas"] - np.minimum(counts["awake_s"], self._measured_s) * idle_ma
        return idle_ma + np.where(
            self._is_process, drawn_mas / self._measured_s, message_mas * self._sending_hz
        )

    def _rule(self, name: str) -> NDArray[Any]:
        """A field of the groups' `MAC` records, by device."""
        return np.asarray(self._outcome.macs[name][self._group])

    @functools.cached_property
    def _airtime_s(self) -> Floats:
        """Of one frame. A process chooses for each frame, so it gets the mean of its own."""
        payload_bytes = self._world.devices["payload_bytes"].to_numpy()
        planned_s = self._outcome.macs["airtime_s"][self._group, self._state["sf"], payload_bytes]
        frames = self._counts["transmissions"]
        measured_s = self._counts["airtime_s"] / np.maximum(frames, 1)
        return np.where(self._is_process & (frames > 0), measured_s, planned_s)

    @functools.cached_property
    def _most_frames(self) -> Floats:
        """Those of a message that gets no reply."""
        confirmed = self._rule("request") == REPLY
        return np.where(confirmed, 1.0 + self._rule("retries"), self._state["nb_trans"])

    @functools.cached_property
    def _frames(self) -> Floats:
        """The mean number of frames in a message."""
        allowed = self._most_frames - 1
        # Where ADR sets the repeats, the run's counts come from other settings than the last, and
        # replies are rare.
        ended_by_replies = (allowed > 0) & self._rule("served") & ~self._rule("adr_repeats")
        repeats = self._counts["transmissions"] - self._counts["sent"]
        used = self._share_of_messages(repeats / np.maximum(allowed, 1), ended_by_replies)
        return 1 + allowed * np.where(ended_by_replies, used, 1.0)

    def _share_of_messages(self, events: Floats, among: NDArray[np.bool_]) -> Floats:
        """For the devices `among`, their `events` for each message sent, of which there is at most
        one. It is estimated as their chance of delivery is."""
        if not among.any():
            return np.zeros(among.size)
        sent = self._counts["sent"] * among
        table = self._world.devices[["group", "link_snr_db"]].assign(
            sf=self._state["sf"], sent=sent, delivered=np.minimum(events, sent)
        )
        return chances(table, self._world.paths)

    def _busy_s(self, frames: Floats) -> Floats:
        """The time that a message of so many frames takes, with their windows."""
        waits_s = (frames - 1) * MEAN_RETRY_WAIT_S
        return np.asarray(frames * (self._airtime_s + self._rule("windows_s")) + waits_s)

    def _cycle_s(self, frames: Floats) -> Floats:
        """The least mean time from one such message to the next, by the duty cycle too."""
        frames_hz = np.zeros(self._group.size)
        for mac, own in zip(self._outcome.macs, self._world.members.values(), strict=True):
            for band, duty in enumerate(mac["duty"][: mac["bands"]]):
                uses = self._state["uses_band"][own, band]
                if mac["budget"] and duty < 1:
                    in_an_hour = np.maximum(duty * HOUR_S // self._airtime_s[own], 1)
                    frames_hz[own] += uses * in_an_hour / (HOUR_S + SLOT_S)
                else:
                    frames_hz[own] += uses * duty / self._airtime_s[own]
        return np.maximum(self._busy_s(frames), frames / frames_hz)

    @functools.cached_property
    def _sending_hz(self) -> Floats:
        """The messages that a built-in device sends in a second."""
        period_s, cycle_s = self._period_s, self._cycle_s(self._frames)
        # A device that drops messages waits for the first that falls due once it is free again.
        deaf_s = np.where(self._rule("budget"), self._busy_s(self._frames), cycle_s)
        periods = np.where(self._rule("poisson"), 1 + deaf_s / period_s, np.ceil(deaf_s / period_s))
        kept = period_s / np.maximum(periods * period_s, cycle_s)
        # That is exact only with one sub-band and one frame a message, so the run corrects it.
        kept = self._corrected(kept, self._state["fell_due"], self._counts["sent"])
        return np.where(self._rule("drops"), kept / period_s, 1 / np.maximum(period_s, cycle_s))

    def _corrected(self, shares: Floats, trials: NDArray[Any], events: NDArray[Any]) -> Floats:
        """Foreseen shares of `trials`, scaled so that each group and SF gets the run's `events`."""
        counts = pd.DataFrame({"seen": events, "foreseen": shares * trials})
        sums = counts.groupby([self._group, self._state["sf"]]).transform("sum") + 1
        return np.asarray(np.minimum(shares * (sums["seen"] / sums["foreseen"]).to_numpy(), 1))

    def _answered(self) -> Floats:
        """The share of messages that get a reply."""
        replies, confirmed = self._counts["downlinks_received"], self._rule("request") == REPLY
        # An unconfirmed message is answered if it arrives, and the server has something to say.
        causes = ~self._rule("class_c") / (self._rule("downlink_period_s") * self._sending_hz)
        causes += self._rule("adr") / ADR_ACK_LIMIT
        chance = self._share_of_messages(self._counts["delivered"], ~confirmed & (causes > 0))
        unasked = self._corrected(np.fmin(causes, chance), self._counts["sent"], replies)
        return np.where(confirmed, self._share_of_messages(replies, confirmed), unasked)

    def _listening_s(self) -> Floats:
        """For each message: empty windows after each frame, and what a reply adds or spares."""
        outcome, totals = self._outcome, self._outcome.ledger.totals
        empty_s, reply_s = np.zeros((2, len(outcome.macs), len(SFS)))
        for group, own in enumerate(self._world.members.values()):
            mac = outcome.macs[group]
            rx1 = outcome.channels["rx1"][mac["channel"][: mac["channels"]]][:, SFS]
            windows_s = outcome.windows["empty_s"]
            empty_s[group] = windows_s[rx1].mean(axis=0) + windows_s[RX2]
            awake_s, airtime_s, frames, replies = (
                totals[name][outcome.ledger.accounts[:, own]].sum(axis=1)
                for name in ("awake_s", "airtime_s", "transmissions", "downlinks_received")
            )
            beyond_empty_s = awake_s - airtime_s - frames * empty_s[group]
            reply_s[group] = np.where(replies > 0, beyond_empty_s / np.maximum(replies, 1), 0)
        kind = self._group, self._state["sf"] - MIN_SF
        return np.asarray(self._frames * empty_s[kind] + self._answered() * reply_s[kind])


def _without_luck(counts: NDArray[Any]) -> Floats:
    """Counts drawn towards their mean, by the share of their variance that Poisson arrivals would
    give. This is Bühlmann's credibility estimate."""
    if not counts.any():
        return np.zeros(counts.size)
    mean = counts.mean()
    luck = mean / max(counts.var(), mean)
    return np.asarray(counts + luck * (mean - counts))
