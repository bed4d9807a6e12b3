"""One seed's network: its gateways, its devices and the paths between them."""

import functools
import zlib
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._inputs.checked import Inputs
from netsim._inputs.plan import GroupPlan, Plan
from netsim._inputs.schema import Devices, Hardware, Settings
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


class _Own(NamedTuple):
    """What each device of a group may have of its own. An `sf` that is left to a rule is NaN."""

    sf: NDArray[Any]
    power_dbm: NDArray[np.float64]
    period_s: NDArray[np.float64]
    payload_bytes: NDArray[Any]

    @classmethod
    def of(cls, inputs: Inputs, name: str) -> "_Own":
        own = cls(*(inputs.per_device(name, key) for key in cls._fields))
        return own._replace(payload_bytes=own.payload_bytes.astype(np.int64))


def deploy(
    inputs: Inputs, path_loss: PathLoss | None = None, driven: Collection[str] = ()
) -> Deployment:
    """The groups `driven` have a user's process, which may send at any SF and power."""
    settings, plan = inputs.settings, inputs.plan
    siting = Siting(inputs)
    gateways = _gateways(inputs, siting)
    budget = _Budget(settings, plan, gateways, path_loss)
    sieve = PathSieve(settings, len(gateways), len(plan.channels))
    tables, members, first, load = [], {}, 0, 0.0
    for name, group in settings.device_groups().items():
        # Streams of its own, by name, so that no group moves when another one changes.
        entropy = np.random.SeedSequence([settings.seed, zlib.crc32(name.encode())])
        placing, shadowing, crystals, keys = map(np.random.default_rng, entropy.spawn(4))
        listed = inputs.device_positions(name)
        if listed:
            points = siting.map.metres(listed)
        else:
            points = scatter(group, siting.centre, siting.gateways, placing)
        own, rules = _Own.of(inputs, name), plan.groups[name]
        count = len(points)
        members[name] = slice(first, first + count)
        snrs_db = budget.snrs_db(group, points, own.power_dbm, shadowing)
        best_db = _sift(sieve, snrs_db, group, own, rules, plan, name in driven)
        sf = _first_sf(group, own, rules, best_db)
        load += _duty(rules, sf, own).sum()
        columns = {
            "device": np.arange(first, first + count),
            "name": listed.names if listed else "",
            "group": name,
            **siting.map.columns(points),
            "link_snr_db": best_db,
            **own._replace(sf=sf)._asdict(),
            "crystal_ppm": group.crystal_ppm * crystals.uniform(-1, 1, count),
            "key": keys.integers(2**63, size=count),
        }
        tables.append(pd.DataFrame(columns))
        first += count
    devices = pd.concat([table for table in tables if len(table)], ignore_index=True)
    _check_load(load)
    range_m = budget.range_m(devices)
    return Deployment(settings, plan, gateways, devices, members, sieve.paths(), range_m)


def _sift(
    sieve: PathSieve,
    snrs_db: Iterable[NDArray[np.float32]],
    group: Devices,
    own: _Own,
    rules: GroupPlan,
    plan: Plan,
    driven: bool,
) -> NDArray[np.float64]:
    """Pass a group's paths through the sieve, and give the SNR of each device's best."""
    best_db, first = [np.empty(0)], 0
    channels = [plan.channels.index(channel) for channel in rules.channels]
    for snr_db in snrs_db:
        some = _Own(*(values[first : first + len(snr_db)] for values in own))
        first += len(snr_db)
        best_db.append(snr_db.max(axis=1).astype(float))
        slowest = sf = _first_sf(group, some, rules, best_db[-1])
        if group.sf == "adr" or driven:
            # What they leave out is so weak that a rough guess at their traffic will do.
            slowest = np.full_like(sf, max(rules.airtimes_s))
            sf = _sf_by_link_budget(group, some, rules, best_db[-1])
        headroom_db = (plan.region.max_power_dbm - some.power_dbm) * driven
        sieve.add(snr_db, slowest, headroom_db, _duty(rules, sf, some), channels)
    return np.concatenate(best_db)


def _duty(rules: GroupPlan, sf: NDArray[Any], own: _Own) -> NDArray[np.float64]:
    """The share of the time on the air. A device waits 2 s for its receive windows."""
    airtime_s = rules.each_airtime_s(sf, own.payload_bytes)
    return airtime_s / np.maximum(own.period_s, airtime_s + 2)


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
        self, group: Devices, points: Any, power_dbm: NDArray[np.float64], rng: np.random.Generator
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
                margin_db = power_dbm[first : first + step, None] - noise_dbm(group.bandwidth_khz)
                rows[:] = margin_db + self._gain_db - loss_db
                rows[rows < _NO_SIGNAL_DB] = _NO_SIGNAL_DB
            if propagation.shadowing_db:
                rows += next(shadows_db)
            yield rows

    def range_m(self, devices: pd.DataFrame) -> dict[int, float]:
        """By SF, how far the first group's median power reaches a median gateway at nominal SNR."""
        if self._fixed or self._own:
            return {}
        name, group = next(iter(self._settings.device_groups().items()))
        distance_m = np.geomspace(1, 1e7, 701)
        zero, height_m = np.zeros(1), np.median(self._sites[2], keepdims=True)
        links = Links(distance_m, distance_m, zero, zero, zero, height_m, self._frequency_mhz)
        powers_dbm = (
            devices["power_dbm"][devices["group"] == name] if group.file else [group.power_dbm]
        )
        margin_db = np.median(powers_dbm) - noise_dbm(group.bandwidth_khz)
        lacking_db = self._loss_db(links) - margin_db - np.median(self._gain_db)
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


def _first_sf(
    group: Devices, own: _Own, rules: GroupPlan, best_db: NDArray[np.float64]
) -> NDArray[Any]:
    if (group.initial_sf if group.sf == "adr" else group.sf) == "link_budget":
        by_rule = _sf_by_link_budget(group, own, rules, best_db)
    else:
        by_rule = rules.slowest_sf(own.payload_bytes)
    return np.where(np.isnan(own.sf), by_rule, own.sf).astype(np.int64)


def _sf_by_link_budget(
    group: Devices, own: _Own, rules: GroupPlan, best_db: NDArray[np.float64]
) -> NDArray[Any]:
    chosen = rules.slowest_sf(own.payload_bytes)
    for sf in sorted(rules.airtimes_s, reverse=True):
        chosen[(best_db >= NOMINAL_SNR_DB[sf] + group.link_margin_db) & (sf < chosen)] = sf
    return chosen


def _check_load(load: float) -> None:
    """The work grows with the square of the frames on the air, so a slip here would never end."""
    if load > MAX_LOAD_ERLANG:
        raise ValueError(
            f"count and period_s put {load:,.0f} frames on the air at once; "
            f"the limit is {MAX_LOAD_ERLANG:,}"
        )
