"""From one run's counts to its tables: per device, gateway, SF and group, and in all."""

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
from netsim._results.chances import chances
from netsim._results.long_run import LongRun
from netsim._world.deployment import Deployment

LOSS_COLUMNS = tuple(f"lost_{cause}" for cause in OUTCOMES[1:])
_OUTCOME_COLUMNS = ("delivered", *LOSS_COLUMNS)
_DOWN_COLUMNS = tuple(f"down_{outcome}" for outcome in DOWNLINK_OUTCOMES)
_Columns = dict[str, NDArray[Any]]


class Tally:
    """`fleet` has each gateway's receiver."""

    def __init__(self, deployment: Deployment, outcome: Outcome, fleet: list[GatewayModel]) -> None:
        self.deployment, self.outcome, self.fleet = deployment, outcome, fleet
        self._settings = settings = deployment.settings
        self._measured_s = settings.duration_s - settings.warmup_s
        self._count, ledger = len(deployment.devices), outcome.ledger
        self._accounts = ledger.accounts
        self._by_account = dict(zip(_OUTCOME_COLUMNS, ledger.outcomes, strict=True)) | ledger.totals

    def summary(self) -> dict[str, Any]:
        tails = self._tails(np.zeros(self._count, np.int64), 1)
        row = self._row(self.per_device, _picked(tails, 0))
        return {"devices": row.pop("devices"), "gateways": len(self.fleet), **row}

    def groups(self) -> pd.DataFrame:
        members = self.deployment.members
        sizes = [own.stop - own.start for own in members.values()]
        tails = self._tails(np.repeat(np.arange(len(sizes)), sizes), len(sizes))
        return pd.DataFrame(
            {"group": name, **self._row(_picked(self.per_device, own), _picked(tails, place))}
            for place, (name, own) in enumerate(members.items())
            if sizes[place]
        )

    def sfs(self) -> pd.DataFrame:
        """Frames count under their own SF, and a device under each that it used or ended on.

        What belongs to no frame, such as sleep and unsent messages, goes to the SF it ended on.
        """
        last, rows = self.outcome.devices["sf"] - MIN_SF, []
        tails = self._tails(last, len(SFS), np.repeat(np.arange(len(SFS)), self._count))
        for place, sf in enumerate(SFS):
            counts = _picked(self._by_account, self._accounts[place])
            counts |= {name: values * (last == place) for name, values in self._beside.items()}
            if (users := (counts["transmissions"] > 0) | (last == place)).any():
                rows.append({"sf": sf, **self._row(_picked(counts, users), _picked(tails, place))})
        return pd.DataFrame(rows)

    def devices(self) -> pd.DataFrame:
        state = self.outcome.devices
        table = self.deployment.devices.drop(columns="key")
        table = table.assign(**{name: state[name] for name in ("sf", "power_dbm", "nb_trans")})
        tails = self._tails(np.arange(self._count), self._count)
        table = table.assign(**self._measures(self.per_device | tails, 1))
        return table.assign(chance=chances(table, self.deployment.paths))

    def gateways(self) -> pd.DataFrame:
        """These count frames, so a retry counts again."""
        records = self.outcome.gateways
        outcomes = dict(zip(("decoded", *LOSS_COLUMNS), records["outcomes"].T, strict=True))
        detected = records["outcomes"].sum(axis=1) - outcomes["lost_out_of_range"]
        pools = np.maximum(records["radio"]["demodulators"], 0)
        return self.deployment.gateways.assign(
            **dict(zip(POOLS, pools.T, strict=True)),
            model=[receiver.name for receiver in self.fleet],
            synchronisation=[receiver.synchronisation for receiver in self.fleet],
            detected=detected,
            **outcomes,
            decoded_share=_ratio(outcomes["decoded"], detected),
            decoded_only_here=records["exclusive"],
            downlinks_rx1=records["downlinks"][:, 0],
            downlinks_rx2=records["downlinks"][:, 1],
            downlinks_class_c=records["downlinks"][:, 2],
            transmit_share=records["transmit_s"] / self._measured_s,
        )

    @functools.cached_property
    def _of_frames(self) -> _Columns:
        used = self._accounts[self._accounts.any(axis=1)]
        return {name: values[used].sum(axis=0) for name, values in self._by_account.items()}

    @functools.cached_property
    def sent(self) -> NDArray[Any]:
        """By device."""
        return np.asarray(sum(self._of_frames[name] for name in _OUTCOME_COLUMNS))

    @functools.cached_property
    def _beside(self) -> _Columns:
        """By device, the counts that belong to no frame."""
        frames, state, groups = (
            self._of_frames,
            self.outcome.devices,
            self._settings.device_groups(),
        )
        currents, idle_ma = currents_of(self._settings), np.empty(self._count)
        for name, members in self.deployment.members.items():
            listens = groups[name].device_class == "C"
            idle_ma[members] = currents.rx_ma if listens else currents.sleep_ua / 1e3
        idle_mas = np.maximum(self._measured_s - frames["awake_s"], 0) * idle_ma
        habits = LongRun(self.deployment, self.outcome, frames | {"sent": self.sent})
        # A queue that shrank counts too. Steady ones shrink as much as they grow, and the growing
        # ones alone would pass for messages that are never sent.
        queued = state["fell_due"] - self.sent - state["dropped"]
        counts = {
            "dropped": state["dropped"],
            "queued": queued,
            "shortfall": queued * habits.is_overloaded(),
            "idle_mas": idle_mas,
        }
        if self._settings.energy.battery_mah:
            radio_ma = habits.mean_current_ma(idle_ma)
            counts |= {"radio_ma": np.nan_to_num(radio_ma), "batteries": np.isfinite(radio_ma)}
        if any(group.downlink_period_s for group in groups.values()):
            sessions = self.outcome.sessions
            counts |= dict(zip(_DOWN_COLUMNS, sessions["outcomes"].T, strict=True))
            counts["down_fell_due"] = sessions["fell_due"]
            counts["down_delay_s"] = self.outcome.ledger.downlink_delay_s
        return counts

    @property
    def per_device(self) -> _Columns:
        return self._of_frames | self._beside

    def _tails(
        self, devices: NDArray[Any], size: int, accounts: NDArray[Any] | None = None
    ) -> _Columns:
        """The delays' 95th percentiles for `size` labels, which go by device or by account."""
        ledger = self.outcome.ledger
        accounts = np.tile(devices, len(SFS)) if accounts is None else accounts
        return {
            "delay_p95_s": ledger.delays.percentile(accounts, size, 0.95),
            "down_delay_p95_s": ledger.downlink_delays.percentile(devices, size, 0.95),
        }

    def _row(self, counts: _Columns, tails: _Columns) -> dict[str, Any]:
        """The measures of some devices together."""
        devices = len(counts["delivered"])
        totals = {name: values.sum() for name, values in counts.items()}
        row = self._measures(totals | tails, devices)
        variance = _ratio(totals["snr_db_squared"], totals["transmissions"]) - row["snr_db"] ** 2
        row["snr_spread_db"] = np.sqrt(np.maximum(variance, 0).round(9))
        sent: Any = sum(counts[name] for name in _OUTCOME_COLUMNS)
        row["fairness"] = _fairness(counts["delivered"], sent)
        row["load_erlang"] = (
            totals["airtime_s"] / self._measured_s / len(self.deployment.plan.channels)
        )
        return {"devices": devices} | {name: value.item() for name, value in row.items()}

    def _measures(self, counts: _Columns, devices: int) -> _Columns:
        energy = self._settings.energy
        sent: Any = sum(counts[name] for name in _OUTCOME_COLUMNS)
        generated = sent + counts["dropped"] + counts["queued"]
        unsent = counts["dropped"] + np.maximum(counts["shortfall"], 0)
        energy_j = (counts["charge_mas"] + counts["idle_mas"]) * energy.supply_v / 1e3
        kept = (*LOSS_COLUMNS, "transmissions", "downlinks_sent", "downlinks_received")
        measures = {
            "sent": sent,
            "delivered": counts["delivered"],
            "pdr": _ratio(counts["delivered"], sent),
            "generated": generated,
            "dropped": counts["dropped"],
            "queued": counts["queued"],
            "unsent_share": np.minimum(_ratio(unsent, generated), 1.0),
            **{name: counts[name] for name in kept},
            "delay_s": _ratio(counts["delay_s"], counts["delivered"]),
            "delay_p95_s": counts["delay_p95_s"],
            "throughput_bps": 8 * counts["delivered_bytes"] / self._measured_s,
            "energy_per_device_j": _ratio(energy_j, devices),
            "energy_per_byte_j": _ratio(energy_j, counts["delivered_bytes"]),
            "snr_db": _ratio(counts["snr_db"], counts["transmissions"]),
        }
        if energy.battery_mah:
            radio_ma = _ratio(counts["radio_ma"], counts["batteries"])
            hours = _ratio(energy.battery_mah, radio_ma + energy.other_ua / 1e3)
            measures["battery_life_days"] = hours / 24
        return measures | (_downlink_measures(counts) if "down_fell_due" in counts else {})


def _downlink_measures(counts: _Columns) -> _Columns:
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
    """Jain's index of the devices' chances p of delivery: mean(p)² / mean(p²).

    The square of a device's ratio overstates p² by its luck, the more so in a short run. The share
    of its pairs of messages that both arrived does not, so that is used.
    """
    delivered, sent = (values[sent > 1].astype(float) for values in (delivered, sent))
    squares = delivered * (delivered - 1) / (sent * (sent - 1))
    return np.minimum(_ratio((delivered / sent).sum() ** 2, sent.size * squares.sum()), 1.0)


def loss_columns(table: pd.DataFrame) -> list[str]:
    """Stored results have only the causes that their release knew."""
    return [column for column in LOSS_COLUMNS if column in table]


def _picked(columns: _Columns, which: Any) -> _Columns:
    return {name: values[which] for name, values in columns.items()}


def _ratio(above: Any, below: Any) -> NDArray[np.float64]:
    """NaN where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.nan)
