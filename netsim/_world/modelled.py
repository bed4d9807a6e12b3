"""The paths of a network whose devices and gateways have places: by path loss, or at one SNR."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from netsim._inputs.checked import Inputs
from netsim._inputs.positions import MAX_COORDINATE_M
from netsim._types import Floats, Points
from netsim._world.individuals import DeviceSettings, Individuals
from netsim._world.layout import scatter
from netsim._world.link_budget import SENDER, LinkBudget
from netsim._world.linker import Linker, Places, Traits, gateway_table
from netsim._world.paths import PathFilter, Paths
from netsim._world.propagation import PathLoss, thermal_noise_dbm
from netsim._world.siting import Siting
from netsim._world.survey import Survey


class ModelledLinker(Linker):
    """The linker that places the devices, and computes their paths by the link budget.

    The groups that are named in `driven` are run by a user's process, which may send at any SF and
    power. So they keep every path that could matter at the slowest SF and the highest power.
    """

    def __init__(self, inputs: Inputs, path_loss: PathLoss | None, driven: Collection[str]) -> None:
        self._inputs, self._driven, self._siting = inputs, driven, Siting(inputs)
        self.gateways = gateway_table(inputs, self._siting.map.columns(self._siting.gateways))
        self.gateway_keys = self._siting.gateway_keys
        self._budget = LinkBudget(inputs, self.gateways, self.gateway_keys, path_loss)
        self._filter = PathFilter(inputs, self.gateway_keys)
        self._senders, self._groups = np.zeros(0, SENDER), inputs.settings.device_groups()

    def add(self, name: str, devices: Individuals) -> tuple[Places, Floats]:
        group, settings = self._groups[name], devices.settings
        points = self._points(name, devices)
        power_over_noise_db = settings.power_dbm - thermal_noise_dbm(1e3 * group.bandwidth_khz)
        fields = [devices.keys, *points.T, power_over_noise_db, settings.extra_loss_db]
        senders = np.asarray(np.rec.fromarrays(fields, SENDER))
        self._senders = np.concatenate([self._senders, senders], dtype=SENDER)
        return self._siting.map.columns(points), self._filter_paths(name, senders, settings)

    def finish(self) -> tuple[Paths, Traits]:
        sizes = self._senders.size, len(self.gateways), len(self._inputs.plan.channels)
        paths = self._filter.paths()
        del self._filter  # It holds a second copy of the paths.
        return paths, Traits.plain(*sizes)

    def range_m(self, devices: pd.DataFrame) -> dict[int, float]:
        return self._budget.range_m(devices)

    def snrs_db_at(self, device: int, x_m: float, y_m: float) -> NDArray[np.float32]:
        _check_position(x_m, y_m)
        return self._budget.snrs_db_at(self._senders[device], float(x_m), float(y_m))

    def loss_between_db(
        self,
        device: int,
        x_m: float,
        y_m: float,
        others: NDArray[np.integer[Any]],
        others_x_m: ArrayLike,
        others_y_m: ArrayLike,
    ) -> Floats:
        """The path loss from each of the `others` to a `device` that listens, at these places.

        Each pair has one shadowing, in both directions and wherever the two are. Both ends are at
        `device_height_m`, so Hata's formula is taken far below the masts that it was fitted to.
        Under fixed_snr there is no shadowing: a sender at full power is heard at `snr_db`, over
        a noise figure of 6 dB.
        """
        _check_position(x_m, y_m)
        if not len(others):
            return np.zeros(0)
        listener, senders = self._senders.take([device]), self._senders.take(others)
        listener["x_m"], listener["y_m"] = x_m, y_m
        senders["x_m"], senders["y_m"] = others_x_m, others_y_m
        xs_m, ys_m = senders["x_m"], senders["y_m"]
        _check_position(xs_m[abs(xs_m).argmax()], ys_m[abs(ys_m).argmax()])
        return self._budget.loss_between_db(listener, senders)

    def _points(self, name: str, devices: Individuals) -> Points:
        """The group's places on the map, from its list or else at random, of shape (devices, 2)."""
        if listed := self._inputs.device_positions(name):
            return self._siting.map.metres(listed)[devices.rows]
        offsets_m = scatter(self._groups[name], devices.placing)
        return self._siting.place(name, offsets_m, devices.keys)

    def _filter_paths(self, name: str, senders: NDArray[Any], settings: DeviceSettings) -> Floats:
        """Give the filter the paths of the group just added. Return each device's best SNR."""
        plan, first = self._inputs.plan, len(self._senders) - len(senders)
        channels = [plan.channels.index(channel) for channel in plan.groups[name].channels]
        best_db, duty = np.empty(len(senders)), np.empty(len(senders))

        def visit(devices: NDArray[np.intp], gateways: NDArray[np.intp]) -> None:
            """Compute and filter the paths from these devices to these gateways."""
            for snr_db in self._budget.snrs_db(senders.take(devices), gateways):
                rows, devices = devices[: len(snr_db)], devices[len(snr_db) :]
                best_db[rows] = snr_db.max(axis=1)
                some = DeviceSettings(*(values[rows] for values in settings))
                cutoffs_db, duty[rows] = self._cutoffs_and_duty(name, some, best_db[rows])
                self._filter.add(first + rows, gateways, snr_db, cutoffs_db, duty[rows], channels)

        if not Survey.is_worthwhile(self._budget, len(senders)):
            visit(np.arange(len(senders)), np.arange(len(self.gateways)))
            return best_db
        survey = Survey(self._budget, senders)
        assured_db = survey.assured_db()
        # A better path can only make a device's SF faster, and so raise its cutoff.
        cutoffs_db, _ = self._cutoffs_and_duty(name, settings, assured_db)
        for tile in survey.tiles(np.minimum(cutoffs_db, assured_db)):
            visit(tile.devices, tile.near)
            self._filter.add_noise(tile.far, survey.far_power(tile, duty[tile.devices]), channels)
        return best_db

    def _cutoffs_and_duty(
        self, name: str, settings: DeviceSettings, best_db: Floats
    ) -> tuple[NDArray[np.float32], Floats]:
        """Each device's lowest SNR of a path that matters, and its share of time on the air.

        Both follow from its SF, and that may follow from `best_db`, the SNR of its best path.
        """
        plan, driven = self._inputs.plan, name in self._driven
        group, rules = self._groups[name], plan.groups[name]
        slowest = sf = settings.first_sf(group, rules, best_db)
        if group.sf == "adr" or driven:
            # Such a device may come to use any SF. The paths that are left out even at the slowest
            # are so weak that a rough guess at its time on the air will do for their noise.
            slowest = np.full_like(sf, max(rules.airtimes_s))
            sf = settings.sf_by_link_budget(group, rules, best_db)
        spare_power_db = plan.region.max_power_dbm - settings.power_dbm if driven else 0.0
        return self._filter.cutoffs_db(slowest, spare_power_db), settings.duty(rules, sf)


def _check_position(x_m: float, y_m: float) -> None:
    for name, value in (("x_m", x_m), ("y_m", y_m)):
        if not -MAX_COORDINATE_M <= value <= MAX_COORDINATE_M:
            raise ValueError(
                f"{name} must be {-MAX_COORDINATE_M:g} to {MAX_COORDINATE_M:g}, got {value}"
            )
