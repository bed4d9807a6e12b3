"""The interface of a linker, which makes one seed's paths from places or from a fit."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from netsim._inputs.checked import Inputs
from netsim._inputs.receivers import POOLS, name_of
from netsim._inputs.schema import Hardware
from netsim._types import Floats
from netsim._world.individuals import Individuals
from netsim._world.paths import Paths

Places = Mapping[str, Floats]
"""The columns of results that say where devices or gateways stand."""

LINK_TRAITS = np.dtype(
    [("spread_db", "f8"), ("loss", "f8"), ("shared_loss", "f8"), ("decoded", "i8")]
)
"""A measured link's σ, L and q from the fit. A run counts the link's frames in `decoded`."""


class Traits(NamedTuple):
    """What a log tells of a network beside its mean SNRs.

    Attributes:
        links: The `LINK_TRAITS` of the measured links, in their file's order.
        channels_db: A link's mean SNR on each channel of the plan, less its mean over all channels.
            The shape is (links, channels).
        thresholds_db: Each gateway decodes as if the SNR were so much lower.
        channel_shares: Weights for choosing a channel, of shape (rows, channels).
        share_rows: Each device's row of `channel_shares`. It draws among its group's channels by
            those weights.
    """

    links: NDArray[Any]
    channels_db: NDArray[np.float32]
    thresholds_db: Floats
    channel_shares: Floats
    share_rows: NDArray[np.intp]

    @classmethod
    def plain(cls, devices: int, gateways: int, channels: int) -> "Traits":
        """The traits of a network that no log describes: all gateways and channels are alike."""
        return cls(
            np.zeros(0, LINK_TRAITS),
            np.zeros((0, 0), np.float32),
            np.zeros(gateways),
            np.ones((1, channels)),
            np.zeros(devices, np.intp),
        )


class Linker(ABC):
    """The maker of one seed's paths. Call `add` for each group in order, and then `finish`.

    A `device` is an index into all devices, in the order in which they were added.

    Attributes:
        gateways: The table of `gateway_table`.
        gateway_keys: The keys of the gateways' random draws.
    """

    gateways: pd.DataFrame
    gateway_keys: NDArray[np.int64]

    @abstractmethod
    def add(self, name: str, devices: Individuals) -> tuple[Places, Floats]:
        """Link a group's devices. Return their places, and each one's best SNR in dB."""

    @abstractmethod
    def finish(self) -> tuple[Paths, Traits]:
        """Return the paths and the traits of all groups. No more may be added after this."""

    @abstractmethod
    def range_m(self, devices: pd.DataFrame) -> dict[int, float]:
        """How far these devices reach at each SF. It is empty if distance does not decide that."""

    @abstractmethod
    def snrs_db_at(self, device: int, x_m: float, y_m: float) -> NDArray[np.float32]:
        """The SNR at each gateway, as `PATH` defines it, if the device stood at this place."""

    @abstractmethod
    def loss_between_db(
        self,
        device: int,
        x_m: float,
        y_m: float,
        others: NDArray[np.integer[Any]],
        others_x_m: ArrayLike,
        others_y_m: ArrayLike,
    ) -> Floats:
        """The path loss from each of the `others` to a `device` that listens, at these places."""


def gateway_table(inputs: Inputs, places: Places) -> pd.DataFrame:
    """A row for each gateway, with its name, its place, and its own hardware or the scenario's.

    The size of a pool of demodulators is NaN if neither sets it, since it then depends on the
    receiver.
    """
    settings, listed, count = inputs.settings, inputs.gateway_list(), len(places["x_m"])
    names, own = (listed.names, listed.own) if listed else ([""] * count, [{}] * count)
    shared: dict[str, Any] = {"receiver": "", "synchronisation": settings.reception.synchronisation}
    shared |= settings.gateways.model_dump(include=set(Hardware.model_fields))
    shared |= {key: np.nan for key in POOLS if key not in settings.gateways.model_fields_set}
    hardware = {
        key: [values.get(key, default) for values in own] for key, default in shared.items()
    }
    hardware["model"] = list(map(name_of, hardware.pop("receiver")))
    return pd.DataFrame({"gateway": np.arange(count), "name": names, **places, **hardware})
