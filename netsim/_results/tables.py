"""Turn the counts of one run into its tables: in all, and by group, SF, device and gateway.

A *count* here is anything that can be summed over devices, such as messages or airtime. A *measure*
is a column of the tables, such as `pdr`, and is worked out from the summed counts. docs/netsim.md
defines the measures.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._engine.records import DOWNLINK_OUTCOMES, OUTCOMES
from netsim._engine.simulation import Outcome
from netsim._inputs.energy import currents_of
from netsim._inputs.receivers import POOLS
from netsim._lorawan.regions import MIN_SF, SFS
from netsim._reception import GatewayModel
from netsim._results.chances import delivery_chances
from netsim._results.long_run import LongRun
from netsim._world.deployment import Deployment

LOSS_COLUMNS = tuple(f"lost_{cause}" for cause in OUTCOMES[1:])
_OUTCOME_COLUMNS = ("delivered", *LOSS_COLUMNS)
_DOWN_COLUMNS = tuple(f"down_{outcome}" for outcome in DOWNLINK_OUTCOMES)
_Columns = dict[str, NDArray[Any]]


class Tally:
    """The counts of one finished run, with a method that makes each of its tables.

    Attributes:
        deployment: The devices, gateways and paths that were simulated.
        outcome: What the engine counted.
        fleet: Each gateway's receiver.
    """

    def __init__(self, deployment: Deployment, outcome: Outcome, fleet: list[GatewayModel]) -> None:
        self.deployment, self.outcome, self.fleet = deployment, outcome, fleet
        self._settings = settings = deployment.settings
        self._measured_s = settings.duration_s - settings.warmup_s
        self._device_count = len(deployment.devices)
        # The ledger has an account for each device at each SF that it used.
        ledger = outcome.ledger
        self._accounts = ledger.accounts
        self._by_account = dict(zip(_OUTCOME_COLUMNS, ledger.outcomes, strict=True)) | ledger.totals

    def summary(self) -> dict[str, Any]:
        """Return the one row for the whole network."""
        percentiles = self._delay_percentiles(np.zeros(self._device_count, np.int64), 1)
        row = self._row(self.per_device, _select(percentiles, 0))
        return {"devices": row.pop("devices"), "gateways": len(self.fleet), **row}

    def groups(self) -> pd.DataFrame:
        """Return a row for each group that has devices."""
        groups = self.deployment.members
        sizes = [members.stop - members.start for members in groups.values()]
        percentiles = self._delay_percentiles(np.repeat(np.arange(len(sizes)), sizes), len(sizes))
        rows = []
        for index, (name, members) in enumerate(groups.items()):
            if sizes[index]:
                row = self._row(_select(self.per_device, members), _select(percentiles, index))
                rows.append({"group": name, **row})
        return pd.DataFrame(rows)

    def sfs(self) -> pd.DataFrame:
        """Return a row for each SF that some device used or ended on.

        A frame counts under its own SF, and a device under each that it used or ended on. What
        belongs to no frame, such as sleep and unsent messages, goes to the SF that it ended on.
        """
        final_index = self.outcome.devices["sf"] - MIN_SF
        account_index = np.repeat(np.arange(len(SFS)), self._device_count)
        percentiles = self._delay_percentiles(final_index, len(SFS), account_index)
        rows = []
        for index, sf in enumerate(SFS):
            ended_here = final_index == index
            counts = _select(self._by_account, self._accounts[index])
            for name, values in self._other_counts.items():
                counts[name] = np.where(ended_here, values, 0)
            members = (counts["transmissions"] > 0) | ended_here
            if members.any():
                row = self._row(_select(counts, members), _select(percentiles, index))
                rows.append({"sf": sf, **row})
        return pd.DataFrame(rows)

    def devices(self) -> pd.DataFrame:
        """Return a row for each device, with the settings that it ended on."""
        state, count = self.outcome.devices, self._device_count
        table = self.deployment.devices.drop(columns="key")
        table = table.assign(**{name: state[name] for name in ("sf", "power_dbm", "nb_trans")})
        percentiles = self._delay_percentiles(np.arange(count), count)
        table = table.assign(**self._measures(self.per_device | percentiles, devices=1))
        return table.assign(chance=delivery_chances(table, self.deployment.paths))

    def gateways(self) -> pd.DataFrame:
        """Return a row for each gateway. These count frames, so each repeat counts again."""
        records = self.outcome.gateways
        outcomes = dict(zip(("decoded", *LOSS_COLUMNS), records["outcomes"].T, strict=True))
        detected = records["outcomes"].sum(axis=1) - outcomes["lost_out_of_range"]
        pools = np.maximum(records["radio"]["demodulators"], 0)
        in_rx1, in_rx2, to_class_c = records["downlinks"].T
        return self.deployment.gateways.assign(
            **dict(zip(POOLS, pools.T, strict=True)),
            model=[receiver.name for receiver in self.fleet],
            synchronisation=[receiver.synchronisation for receiver in self.fleet],
            detected=detected,
            **outcomes,
            decoded_share=_ratio(outcomes["decoded"], detected),
            decoded_only_here=records["exclusive"],
            downlinks_rx1=in_rx1,
            downlinks_rx2=in_rx2,
            downlinks_class_c=to_class_c,
            transmit_share=records["transmit_s"] / self._measured_s,
        )

    @property
    def per_device(self) -> _Columns:
        """All the counts, by device."""
        return self._frame_counts | self._other_counts

    @functools.cached_property
    def sent(self) -> NDArray[Any]:
        """The number of messages that each device sent."""
        return np.asarray(_messages_sent(self._frame_counts))

    @functools.cached_property
    def _frame_counts(self) -> _Columns:
        """Each device's totals in the ledger, summed over the SFs."""
        used = self._accounts[self._accounts.any(axis=1)]
        return {name: values[used].sum(axis=0) for name, values in self._by_account.items()}

    @functools.cached_property
    def _other_counts(self) -> _Columns:
        """Each device's counts that belong to none of its frames.

        `queued` is the growth of its queue, and `stuck_in_queue` is the same for overloaded devices
        alone. `idle_mas` is the charge that it drew between its frames and windows, in mA·s.
        `radio_ma` is its radio's mean current in the long run, if `has_current` says that is known.
        """
        frames, state = self._frame_counts, self.outcome.devices
        groups = self._settings.device_groups()
        currents, idle_ma = currents_of(self._settings), np.empty(self._device_count)
        for name, members in self.deployment.members.items():
            always_listens = groups[name].device_class == "C"
            idle_ma[members] = currents.rx_ma if always_listens else currents.sleep_ua / 1e3
        long_run = LongRun(self.deployment, self.outcome, frames | {"sent": self.sent})
        # A queue that shrank counts too. Steady ones shrink as much as they grow, and the growing
        # ones alone would pass for messages that are never sent.
        queued = state["fell_due"] - self.sent - state["dropped"]
        counts = {
            "dropped": state["dropped"],
            "queued": queued,
            "stuck_in_queue": np.where(long_run.is_overloaded(), queued, 0),
            "idle_mas": np.maximum(self._measured_s - frames["awake_s"], 0) * idle_ma,
        }
        if self._settings.energy.battery_mah:
            radio_ma = long_run.mean_current_ma(idle_ma)
            counts |= {"radio_ma": np.nan_to_num(radio_ma), "has_current": np.isfinite(radio_ma)}
        if any(group.downlink_period_s for group in groups.values()):
            sessions = self.outcome.sessions
            counts |= dict(zip(_DOWN_COLUMNS, sessions["outcomes"].T, strict=True))
            counts["down_fell_due"] = sessions["fell_due"]
            counts["down_delay_s"] = self.outcome.ledger.downlink_delay_s
        return counts

    def _delay_percentiles(
        self, device_rows: NDArray[Any], row_count: int, account_rows: NDArray[Any] | None = None
    ) -> _Columns:
        """Return the 95th percentiles of the uplinks' and downlinks' delays for a table's rows.

        `device_rows` says which row each device belongs to. If a device's uplinks are split by SF,
        `account_rows` gives the row of each [SF, device], flattened.
        """
        ledger = self.outcome.ledger
        if account_rows is None:
            account_rows = np.tile(device_rows, len(SFS))
        return {
            "delay_p95_s": ledger.delays.percentile(account_rows, row_count, 0.95),
            "down_delay_p95_s": ledger.downlink_delays.percentile(device_rows, row_count, 0.95),
        }

    def _row(self, counts: _Columns, percentiles: _Columns) -> dict[str, Any]:
        """Return the measures of some devices together, from the `counts` of each."""
        devices = len(counts["delivered"])
        totals = {name: values.sum() for name, values in counts.items()}
        row = self._measures(totals | percentiles, devices)
        variance = _ratio(totals["snr_db_squared"], totals["transmissions"]) - row["snr_db"] ** 2
        # Equal SNRs leave a variance of rounding errors, which is to come out as 0.
        row["snr_spread_db"] = np.sqrt(np.maximum(variance, 0).round(9))
        row["fairness"] = _fairness(counts["delivered"], _messages_sent(counts))
        channels = len(self.deployment.plan.channels)
        row["load_erlang"] = totals["airtime_s"] / self._measured_s / channels
        return {"devices": devices} | {name: value.item() for name, value in row.items()}

    def _measures(self, counts: _Columns, devices: int) -> _Columns:
        """Return the measures that follow from `counts`, each of which sums so many `devices`."""
        energy, sent = self._settings.energy, _messages_sent(counts)
        generated = sent + counts["dropped"] + counts["queued"]
        unsent = counts["dropped"] + np.maximum(counts["stuck_in_queue"], 0)
        energy_j = (counts["charge_mas"] + counts["idle_mas"]) * energy.supply_v / 1e3
        as_counted = (*LOSS_COLUMNS, "transmissions", "downlinks_sent", "downlinks_received")
        measures = {
            "sent": sent,
            "delivered": counts["delivered"],
            "pdr": _ratio(counts["delivered"], sent),
            "generated": generated,
            "dropped": counts["dropped"],
            "queued": counts["queued"],
            "unsent_share": np.minimum(_ratio(unsent, generated), 1.0),
            **{name: counts[name] for name in as_counted},
            "delay_s": _ratio(counts["delay_s"], counts["delivered"]),
            "delay_p95_s": counts["delay_p95_s"],
            "throughput_bps": 8 * counts["delivered_bytes"] / self._measured_s,
            "energy_per_device_j": _ratio(energy_j, devices),
            "energy_per_byte_j": _ratio(energy_j, counts["delivered_bytes"]),
            "snr_db": _ratio(counts["snr_db"], counts["transmissions"]),
        }
        if energy.battery_mah:
            radio_ma = _ratio(counts["radio_ma"], counts["has_current"])
            hours = _ratio(energy.battery_mah, radio_ma + energy.other_ua / 1e3)
            measures["battery_life_days"] = hours / 24
        if "down_fell_due" in counts:
            measures |= _downlink_measures(counts)
        return measures


def loss_columns(table: pd.DataFrame) -> list[str]:
    """Return the `LOSS_COLUMNS` that a table has. An earlier release knew fewer causes."""
    return [column for column in LOSS_COLUMNS if column in table]


def _messages_sent(counts: _Columns) -> Any:
    """Return the number of messages sent. Each has exactly one outcome, so it is their sum."""
    return sum(counts[name] for name in _OUTCOME_COLUMNS)


def _downlink_measures(counts: _Columns) -> _Columns:
    """Return the measures of the application's downlinks."""
    sent: Any = sum(counts[name] for name in _DOWN_COLUMNS)
    return {
        "down_generated": counts["down_fell_due"],
        "down_queued": counts["down_fell_due"] - sent,
        "down_sent": sent,
        **{name: counts[name] for name in _DOWN_COLUMNS},
        "down_pdr": _ratio(counts["down_delivered"], sent),
        "down_delay_s": _ratio(counts["down_delay_s"], counts["down_delivered"]),
        "down_delay_p95_s": counts["down_delay_p95_s"],
    }


def _fairness(delivered: NDArray[Any], sent: NDArray[Any]) -> NDArray[np.float64]:
    """Return Jain's index mean(p)² / mean(p²) of the devices' chances p of delivery.

    If a device delivers k of n messages, (k / n)² overstates p², the more so in a short run. The
    unbiased estimate k (k − 1) / (n (n − 1)) is used, so only devices with n > 1 count.
    """
    delivered, sent = (values[sent > 1].astype(float) for values in (delivered, sent))
    squares = delivered * (delivered - 1) / (sent * (sent - 1))
    return np.minimum(_ratio((delivered / sent).sum() ** 2, sent.size * squares.sum()), 1.0)


def _select(columns: _Columns, index: Any) -> _Columns:
    """Apply one numpy index to every column."""
    return {name: values[index] for name, values in columns.items()}


def _ratio(numerator: Any, denominator: Any) -> NDArray[np.float64]:
    """Divide, and give NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)
