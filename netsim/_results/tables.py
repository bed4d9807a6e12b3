"""From one run's counts to its tables: per device, gateway, SF and group, and in all."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._engine.ledger import SFS
from netsim._engine.records import OUTCOMES
from netsim._engine.simulation import Outcome
from netsim._lorawan.currents import Currents
from netsim._reception import Receiver
from netsim._world.deployment import Deployment

LOSS_COLUMNS = tuple(f"lost_{cause}" for cause in OUTCOMES[1:])
_OUTCOME_COLUMNS = ("delivered", *LOSS_COLUMNS)
_Columns = dict[str, NDArray[Any]]


class Tally:
    """`fleet` has each gateway's receiver."""

    def __init__(self, deployment: Deployment, outcome: Outcome, fleet: list[Receiver]) -> None:
        self._deployment, self._outcome, self._fleet = deployment, outcome, fleet
        settings = deployment.settings
        self._measured_s = settings.duration_s - settings.warmup_s
        self._supply_v = settings.energy.supply_v
        self._sleep_ma = Currents.of(settings.energy).sleep_ua / 1e3
        ledger = outcome.ledger
        self._by_sf = dict(zip(_OUTCOME_COLUMNS, ledger.outcomes, strict=True)) | ledger.totals

    def summary(self) -> dict[str, Any]:
        row = self._row(self._per_device)
        return {"devices": row.pop("devices"), "gateways": len(self._fleet), **row}

    def groups(self) -> pd.DataFrame:
        rows = [
            {"group": name, **self._row(_picked(self._per_device, members))}
            for name, members in self._deployment.members.items()
            if members.stop > members.start
        ]
        return pd.DataFrame(rows)

    def sfs(self) -> pd.DataFrame:
        """A device counts under each SF that it used. Its sleep belongs to none."""
        rows = []
        for place, sf in enumerate(SFS):
            counts = _picked(self._by_sf, place)
            users = counts["transmissions"] > 0
            if users.any() or (self._outcome.devices["sf"] == sf).any():
                rows.append({"sf": sf, **self._row(_picked(counts, users))})
        return pd.DataFrame(rows)

    def devices(self) -> pd.DataFrame:
        state = self._outcome.devices
        table = self._deployment.devices.drop(columns="key")
        table = table.assign(sf=state["sf"], power_dbm=state["power_dbm"])
        return table.assign(**self._measures(self._per_device, 1))

    def gateways(self) -> pd.DataFrame:
        """These count frames, so a retry counts again."""
        records = self._outcome.gateways
        outcomes = dict(zip(("decoded", *LOSS_COLUMNS), records["outcomes"].T, strict=True))
        detected = records["outcomes"].sum(axis=1) - outcomes["lost_out_of_range"]
        return self._deployment.gateways.assign(
            model=[receiver.name for receiver in self._fleet],
            synchronisation=[receiver.synchronisation for receiver in self._fleet],
            detected=detected,
            **outcomes,
            decoded_share=_ratio(outcomes["decoded"], detected),
            decoded_only_here=records["exclusive"],
            downlinks_rx1=records["downlinks"][:, 0],
            downlinks_rx2=records["downlinks"][:, 1],
            transmit_share=records["transmit_s"] / self._measured_s,
        )

    @functools.cached_property
    def _per_device(self) -> _Columns:
        counts = {name: values.sum(axis=0) for name, values in self._by_sf.items()}
        asleep_s = np.maximum(self._measured_s - counts["awake_s"], 0)
        counts["charge_mas"] += asleep_s * self._sleep_ma
        return counts | {name: self._outcome.devices[name] for name in ("dropped", "queued")}

    def _row(self, counts: _Columns) -> dict[str, Any]:
        """The measures of some devices together."""
        devices = len(counts["delivered"])
        totals = {name: values.sum() for name, values in counts.items()}
        row = self._measures(totals, devices)
        sent = sum(counts[name] for name in _OUTCOME_COLUMNS)
        ratios = _ratio(counts["delivered"], sent)[sent != 0]
        variance = _ratio(totals["snr_db_squared"], totals["transmissions"]) - row["snr_db"] ** 2
        row["snr_spread_db"] = np.sqrt(np.maximum(variance, 0).round(9))
        row["fairness"] = _ratio(ratios.sum() ** 2, len(ratios) * (ratios**2).sum())
        row["load_erlang"] = (
            totals["airtime_s"] / self._measured_s / len(self._deployment.plan.channels)
        )
        return {"devices": devices} | {name: value.item() for name, value in row.items()}

    def _measures(self, counts: _Columns, devices: int) -> _Columns:
        sent: Any = sum(counts[name] for name in _OUTCOME_COLUMNS)
        energy_j = counts["charge_mas"] * self._supply_v / 1e3
        unsent: _Columns = {name: counts[name] for name in ("dropped", "queued") if name in counts}
        kept = (*LOSS_COLUMNS, "transmissions", "downlinks_sent", "downlinks_received")
        return {
            "sent": sent,
            "delivered": counts["delivered"],
            "pdr": _ratio(counts["delivered"], sent),
            **({"generated": sent + sum(unsent.values()), **unsent} if unsent else {}),
            **{name: counts[name] for name in kept},
            "throughput_bps": 8 * counts["delivered_bytes"] / self._measured_s,
            "energy_per_device_j": _ratio(energy_j, devices),
            "energy_per_byte_j": _ratio(energy_j, counts["delivered_bytes"]),
            "snr_db": _ratio(counts["snr_db"], counts["transmissions"]),
        }


def loss_columns(table: pd.DataFrame) -> list[str]:
    """Stored results have only the causes that their release knew."""
    return [column for column in LOSS_COLUMNS if column in table]


def _picked(columns: _Columns, which: Any) -> _Columns:
    return {name: values[which] for name, values in columns.items()}


def _ratio(above: Any, below: Any) -> NDArray[np.float64]:
    """NaN where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.nan)
