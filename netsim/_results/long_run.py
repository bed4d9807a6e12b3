"""What each device does in the long run: whether its queue keeps up, and what current it draws.

A device's own counts in a short run are mostly luck: one with a message an hour may send none or
ten in four hours. So whatever the scenario fixes, such as the period and the airtime, is taken from
the scenario, at the settings that the device ended on. Two things depend on the network: how often
a device repeats a message, and how often it gets a reply. Only those are estimated from the run,
and from all the devices that are like it.

Unless a docstring says otherwise, each array here has one value for each device.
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
from netsim._results.chances import delivery_chances
from netsim._types import Floats
from netsim._world.deployment import Deployment

_CHANCE_DEVIATIONS = 4.0
"""A queue that grows by so many standard deviations of its Poisson arrivals is not just unlucky."""


class LongRun:
    """The long-run behaviour of the devices of one run.

    `counts` has, by device, the messages `sent` and `delivered` and the totals of the `Ledger`.
    """

    def __init__(
        self, deployment: Deployment, outcome: Outcome, counts: Mapping[str, NDArray[Any]]
    ) -> None:
        self._deployment, self._outcome, self._counts = deployment, outcome, counts
        self._state, settings = outcome.devices, deployment.settings
        self._measured_s = settings.duration_s - settings.warmup_s
        sizes = [members.stop - members.start for members in deployment.members.values()]
        self._group = np.repeat(np.arange(len(sizes)), sizes)
        has_process = [name in outcome.processes for name in deployment.members]
        self._is_process = np.repeat(has_process, sizes)
        self._period_s = deployment.devices["period_s"].to_numpy()

    def is_overloaded(self) -> NDArray[np.bool_]:
        """Return whether messages fall due faster than the device may send them.

        The queue of such a device grows for ever. Any other queue only swings, and all that waits
        in it is sent in the end.
        """
        fell_due = self._state["fell_due"]
        rate_hz = 1 / self._period_s
        for name in self._outcome.processes:
            members = self._deployment.members[name]
            rate_hz[members] = _expected_counts(fell_due[members]) / self._measured_s
        overloaded = rate_hz * self._cycle_s(self._most_frames) >= 1
        if overloaded.any():  # Only then is it worth estimating how many of those frames it needs.
            frames = np.where(np.isnan(self._mean_frames), self._most_frames, self._mean_frames)
            overloaded = rate_hz * self._cycle_s(frames) >= 1
        # A process can be held up in ways that its cycle leaves out, as by keeping to one sub-band.
        growth = fell_due - self._counts["sent"] - self._state["dropped"]
        return np.asarray(overloaded | (growth > _CHANCE_DEVIATIONS * np.sqrt(fell_due)))

    def mean_current_ma(self, idle_ma: Floats) -> Floats:
        """Return the radio's mean current, given `idle_ma` between its frames and windows.

        That is I_idle + r (n T (I_tx − I_idle) + L (I_rx − I_idle)) for r messages a second, each
        with n frames of airtime T and a time L of listening.

        It is NaN for a device that depends on replies if no device like it sent anything. Only the
        run tells what a user's process does, so such a device gets the current that it drew.
        """
        currents, counts = currents_of(self._deployment.settings), self._counts
        transmit_ma = currents.transmit_ma(self._state["power_dbm"])
        message_mas = self._mean_frames * self._airtime_s * (transmit_ma - idle_ma)
        message_mas += self._listening_s() * (currents.rx_ma - idle_ma)
        drawn_mas = counts["charge_mas"] - np.minimum(counts["awake_s"], self._measured_s) * idle_ma
        return idle_ma + np.where(
            self._is_process, drawn_mas / self._measured_s, message_mas * self._sending_hz
        )

    def _mac(self, field: str) -> NDArray[Any]:
        """Return this field of the `MAC` record of each device's group."""
        return np.asarray(self._outcome.macs[field][self._group])

    @functools.cached_property
    def _airtime_s(self) -> Floats:
        """The airtime of one frame. A process may vary it, and so gets the mean of its frames."""
        payload_bytes = self._deployment.devices["payload_bytes"].to_numpy()
        planned_s = self._outcome.macs["airtime_s"][self._group, self._state["sf"], payload_bytes]
        frames = self._counts["transmissions"]
        measured_s = self._counts["airtime_s"] / np.maximum(frames, 1)
        return np.where(self._is_process & (frames > 0), measured_s, planned_s)

    @functools.cached_property
    def _most_frames(self) -> Floats:
        """The number of frames in a message that gets no reply."""
        confirmed = self._mac("request") == REPLY
        return np.where(confirmed, 1.0 + self._mac("retries"), self._state["nb_trans"])

    @functools.cached_property
    def _mean_frames(self) -> Floats:
        """The mean number of frames in a message, given that a reply ends its repeats."""
        most_repeats = self._most_frames - 1
        # Where ADR sets the repeats, the run's counts come from other settings than the last.
        # Replies are rare there, so such a device is taken to send all its repeats.
        ended_by_replies = (most_repeats > 0) & self._mac("served") & ~self._mac("adr_repeats")
        repeats = self._counts["transmissions"] - self._counts["sent"]
        share_used = self._per_message(repeats / np.maximum(most_repeats, 1), ended_by_replies)
        return 1 + most_repeats * np.where(ended_by_replies, share_used, 1.0)

    def _per_message(self, events: Floats, among: NDArray[np.bool_]) -> Floats:
        """Estimate the chance of an event that happens at most once to each message.

        `events` counts it in the run, and only the devices `among` are used. The method is that of
        `delivery_chances`, with the event in place of a delivery.
        """
        if not among.any():
            return np.zeros(among.size)
        sent = np.where(among, self._counts["sent"], 0)
        table = self._deployment.devices[["group", "link_snr_db"]].assign(
            sf=self._state["sf"], sent=sent, delivered=np.minimum(events, sent)
        )
        return delivery_chances(table, self._deployment.paths)

    def _busy_s(self, frames: Floats) -> Floats:
        """Return the time that a message of so many frames takes, with their windows and waits."""
        waits_s = (frames - 1) * MEAN_RETRY_WAIT_S
        return np.asarray(frames * (self._airtime_s + self._mac("windows_s")) + waits_s)

    def _cycle_s(self, frames: Floats) -> Floats:
        """Return the shortest period at which a device can keep sending messages of these frames.

        That is the time for which each message keeps it busy, or the time that the duty cycles of
        its sub-bands need to allow the frames, whichever is longer.
        """
        allowed_hz = np.zeros(self._group.size)
        groups = zip(self._outcome.macs, self._deployment.members.values(), strict=True)
        for mac, members in groups:
            airtime_s = self._airtime_s[members]
            for band, duty in enumerate(mac["duty"][: mac["bands"]]):
                if mac["budget"] and duty < 1:
                    frames_in_an_hour = np.maximum(duty * HOUR_S // airtime_s, 1)
                    band_hz = frames_in_an_hour / (HOUR_S + SLOT_S)
                else:
                    band_hz = duty / airtime_s
                allowed_hz[members] += np.where(self._state["uses_band"][members, band], band_hz, 0)
        return np.maximum(self._busy_s(frames), frames / allowed_hz)

    @functools.cached_property
    def _sending_hz(self) -> Floats:
        """The messages that a built-in device sends in a second.

        A device that queues its messages sends one in each period or cycle, whichever is longer.
        One that drops them is blocked for a time B after each, and then waits for the next to fall
        due. With the period P, that takes P + B under Poisson traffic, and P ⌈B / P⌉ otherwise.
        """
        period_s, cycle_s = self._period_s, self._cycle_s(self._mean_frames)
        blocked_s = np.where(self._mac("budget"), self._busy_s(self._mean_frames), cycle_s)
        periods = np.where(
            self._mac("poisson"), 1 + blocked_s / period_s, np.ceil(blocked_s / period_s)
        )
        share_sent = period_s / np.maximum(periods * period_s, cycle_s)
        # That is exact only with one sub-band and one frame a message, so the run corrects it.
        share_sent = self._scaled_to_run(share_sent, self._state["fell_due"], self._counts["sent"])
        queueing_hz = 1 / np.maximum(period_s, cycle_s)
        return np.where(self._mac("drops"), share_sent / period_s, queueing_hz)

    def _scaled_to_run(self, chances: Floats, trials: NDArray[Any], events: NDArray[Any]) -> Floats:
        """Scale predicted chances so that each group and SF gets the `events` that the run had.

        `trials` counts the occasions for an event. One is added to both sums, so that a group with
        hardly any trials keeps its prediction.
        """
        counts = pd.DataFrame({"seen": events, "predicted": chances * trials})
        sums = counts.groupby([self._group, self._state["sf"]]).transform("sum") + 1
        return np.asarray(np.minimum(chances * (sums["seen"] / sums["predicted"]).to_numpy(), 1))

    def _reply_share(self) -> Floats:
        """Return the share of a device's messages that get a reply."""
        replies, confirmed = self._counts["downlinks_received"], self._mac("request") == REPLY
        # An unconfirmed message is answered if it arrives, and the server has something to send.
        # That is an application's downlink to a class A device, or the answer to ADRACKReq.
        per_uplink = 1 / (self._mac("downlink_period_s") * self._sending_hz)
        to_send = np.where(self._mac("class_c"), 0.0, per_uplink)
        to_send += np.where(self._mac("adr"), 1 / ADR_ACK_LIMIT, 0.0)
        arrives = self._per_message(self._counts["delivered"], ~confirmed & (to_send > 0))
        unconfirmed = self._scaled_to_run(np.fmin(to_send, arrives), self._counts["sent"], replies)
        return np.where(confirmed, self._per_message(replies, confirmed), unconfirmed)

    def _listening_s(self) -> Floats:
        """Return the mean time for which a device listens for each message.

        Each frame is followed by two empty windows, and a reply adds to that time or saves some of
        it. What a reply changes is measured in the run, for each group and SF.
        """
        outcome, totals = self._outcome, self._outcome.ledger.totals
        empty_s, reply_s = np.zeros((2, len(outcome.macs), len(SFS)))  # Each is by [group, SF].
        for group, members in enumerate(self._deployment.members.values()):
            mac = outcome.macs[group]
            rx1 = outcome.channels["rx1"][mac["channel"][: mac["channels"]]][:, SFS]
            windows_s = outcome.windows["empty_s"]
            empty_s[group] = windows_s[rx1].mean(axis=0) + windows_s[RX2]
            awake_s, airtime_s, frames, replies = (
                totals[name][outcome.ledger.accounts[:, members]].sum(axis=1)
                for name in ("awake_s", "airtime_s", "transmissions", "downlinks_received")
            )
            beyond_empty_s = awake_s - airtime_s - frames * empty_s[group]
            reply_s[group] = np.where(replies > 0, beyond_empty_s / np.maximum(replies, 1), 0)
        cell = self._group, self._state["sf"] - MIN_SF
        return np.asarray(self._mean_frames * empty_s[cell] + self._reply_share() * reply_s[cell])


def _expected_counts(counts: NDArray[Any]) -> Floats:
    """Estimate what each of these Poisson counts would be on average, by Bühlmann's credibility.

    Luck alone would give them a variance equal to their mean m. If their variance is v, each count
    is therefore moved towards m by the share m / v of the way, or all the way if v < m.
    """
    if not counts.any():
        return np.zeros(counts.size)
    mean = counts.mean()
    share_of_luck = mean / max(counts.var(), mean)
    return np.asarray(counts + share_of_luck * (mean - counts))
