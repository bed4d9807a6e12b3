"""The link budget, which gives the mean SNR of a device at a gateway. In dB,

    SNR = (P − N) + (G − F) − L + σ z − W.

P is the device's full EIRP, and N the thermal noise in its bandwidth. G and F are the gateway's
antenna gain and noise figure. L is the median path loss of `propagation`, or a user's own. σ z is
the link's `shadowing`, and W is the device's `extra_loss_db`, as of walls. Under the model
fixed_snr, the scenario's `snr_db` takes the place of the first three terms. Fading, and any lower
power that ADR sets, are applied to each frame by the engine.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._inputs.checked import Inputs
from netsim._lorawan.regions import LONG_SFS, NOMINAL_SNR_DB
from netsim._types import Floats
from netsim._world import shadowing
from netsim._world.paths import NO_SIGNAL_DB
from netsim._world.propagation import Links, PathLoss, path_loss_db, thermal_noise_dbm

SENDER = np.dtype(
    [
        ("key", "i8"),
        ("x_m", "f8"),
        ("y_m", "f8"),
        ("power_over_noise_db", "f8"),
        ("extra_loss_db", "f4"),
    ]
)
"""A device at some place. `power_over_noise_db` is P − N, and `extra_loss_db` is W."""

_LINKS_AT_ONCE = 65_536
_FIXED_NOISE_FIGURE_DB = 6.0  # Under fixed_snr, a listener with this figure hears `snr_db`.
_ALL = slice(None)


class LinkBudget:
    """The budget of any `SENDER` at a scenario's gateways. `own_loss` is a user's path loss.

    Attributes:
        sites: The gateways' x, y and height in m, of shape (3, gateways).
        gateway_keys: The keys of the gateways' random draws.
        shadowing_db: σ.
        grows_with_distance: Whether the loss is known to depend on distance alone at each gateway,
            and to grow with it. That is so for the built-in formulas, and unknown for a user's.
    """

    def __init__(
        self,
        inputs: Inputs,
        gateways: pd.DataFrame,
        gateway_keys: NDArray[np.int64],
        own_loss: PathLoss | None,
    ) -> None:
        self._settings, self._plan, self._has_own_loss = (
            inputs.settings,
            inputs.plan,
            own_loss is not None,
        )
        self._model, self.gateway_keys = inputs.settings.propagation, gateway_keys
        self._fixed = not inputs.link_source.by_distance
        self.grows_with_distance = not (self._has_own_loss or self._fixed)
        self.shadowing_db = self._model.shadowing_db
        self._loss = own_loss or functools.partial(path_loss_db, self._model)
        self.sites = np.array(
            [gateways[name].to_numpy(float) for name in ("x_m", "y_m", "height_m")]
        )
        self._gain_db = (gateways["antenna_gain_db"] - gateways["noise_figure_db"]).to_numpy()
        self._frequency_mhz = float(np.mean([one.frequency_mhz for one in self._plan.channels]))

    def snrs_db(
        self, senders: NDArray[Any], gateways: NDArray[np.intp]
    ) -> Iterator[NDArray[np.float32]]:
        """Yield the SNRs at these gateways in blocks of shape (some senders, gateways)."""
        step, keys = max(_LINKS_AT_ONCE // len(gateways), 1), self.gateway_keys[gateways]
        for first in range(0, len(senders), step):
            some = senders[first : first + step]
            x_m, y_m = some["x_m"].copy(), some["y_m"].copy()
            rows = self._medians_db(some["power_over_noise_db"], x_m, y_m, gateways)
            if self.shadowing_db:
                rows += self.shadowing_db * shadowing.as_deployed(some["key"], keys)
            yield rows - some["extra_loss_db"][:, None]

    def snrs_db_at(self, sender: Any, x_m: float, y_m: float) -> NDArray[np.float32]:
        """The SNRs of one sender that has moved to this place, of shape (gateways,)."""
        power_over_noise_db = np.array([sender["power_over_noise_db"]])
        row = self._medians_db(power_over_noise_db, np.array([x_m]), np.array([y_m]))[0]
        if self.shadowing_db:
            moved_m = x_m - float(sender["x_m"]), y_m - float(sender["y_m"])
            draws = shadowing.after_move(sender["key"], self.gateway_keys, *moved_m)
            row += self.shadowing_db * draws
        return row - sender["extra_loss_db"]

    def gains_db(self, distance_m: Floats, gateways: NDArray[np.intp] | slice = _ALL) -> Floats:
        """G − F − L at these distances from these gateways, by the built-in formula."""
        x_m, y_m, height_m = self.sites[:, gateways]
        distance_m = np.maximum(distance_m, 1)
        links = Links(distance_m, x_m + distance_m, y_m, x_m, y_m, height_m, self._frequency_mhz)
        return np.asarray(self._gain_db[gateways] - path_loss_db(self._model, links))

    def loss_between_db(self, listener: NDArray[Any], senders: NDArray[Any]) -> Floats:
        """The loss from each of the senders to one listening device, of shape (senders,).

        It includes the shadowing, and the extra loss at both ends.
        """
        walls_db = senders["extra_loss_db"] + listener["extra_loss_db"]
        if self._fixed:
            return (
                senders["power_over_noise_db"]
                - _FIXED_NOISE_FIGURE_DB
                - self._model.snr_db
                + walls_db
            )
        site = listener["x_m"], listener["y_m"], np.array([self._model.device_height_m])
        loss_db = np.empty((len(senders), 1))
        loss_db[:] = self._loss_db(self._links(senders["x_m"], senders["y_m"], site))
        if self.shadowing_db:
            draws = shadowing.between(listener["key"], senders["key"])
            loss_db[:, 0] -= self.shadowing_db * draws
        return loss_db[:, 0] + walls_db

    def range_m(self, devices: pd.DataFrame) -> dict[int, float]:
        """The distance at which the median SNR falls to the nominal SNR of each SF.

        It is for the median power of the first group, and a gateway of median height and gain. SF5
        and SF6 are given only if some device starts with one, or a rule may choose it.
        """
        if not self.grows_with_distance:
            return {}
        name, group = next(iter(self._settings.device_groups().items()))
        distance_m = np.geomspace(1, 1e7, 701)
        zero, height_m = np.zeros(1), np.median(self.sites[2], keepdims=True)
        links = Links(distance_m, distance_m, zero, zero, zero, height_m, self._frequency_mhz)
        powers_dbm: Any = group.power_dbm - group.extra_loss_db
        if group.file and (devices["group"] == name).any():
            listed = devices[devices["group"] == name]
            powers_dbm = listed["power_dbm"] - listed["extra_loss_db"]
        power_over_noise_db = np.median(powers_dbm) - thermal_noise_dbm(1e3 * group.bandwidth_khz)
        # This is the SNR with its sign turned, since np.interp needs values that rise.
        shortfall_db = self._loss_db(links) - power_over_noise_db - np.median(self._gain_db)
        rules = self._plan.groups[name]
        fastest_sf = min(LONG_SFS[0], rules.fastest_sf, devices["sf"].min())
        return {
            sf: float(np.exp(np.interp(-NOMINAL_SNR_DB[sf], shortfall_db, np.log(distance_m))))
            for sf in rules.sfs
            if sf >= fastest_sf
        }

    def _medians_db(
        self,
        power_over_noise_db: Floats,
        x_m: Floats,
        y_m: Floats,
        gateways: NDArray[np.intp] | slice = _ALL,
    ) -> NDArray[np.float32]:
        """The SNRs before shadowing and extra loss, of shape (devices, gateways)."""
        gain_db = self._gain_db[gateways]
        rows = np.full((len(x_m), len(gain_db)), self._model.snr_db, np.float32)
        if not self._fixed:
            loss_db = self._loss_db(self._links(x_m, y_m, tuple(self.sites[:, gateways].copy())))
            rows[:] = power_over_noise_db[:, None] + gain_db - loss_db
            rows[rows < NO_SIGNAL_DB] = NO_SIGNAL_DB
        return rows

    def _links(self, x_m: Floats, y_m: Floats, sites: tuple[Floats, Floats, Floats]) -> Links:
        """The geometry from these places to `sites`, which are their x, y and height."""
        x_m, y_m = x_m[:, None], y_m[:, None]
        squared = (x_m - sites[0]) ** 2 + (y_m - sites[1]) ** 2
        squared[squared < 1] = 1
        return Links(np.sqrt(squared, out=squared), x_m, y_m, *sites, self._frequency_mhz)

    def _loss_db(self, links: Links) -> Floats:
        """The path loss of these links. A user's function is checked for its shape and values."""
        loss_db = np.asarray(self._loss(links), dtype=float)
        if loss_db.shape not in ((), links.distance_m.shape):
            raise ValueError(
                f"path_loss must return the shape {links.distance_m.shape}, got {loss_db.shape}"
            )
        if not (loss_db > NO_SIGNAL_DB).all():
            raise ValueError(f"path_loss must return a loss in dB, got {loss_db.min()}")
        return loss_db
