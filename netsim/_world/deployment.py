"""One seed's network: its gateways, its devices and the paths between them."""

import functools
import zlib
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._inputs.checked import Inputs
from netsim._inputs.schema import Devices, Hardware, Settings
from netsim._lorawan.plan import Plan
from netsim._lorawan.regions import NOMINAL_SNR_DB
from netsim._world.layout import scatter
from netsim._world.paths import Paths, PathSieve
from netsim._world.propagation import Links, PathLoss, noise_dbm, path_loss_db
from netsim._world.siting import Siting

MAX_LOAD_ERLANG = 20_000
_LINKS_AT_ONCE = 65_536
_NO_SIGNAL_DB = -300.0


@dataclass(frozen=True)
class Deployment:
    """`devices` has each one's first `sf`, its full `power_dbm`, its traffic, its `crystal_ppm` and
    the `key` of its random draws. `members` are the rows of each group.
    """

    settings: Settings
    plan: Plan
    gateways: pd.DataFrame
    devices: pd.DataFrame
    members: dict[str, slice]
    paths: Paths
    range_m: dict[int, float]


def deploy(
    inputs: Inputs, path_loss: PathLoss | None = None, driven: Collection[str] = ()
) -> Deployment:
    """The groups `driven` have a user's process, which may send at any SF and power."""
    settings, plan = inputs.settings, inputs.plan
    siting = Siting(inputs)
    gateways = _gateways(inputs, siting)
    budget = _Budget(settings, plan, gateways, path_loss)
    sieve = PathSieve(settings, len(gateways), len(plan.channels))
    tables, members, first = [], {}, 0
    for name, group in settings.device_groups().items():
        # Streams of its own, by name, so that no group moves when another one changes.
        entropy = np.random.SeedSequence([settings.seed, zlib.crc32(name.encode())])
        placing, shadowing, crystals, keys = map(np.random.default_rng, entropy.spawn(4))
        listed = inputs.device_positions(name)
        if listed:
            points = siting.map.metres(listed)
        else:
            points = scatter(group, siting.centre, siting.gateways, placing)
        count = len(points)
        members[name] = slice(first, first + count)
        best_db = _sift(sieve, budget.snrs_db(group, points, shadowing), group, name, plan, driven)
        columns = {
            "device": np.arange(first, first + count),
            "name": listed.names if listed else "",
            "group": name,
            **siting.map.columns(points),
            "link_snr_db": best_db,
            "sf": _first_sf(group, plan.groups[name].sfs, best_db),
            "power_dbm": group.power_dbm,
            "period_s": group.period_s,
            "payload_bytes": group.payload_bytes,
            "crystal_ppm": group.crystal_ppm * crystals.uniform(-1, 1, count),
            "key": keys.integers(2**63, size=count),
        }
        tables.append(pd.DataFrame(columns))
        first += count
    devices = pd.concat([table for table in tables if len(table)], ignore_index=True)
    _check_load(settings, plan, devices)
    return Deployment(settings, plan, gateways, devices, members, sieve.paths(), budget.range_m())


def _sift(
    sieve: PathSieve,
    snrs_db: Iterable[NDArray[np.float32]],
    group: Devices,
    name: str,
    plan: Plan,
    driven: Collection[str],
) -> NDArray[np.float64]:
    """Pass a group's paths through the sieve, and give the SNR of each device's best."""
    own, best_db = plan.groups[name], [np.empty(0)]
    channels = [plan.channels.index(channel) for channel in own.channels]
    headroom_db = plan.region.max_power_dbm - group.power_dbm if name in driven else 0.0
    duty = np.zeros(13)
    duty[list(own.sfs)] = [_duty(own.airtime_s(sf, group.payload_bytes), group) for sf in own.sfs]
    for snr_db in snrs_db:
        best_db.append(snr_db.max(axis=1).astype(float))
        slowest = sf = _first_sf(group, own.sfs, best_db[-1])
        if group.sf == "adr" or name in driven:
            # What they leave out is so weak that a rough guess at their traffic will do.
            slowest = np.full_like(sf, max(own.airtimes_s))
            sf = _first_sf(group.model_copy(update={"sf": "link_budget"}), own.sfs, best_db[-1])
        sieve.add(snr_db, slowest, headroom_db, duty[sf], channels)
    return np.concatenate(best_db)


def _duty(airtime_s: float, group: Devices) -> float:
    """The share of the time on the air. A device waits 2 s for its receive windows."""
    return airtime_s / max(group.period_s, airtime_s + 2)


def _gateways(inputs: Inputs, siting: Siting) -> pd.DataFrame:
    settings, listed, points = inputs.settings, inputs.gateway_positions(), siting.gateways
    section = settings.gateways
    names, own = (listed.names, listed.own) if listed else ([""] * len(points), [{}] * len(points))
    shared = {"receiver": "", "synchronisation": settings.reception.synchronisation}
    shared |= section.model_dump(include=set(Hardware.model_fields))
    hardware = {
        key: [values.get(key, default) for values in own] for key, default in shared.items()
    }
    hardware["model"] = hardware.pop("receiver")
    identity = {"gateway": np.arange(len(points)), "name": names}
    return pd.DataFrame(identity | siting.map.columns(points) | hardware)


class _Budget:
    """From transmit power to SNR."""

    def __init__(
        self, settings: Settings, plan: Plan, gateways: pd.DataFrame, own_loss: PathLoss | None
    ) -> None:
        self._settings, self._plan, self._own = settings, plan, own_loss is not None
        self._fixed = settings.propagation.model == "fixed_snr"
        if self._fixed and self._own:
            raise ValueError("a path_loss function cannot be used with the model fixed_snr")
        self._loss = own_loss or functools.partial(path_loss_db, settings.propagation)
        x_m, y_m, height_m = gateways[["x_m", "y_m", "height_m"]].to_numpy(float).T.copy()
        self._sites = x_m, y_m, height_m
        self._gain_db = (gateways["antenna_gain_db"] - gateways["noise_figure_db"]).to_numpy()
        self._frequency_mhz = float(np.mean([channel.frequency_mhz for channel in plan.channels]))

    def snrs_db(
        self, group: Devices, points: Any, rng: np.random.Generator
    ) -> Iterator[NDArray[np.float32]]:
        """`[device, gateway]` for a few devices at a time: at full power, shadowed, not faded."""
        propagation, gateways = self._settings.propagation, len(self._gain_db)
        step = max(_LINKS_AT_ONCE // gateways, 1)
        firsts = range(0, len(points), step)
        shapes = [(min(step, len(points) - first), gateways) for first in firsts]
        shadows_db = _shadows_db(propagation.shadowing_db, shapes, rng)
        for first in firsts:
            x_m, y_m = points[first : first + step].T[:, :, None]
            rows = np.full((len(x_m), gateways), propagation.snr_db, np.float32)
            if not self._fixed:
                squared = (x_m - self._sites[0]) ** 2 + (y_m - self._sites[1]) ** 2
                squared[squared < 1] = 1
                distance_m = np.sqrt(squared, out=squared)
                loss_db = self._loss_db(
                    Links(distance_m, x_m, y_m, *self._sites, self._frequency_mhz)
                )
                rows[:] = _margin_db(group) + self._gain_db - loss_db
                rows[rows < _NO_SIGNAL_DB] = _NO_SIGNAL_DB
            if propagation.shadowing_db:
                rows += next(shadows_db)
            yield rows

    def range_m(self) -> dict[int, float]:
        """By SF, how far the first group reaches a median gateway at the nominal SNR."""
        if self._fixed or self._own:
            return {}
        name, group = next(iter(self._settings.device_groups().items()))
        distance_m = np.geomspace(1, 1e7, 701)
        zero, height_m = np.zeros(1), np.median(self._sites[2], keepdims=True)
        links = Links(distance_m, distance_m, zero, zero, zero, height_m, self._frequency_mhz)
        lacking_db = self._loss_db(links) - _margin_db(group) - np.median(self._gain_db)
        return {
            sf: float(np.exp(np.interp(-NOMINAL_SNR_DB[sf], lacking_db, np.log(distance_m))))
            for sf in self._plan.groups[name].sfs
        }

    def _loss_db(self, links: Links) -> NDArray[np.float64]:
        loss_db = np.asarray(self._loss(links), dtype=float)
        if loss_db.shape not in ((), links.distance_m.shape):
            raise ValueError(
                f"path_loss must return the shape {links.distance_m.shape}, got {loss_db.shape}"
            )
        if not (loss_db > _NO_SIGNAL_DB).all():
            raise ValueError(f"path_loss must return a loss in dB, got {loss_db.min()}")
        return loss_db


def _shadows_db(
    deviation_db: float, shapes: list[tuple[int, int]], rng: np.random.Generator
) -> Iterator[NDArray[np.float32]]:
    """These draws are a third of a large city's set-up, so a thread makes each lot in advance."""

    def draw(shape: tuple[int, int]) -> NDArray[np.float32]:
        return (deviation_db * rng.standard_normal(shape)).astype(np.float32)

    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(draw, shapes[0])
        for shape in [*shapes[1:], (0, 0)]:
            ready, coming = coming, thread.submit(draw, shape)
            yield ready.result()


def _margin_db(group: Devices) -> float:
    return group.power_dbm - noise_dbm(group.bandwidth_khz)


def _first_sf(group: Devices, sfs: tuple[int, ...], best_db: NDArray[np.float64]) -> NDArray[Any]:
    rule = group.initial_sf if group.sf == "adr" else group.sf
    chosen = np.full(len(best_db), rule if isinstance(rule, int) else sfs[-1])
    if rule == "link_budget":
        for sf in reversed(sfs):
            chosen[best_db >= NOMINAL_SNR_DB[sf] + group.link_margin_db] = sf
    return chosen


def _check_load(settings: Settings, plan: Plan, devices: pd.DataFrame) -> None:
    """The work grows with the square of the frames on the air, so a slip here would never end."""
    groups, load = settings.device_groups(), 0.0
    for (name, sf), count in devices.groupby(["group", "sf"]).size().items():
        airtime_s = plan.groups[name].airtime_s(sf, groups[name].payload_bytes)
        load += count * _duty(airtime_s, groups[name])
    if load > MAX_LOAD_ERLANG:
        raise ValueError(
            f"count and period_s put {load:,.0f} frames on the air at once; "
            f"the limit is {MAX_LOAD_ERLANG:,}"
        )
