"""Whether a run had settled when its measured time began, and what warm-up it needs if not.

A run starts in the steady state that it would reach if every uplink got through and no reply ended
a message's repeats (see `_engine.setup.steady_state`). Whatever depends on the real replies starts
afresh, as does a user's process. Each such *transient* has a check here, and a time to settle.

What happened in the run decides whether there is a note. The warm-up that the note names comes from
the scenario alone, at the worst that this allows, so it is the same for every seed. For downlink
queues, the run first chooses among a few broad classes of load and loss.

Each time to settle includes a margin of about two. The factors were set from long runs, and
test_settling.py checks against longer runs that the warm-ups are enough.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim._engine.budget import HOUR_S, SLOT_S
from netsim._engine.device.mac import MEAN_RETRY_WAIT_S
from netsim._engine.records import POWER_STEP_DB, REPLY, RX2, UNHEARD, Record
from netsim._lorawan.regions import NOMINAL_DB
from netsim._note import Note, the_devices
from netsim._results.tables import Tally

_NOTABLE_SHARE = 0.05  # What fewer of a group's devices do gets no note.
_NOTABLE_DIFFERENCE = 0.1  # Repeats and replies may differ by this share from those assumed.
_LONG_RUN = 5  # A run of so many times the warm-up that it needs hardly feels its start.
_CHANCE_DEVIATIONS = 3  # A change of more standard deviations than this is not luck.

# Repeats and queues.
_CYCLES = 10  # Repeats take so many of a device's cycles to build up.
_RELAXATIONS = 4  # A queue takes so many of its relaxation times to fill.
_HEAVIEST_UPLINK_LOAD = 0.9
_DOWNLINK_LOADS = (0.5, 0.8, 0.95)  # A downlink queue's load is rounded up to one of these.

# Duty-cycle budgets. One that starts too full is spent in a burst, which echoes every hour.
_BUDGET_WARMUP_S = 6 * (HOUR_S + SLOT_S)
_NEARLY_SPENT = 0.9  # The queue behind a budget that is used to this share takes longer still.
_NEARLY_SPENT_WARMUP_S = 4 * _BUDGET_WARMUP_S

# ADR. It is slow where devices back off, or where it keeps meeting luckier fades.
_ADR_MESSAGES, _SLOW_ADR_MESSAGES = 40, 1000
_ADR_COMMANDS = 5  # For each device, with those that are wasted.
_ADR_COMMAND_SYMBOLS = 40
_UNHEARD_DB = 3  # A device that is so far under the nominal SNR of its SF will back off.


class _Transient(NamedTuple):
    """Something that had not settled, and the warm-up that it needs.

    The `description` is for the note. In it, `{who}` stands for the devices that it concerns.
    """

    description: str
    warmup_s: float


def settling_notes(tally: Tally) -> Iterator[Note]:
    """Yield one note if any transients shaped the results, with a warm-up that is enough for all.

    It describes each kind of transient once, however many groups have it.
    """
    settings = tally.deployment.settings
    groups_by_description: dict[str, list[str]] = {}
    # If there is a note, the present warm-up was too short, so the advice is at least twice that.
    needed_s = 2 * settings.warmup_s
    for name, members in tally.deployment.members.items():
        if members.stop == members.start:
            continue
        for transient in _GroupCheck(tally, name).transients():
            groups_by_description.setdefault(transient.description, []).append(name)
            needed_s = max(needed_s, transient.warmup_s)
    if not groups_by_description:
        return
    warmup_s = _rounded_up(needed_s)
    sentences = [
        f"The run had not settled: set warmup_s = {warmup_s}, and add as much to duration_s."
    ]
    for description, groups in groups_by_description.items():
        text = description.format(who=the_devices(groups, settings.groups))
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    yield Note(" ".join(sentences), topic="settling", warmup_s=warmup_s)


def queues_grew(arrivals: NDArray[Any], departures: NDArray[Any]) -> bool:
    """Return whether some queues together grew by over 1% of their arrivals, and not by luck.

    The arguments count the messages of each queue.
    """
    growth = (arrivals - departures).astype(float)
    variance = min((growth**2).sum(), arrivals.sum() + departures.sum())
    by_luck = _CHANCE_DEVIATIONS * math.sqrt(variance)
    return bool(growth.sum() > max(0.01 * arrivals.sum(), by_luck))


def _rounded_up(seconds: float) -> int:
    """Round up to two significant digits, or to a whole number."""
    step: int = 10 ** max(math.floor(math.log10(seconds)) - 1, 0)
    return math.ceil(seconds / step) * step


class _Traffic(NamedTuple):
    """How fast the devices of one group send. Numbers may be arrays with a value for each device.

    Attributes:
        mac: The group's `MAC` record.
        airtime_s: The airtime of one frame.
        frames: The number of frames in a message.
        period_s: The mean time from one message falling due to the next.
    """

    mac: Record
    airtime_s: Any
    frames: Any
    period_s: Any

    @property
    def duty(self) -> float:
        """The share of the time for which a device may transmit, over all its sub-bands."""
        return float(self.mac["duty"].sum())

    @property
    def busy_s(self) -> Any:
        """The time that a message takes, with its frames' receive windows and waits."""
        return self.frames * (self.airtime_s + self.mac["windows_s"] + MEAN_RETRY_WAIT_S)

    @property
    def cycle_s(self) -> Any:
        """The shortest time from one message to the next that a device can keep up."""
        return np.maximum(self.busy_s, self.frames * self.airtime_s / self.duty)

    @property
    def interval_s(self) -> Any:
        """The mean time from one message that is sent to the next."""
        if self.mac["drops"] and not self.mac["budget"]:  # What falls due in a silence is dropped.
            return self.period_s + self.cycle_s
        return np.maximum(self.period_s, self.cycle_s)


def _repeats_warmup_s(traffic: _Traffic, load: Any) -> Any:
    """Return the time for repeats to build up, or for the queue behind them to fill if longer.

    A queue with the service time S and the `load` ρ relaxes in about S ρ / (1 − ρ)².
    """
    building_s = _CYCLES * (traffic.busy_s if traffic.mac["budget"] else traffic.cycle_s)
    if traffic.mac["drops"]:  # Such devices have no queue.
        return building_s
    load = np.minimum(load, _HEAVIEST_UPLINK_LOAD)
    return np.maximum(building_s, _RELAXATIONS * traffic.cycle_s * load / (1 - load) ** 2)


def _adr_warmup_s(traffic: _Traffic, messages: int, devices: float, command_s: float) -> Any:
    """Return the time for ADR to hear each device's `messages`, and to send it its commands.

    A gateway has so many `devices`, and its duty cycle allows one command in every `command_s`. On
    crowded channels, more messages are needed since some are lost.
    """
    erlang = devices * traffic.airtime_s * traffic.frames / traffic.interval_s
    needed = np.maximum(messages, _ADR_MESSAGES * (1 + erlang / traffic.mac["channels"]))
    return needed * traffic.interval_s + _ADR_COMMANDS * devices * command_s


def _downlinks_warmup_s(service_s: Any, load: Any) -> Any:
    """Return the time for a device's queue of downlinks to fill.

    The relaxation time of an M/M/1 queue is S / (1 − √ρ)², for the service time S and the load ρ.
    """
    return _RELAXATIONS * service_s / (1 - np.sqrt(load)) ** 2


class _GroupCheck:
    """Looks for the transients of one group in a finished run."""

    def __init__(self, tally: Tally, name: str) -> None:
        self._deployment, self._outcome, self._name = tally.deployment, tally.outcome, name
        self._settings, members = self._deployment.settings, self._deployment.members[name]
        self._keys = self._settings.device_groups()[name]
        self._mac = self._outcome.macs[list(self._deployment.members).index(name)]
        self._is_process = name in self._outcome.processes
        self._measured_s = self._settings.duration_s - self._settings.warmup_s
        # These have a value for each of the group's devices: as deployed, at the end, and counted.
        self._deployed = self._deployment.devices[members]
        self._state = {key: values[members] for key, values in self._outcome.devices.items()}
        self._counts = {key: values[members] for key, values in tally.per_device.items()}
        self._sent = tally.sent[members]

    def transients(self) -> Iterator[_Transient]:
        """Yield each transient for which the run's warm-up was too short."""
        if not (self._is_process or self._mac["served"]):
            return  # Built-in devices that get no downlinks start in their true steady state.
        if self._mac["adr"]:
            yield from self._adr()
        if self._sent.any():
            yield from self._repeats()
            yield from self._budgets()
            yield from self._downlink_queues()
        yield from self._class_c_budgets()

    def _adr(self) -> Iterator[_Transient]:
        """Check whether ADR was still changing the devices' SFs and powers."""
        deployment, propagation = self._deployment, self._settings.propagation
        first_sfs = self._deployed["sf"].to_numpy()
        unheard = self._deployed["link_snr_db"].to_numpy() < NOMINAL_DB[first_sfs] - _UNHEARD_DB
        backing_off = (unheard & (first_sfs < self._slowest_sfs())).mean() > _NOTABLE_SHARE
        if backing_off:
            messages, reason = _SLOW_ADR_MESSAGES, ", which is slow as unheard ones back off"
        elif propagation.by_frame_and_channel_db > 0 or propagation.fading != "none":
            messages, reason = _SLOW_ADR_MESSAGES, ", which is slow under fading"
        else:
            messages, reason = _ADR_MESSAGES, ""

        worst, rx2 = self._worst_traffic(), self._outcome.windows[RX2]
        devices_per_gateway = len(deployment.devices) / len(deployment.gateways)
        command_s = _ADR_COMMAND_SYMBOLS * rx2["symbol_s"] / rx2["duty"]
        warmup_s = np.max(_adr_warmup_s(worst, messages, devices_per_gateway, command_s))

        drifted = self._settings_drifted() and self._measured_s < _LONG_RUN * warmup_s
        traffic = self._measured_traffic() if self._sent.any() else worst
        if drifted or self._is_too_short_for(messages * traffic.interval_s):
            yield _Transient("ADR was still adjusting {who}" + reason, warmup_s)

    def _repeats(self) -> Iterator[_Transient]:
        """Check the repeats of messages, a process's silences, and the queues behind either."""
        is_silenced = self._is_process and not self._mac["budget"] and self._uses_duty_cycle(0.25)
        if not (is_silenced or self._repeats_differ()):
            return
        traffic, worst = self._measured_traffic(), self._worst_traffic()
        load = traffic.cycle_s / traffic.period_s
        # The queue of an overloaded device never settles, and has a note of its own.
        if self._is_too_short_for(_repeats_warmup_s(traffic, np.where(load < 1, load, 0))):
            worst_load = 1.0 if self._is_process else worst.cycle_s / worst.period_s
            only_silences = self._is_process and not self._keys.confirmed
            cause = "the duty cycle's silences" if only_silences else "repeated frames"
            yield _Transient(
                cause + ", and the queues behind them, were still building up at {who}",
                np.max(_repeats_warmup_s(worst, worst_load)),
            )

    def _budgets(self) -> Iterator[_Transient]:
        """Check the hourly duty-cycle budgets of the devices, and of the gateways that answer."""
        if self._settings.radio.duty_cycle_rule != "budget":
            return
        if not self._is_too_short_for(_BUDGET_WARMUP_S):
            return
        if self._is_process and self._uses_duty_cycle(0.5):
            description = (
                "{who} run your process, and so start with a full duty-cycle budget. Those "
                "that always have more to send also stay in step, unless each first waits a random "
                "part of an hour"
            )
        elif self._repeats_differ() and self._uses_duty_cycle(0.5):
            description = "the duty-cycle budgets of {who} take hours to adjust to their repeats"
        elif self._a_gateway_transmits(0.005) and self._replies_differ():
            description = "the gateways' duty-cycle budgets take hours to adjust to their downlinks"
        else:
            return
        yield _Transient(description, _BUDGET_WARMUP_S)

    def _downlink_queues(self) -> Iterator[_Transient]:
        """Check the server's queues of the application's downlinks.

        Those of class A start as if every uplink got through, and those of a process start empty.
        """
        period_s, class_c = self._keys.downlink_period_s, self._mac["class_c"]
        if not period_s or (class_c and not self._is_process):
            return
        chance = self._delivery_chance()
        if self._a_gateway_transmits(0.02):  # Its duty cycle then often closes both windows.
            chance *= 0.9
        # A class A device can get one downlink for each uplink that arrives. One of class C waits
        # only to be heard once.
        service_s = self._measured_traffic().interval_s / chance
        loads = np.zeros_like(service_s) if class_c else service_s / period_s
        load = np.median(loads)
        if load >= 1:
            return  # No warm-up helps, and downlinks that are never sent have their own note.
        if not self._is_process and 1 - chance < _NOTABLE_SHARE * (1 - load):
            return  # So few uplinks are lost that the queues started about right.
        loads = np.minimum(loads, _DOWNLINK_LOADS[-1])
        if not self._is_too_short_for(_downlinks_warmup_s(service_s, loads)):
            return

        worst_load = next((one for one in _DOWNLINK_LOADS if load < one), _DOWNLINK_LOADS[-1])
        worst_service_s = worst_load * period_s
        if not self._is_process:
            worst_chance = 0.5 if chance > 0.5 else 0.1
            by_uplinks_s = self._worst_traffic().interval_s / worst_chance
            worst_service_s = np.minimum(worst_service_s, by_uplinks_s)
        yield _Transient(
            "the queues of downlinks to {who} were still filling, as downlinks wait for an "
            "uplink that gets through",
            np.max(_downlinks_warmup_s(worst_service_s, worst_service_s / period_s)),
        )

    def _class_c_budgets(self) -> Iterator[_Transient]:
        """Check for a gateway whose budget barely covers its class C downlinks.

        It starts as if it had spent its budget evenly, so no rush of downlinks has yet drained it.
        """
        gateways, duty = self._outcome.gateways, self._outcome.windows[RX2]["duty"]
        has_budget = self._settings.radio.duty_cycle_rule == "budget" and duty < 1
        if not (has_budget and self._mac["class_c"] and self._keys.downlink_period_s):
            return
        serving = self._outcome.sessions["gateway"][self._deployment.members[self._name]]
        devices_served = np.bincount(serving[serving != UNHEARD], minlength=gateways.size)
        rates_hz = devices_served / self._keys.downlink_period_s
        airtimes_s = gateways["transmit_s"] / np.maximum(gateways["downlinks"].sum(axis=1), 1)
        loads = rates_hz * airtimes_s / duty
        is_nearly_spent = ((loads > _NEARLY_SPENT) & (loads < 1)).any()
        if is_nearly_spent and self._is_too_short_for(_NEARLY_SPENT_WARMUP_S):
            yield _Transient(
                "downlinks to {who} nearly use up a gateway's duty-cycle budget, so their "
                "queue takes many hours to fill",
                _NEARLY_SPENT_WARMUP_S,
            )

    def _is_too_short_for(self, needed_s: Any) -> bool:
        """Return whether the run's warm-up falls short, and its measured time does not make up.

        `needed_s` may have a warm-up for each device, of which the longest few are ignored. Half of
        it will do, since it includes a margin of two.
        """
        needed_s = np.quantile(needed_s, 1 - _NOTABLE_SHARE)
        is_long_run = self._measured_s >= _LONG_RUN * needed_s
        return bool(self._settings.warmup_s < needed_s / 2 and not is_long_run)

    def _measured_traffic(self) -> _Traffic:
        """Return the traffic as it was in the run, for the devices that sent anything."""
        senders = self._sent > 0
        frames, sent = self._counts["transmissions"][senders], self._sent[senders]
        airtime_s = self._counts["airtime_s"][senders] / frames
        if self._is_process:
            period_s = self._measured_s / sent
        else:
            period_s = self._deployed["period_s"].to_numpy()[senders]
        return _Traffic(self._mac, airtime_s, frames / sent, period_s)

    def _worst_traffic(self) -> _Traffic:
        """Return the traffic at the slowest SF and the most repeats that the scenario allows."""
        plan, keys = self._deployment.plan.groups[self._name], self._keys
        has_fixed_sf = isinstance(keys.sf, int) and not self._is_process
        sfs = self._deployed["sf"].to_numpy() if has_fixed_sf else self._slowest_sfs()
        airtime_s = plan.each_airtime_s(sfs, self._deployed["payload_bytes"].to_numpy())
        nb_trans = 1 if keys.nb_trans == "adr" else keys.nb_trans
        frames = 1 + keys.retries if keys.confirmed else nb_trans
        return _Traffic(self._mac, airtime_s, frames, self._deployed["period_s"].to_numpy())

    def _slowest_sfs(self) -> NDArray[Any]:
        """Return the highest SF that each device's payload allows."""
        plan = self._deployment.plan.groups[self._name]
        return plan.slowest_sf(self._deployed["payload_bytes"].to_numpy())

    def _settings_drifted(self) -> bool:
        """Return whether ADR moved SFs and powers mostly one way during the measured time."""
        state = self._state
        power_steps = (state["power_dbm"] - state["first_power_dbm"]) / POWER_STEP_DB
        steps = state["sf"] - state["first_sf"] + power_steps
        by_luck = _CHANCE_DEVIATIONS * math.sqrt((steps**2).sum())
        return bool(abs(steps.sum()) > max(_NOTABLE_SHARE * steps.size, by_luck))

    def _repeats_differ(self) -> bool:
        """Return whether messages took other numbers of frames than the run's start assumed."""
        assumed = (self._sent * self._state["nb_trans"]).sum()
        return bool(abs(self._counts["transmissions"].sum() / assumed - 1) > _NOTABLE_DIFFERENCE)

    def _replies_differ(self) -> bool:
        """Return whether the gateways sent other replies than the run's start assumed.

        It assumed none for a process, and just one for each confirmed message of a built-in device.
        """
        sent = self._counts["downlinks_sent"].sum()
        if not sent:
            return False
        if self._is_process:
            return True
        reply_loss = 1 - self._counts["downlinks_received"].sum() / sent
        loss = max(reply_loss, 1 - self._delivery_chance())
        return bool(self._mac["request"] == REPLY and loss > _NOTABLE_DIFFERENCE)

    def _uses_duty_cycle(self, share: float) -> bool:
        """Return whether a notable part of the group uses over this share of its duty cycle."""
        traffic, senders = self._measured_traffic(), self._sent > 0
        used = traffic.frames * traffic.airtime_s / traffic.period_s / traffic.duty
        # Raw frames open no receive windows, and no duty cycle applies to them.
        is_limited = (self._counts["awake_s"] > self._counts["airtime_s"])[senders]
        # The period of a process is estimated from its messages, which takes a few.
        has_period = self._sent[senders] >= (3 if self._is_process else 1)
        heavy_share = ((used > share) & is_limited & has_period).mean()
        return bool(traffic.duty < 1 and heavy_share > _NOTABLE_SHARE)

    def _a_gateway_transmits(self, share: float) -> bool:
        """Return whether gateways have a duty cycle, and one sends for over this share of time."""
        most_s = self._outcome.gateways["transmit_s"].max()
        return bool(self._outcome.windows["duty"].min() < 1 and most_s > share * self._measured_s)

    def _delivery_chance(self) -> float:
        """Return the chance that a message arrives from a device that is in range. It is over 0."""
        in_range = self._counts["lost_out_of_range"] < self._sent
        return float((self._counts["delivered"].sum() + 1) / (self._sent[in_range].sum() + 1))
