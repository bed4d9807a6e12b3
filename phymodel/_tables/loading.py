"""Read a table on first use, and say what it holds."""

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._checks import Floats
from phymodel._format import Contents, read_table
from phymodel._interferers import Collisions, Columns, Records
from phymodel._lookup.chances import one_chance, stage_chances
from phymodel._lookup.layout import Arrays, pack
from phymodel._lookup.overlaps import packed_overlaps
from phymodel._lookup.stages import WHOLE, plain_model
from phymodel._transmissions import Transmission, as_wanted, noise_dbm, signals_meeting
from phymodel._wanted import Wanted

SHIPPED_PATH = Path(__file__).parents[1] / "data" / "fer.parquet"
SYNCHRONISATION_PATH = SHIPPED_PATH.with_name("synchronisation.parquet")
_MODELS = (plain_model(coherent=False), plain_model(coherent=True))


class _Loaded(NamedTuple):
    arrays: Arrays
    info: dict[str, Any]


class TableFile:
    """What all lookups share."""

    def __init__(self, source: Path | bytes) -> None:
        self._source = source

    @functools.cached_property
    def _loaded(self) -> _Loaded:
        contents, identity = read_current(self._source)
        return _Loaded(pack(contents), {"identity": identity, **_summary(contents)})

    @property
    def identity(self) -> str:
        """A hash of the tables' numbers: equal identities give equal results."""
        return self._loaded.info["identity"]

    @property
    def info(self) -> dict[str, Any]:
        """The format version, method, parameters, seed and axes."""
        return copy.deepcopy(self._loaded.info)

    def _loss(
        self, wanted: Wanted, snr_db: ArrayLike, phase_std_rad: ArrayLike, interferers: bytes
    ) -> Any:
        """The chance of losing each wanted frame under the same `packed` interferers."""
        if wanted.is_plain(snr_db, phase_std_rad):
            arrays, model = self._loaded.arrays, _MODELS[wanted.coherent]
            rate = one_chance.run(arrays, model, wanted.record, snr_db, phase_std_rad, interferers)
            if not math.isnan(rate):
                return rate
        collisions, shape = Collisions.from_packed(wanted.at(snr_db, phase_std_rad), interferers)
        rates = self._collide(collisions, wanted.receiver, np.ones(math.prod(shape)))
        return rates.reshape(shape) if shape else float(rates[0])

    def _loss_on_air(
        self,
        wanted: Transmission,
        others: Iterable[Transmission],
        noise_figure_db: Any,
        receiver: str,
        phase_std_rad: float,
        decoded: bool,
    ) -> float:
        check.is_coherent(receiver)
        if not check.is_plain(noise_figure_db, 0, 100):
            noise_figure_db = check.within("noise_figure_db", noise_figure_db, 0, 100)
        signal, frame = as_wanted(wanted, receiver, decoded)
        met = packed_overlaps([signal, *signals_meeting(wanted, others)], frame.n_symbols)
        snr_db = wanted.rssi_dbm - noise_dbm(wanted.bandwidth_hz, noise_figure_db)
        return self._loss(frame, snr_db, phase_std_rad, met)

    def _collide(
        self, collisions: Collisions, receiver: str, stop_above: Floats, strict: bool = True
    ) -> Floats:
        """Each frame's chance of loss. Off the table that is an error, or if not `strict`, NaN."""
        return self._judge(_MODELS[receiver == "coherent"], WHOLE, collisions, stop_above, strict)

    def _judge(
        self, model: Records, stage: int, collisions: Collisions, stop_above: Floats, strict: bool
    ) -> Floats:
        rates = stage_chances(self._loaded.arrays, model, stage, collisions, stop_above)
        if strict and math.isnan(rates.sum()):
            frame = collisions.frames[np.isnan(rates).argmax()]
            point = f"sf={frame['sf']}, snr_db={frame['snr_db']:g}"
            receiver = check.RECEIVERS[int(model["coherent"][0])]
            self._refuse(f"a {receiver} frame at {point} with its interferers")
        return rates

    def _covered(self, results: Floats, receiver: str, arguments: Columns) -> Any:
        """The results, with a scalar as a `float`. A NaN is refused, by its point."""
        if np.isnan(results).any():
            first = np.isnan(results).argmax()
            values = (np.broadcast_to(one, results.shape).flat[first] for one in arguments.values())
            point = ", ".join(f"{k}={v:g}" for k, v in zip(arguments, values, strict=True))
            self._refuse(f"receiver={receiver}, {point.replace('=nan', '=None')}")
        return results if results.ndim else float(results)

    def _refuse(self, point: str) -> NoReturn:
        axes = self._loaded.info["axes"]
        held = "; ".join(f"{name} {_extent(nodes)}" for name, nodes in axes.items())
        raise ValueError(f"these tables do not cover {point}. They hold: {held}")


def read_current(source: Path | bytes) -> tuple[Contents, str]:
    """As `read_table`, with the shipped grids on finding frames, which every table shares."""
    contents, identity = read_table(source)
    if not any(grid.axes.interferer == "data" for grid in contents.grids):
        name = "the given data" if isinstance(source, bytes) else source
        raise ValueError(f"{name} holds no error rates: `lut build` did not write this file")
    if contents.format_version == 1:
        contents = _with_severities(contents)
    grids = contents.grids + synchronisation().grids
    return dataclasses.replace(contents, grids=grids), identity


@functools.cache
def synchronisation() -> Contents:
    return read_table(SYNCHRONISATION_PATH)[0]


def _with_severities(contents: Contents) -> Contents:
    """Version 1 has none, so it borrows those of the shipped tables."""
    shipped, shipped_identity = read_table(SHIPPED_PATH)
    held = {(grid.axes.sf, grid.axes.receiver) for grid in contents.grids}
    borrowed = tuple(
        grid
        for grid in shipped.grids
        if grid.axes.is_severity and (grid.axes.sf, grid.axes.receiver) in held
    )
    note = {"severities": f"borrowed from the shipped tables {shipped_identity}"}
    grids, provenance = contents.grids + borrowed, contents.provenance | note
    return dataclasses.replace(contents, grids=grids, provenance=provenance)


def _summary(contents: Contents) -> dict[str, Any]:
    """The description, with the axes of the same-SF grids in place of the list of all grids."""
    description = contents.description()
    grids = description.pop("grids")
    main = [g for g in grids if g["interferer"] == "data" and g["interferer_sf"] == g["sf"]]

    fullest = min(main, key=lambda grid: grid["receiver"] != "coherent")
    axes = {name: list(dict.fromkeys(grid[name] for grid in main)) for name in ("sf", "receiver")}
    axes |= {
        name: list(fullest[name])
        for name in ("phase_std_rad", "lambda_cfo", "n_interfered", "sir_db")
    }
    axes |= {f"snr_db at SF{grid['sf']}": list(grid["snr_db"]) for grid in main}
    return {**description, "rows": sum(grid.hazard.size for grid in contents.grids), "axes": axes}


def _extent(nodes: list[Any]) -> str:
    short = len(nodes) <= 7 or None in nodes
    return ", ".join(map(str, nodes)) if short else f"{nodes[0]:g} to {nodes[-1]:g}"
