"""Read the parts of a table that are used, and say what it holds."""

import copy
import functools
import math
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phymodel import _checks as check
from phymodel._checks import Floats
from phymodel._format import Contents, Grid, StoredTable, describe
from phymodel._interferers import Collisions, Columns, Records
from phymodel._lookup.layout import Arrays, Packing
from phymodel._lookup.on_demand import one_chance, stage_chances
from phymodel._lookup.overlaps import packed_overlaps
from phymodel._lookup.stages import PREAMBLE, WHOLE, plain_model
from phymodel._transmissions import Transmission, as_wanted, noise_dbm, signals_meeting
from phymodel._wanted import Wanted

SHIPPED_PATH = Path(__file__).parents[1] / "data" / "fer.parquet"
SYNCHRONISATION_PATH = SHIPPED_PATH.with_name("synchronisation.parquet")
_MODELS = (plain_model(coherent=False), plain_model(coherent=True))


class _Loaded:
    """A table as the kernels' `arrays`, with the shipped grids on finding frames, which all share.

    Grids are decoded as they are needed. Until then a lookup in one gives NaN, as off the table.
    """

    def __init__(self, source: Path | bytes) -> None:
        self.stored = stored = StoredTable(source)
        if not any(axes.interferer == "data" for axes in stored.grids):
            raise ValueError(
                f"{stored.name} holds no error rates: `lut build` did not write this file"
            )
        self.provenance = stored.provenance
        self._parts = [(stored, number) for number in range(len(stored.grids))]
        if stored.format_version == 1:
            self._borrow_severities()
        self._parts += [(synchronisation(), n) for n in range(len(synchronisation().grids))]
        self.grids = [table.grids[number] for table, number in self._parts]
        self._packing, self._lock = Packing(self.grids, stored.calibration), threading.Lock()
        self.arrays = self._packing.arrays
        self._highest_phases: dict[tuple[str, int], float] = {}

    def covering(self, receiver: str, sfs: Iterable[int], phase_std_rad: float = 0.0) -> Arrays:
        """The arrays, once they hold this receiver at these SFs and up to this phase error."""
        for sf in sfs:
            if not phase_std_rad <= self._highest_phases.get((receiver, sf), -1):
                with self._lock:
                    self._highest_phases[receiver, sf] = self._decode(receiver, sf, phase_std_rad)
        return self.arrays

    def contents(self) -> Contents:
        grids = (Grid(table.grids[n], table.hazards(n)) for table, n in self._parts)
        stored = self.stored
        return Contents(tuple(grids), stored.calibration, self.provenance, stored.format_version)

    def _decode(self, receiver: str, sf: int, phase_std_rad: float) -> float:
        """Give the phase error up to which they then hold all that the table does."""
        highest = self._highest_phases.get((receiver, sf), -1.0)
        if phase_std_rad <= highest:  # Another thread came first.
            return highest
        highest = math.inf
        for place, (axes, (table, number)) in enumerate(zip(self.grids, self._parts, strict=True)):
            if (axes.receiver, axes.sf) == (receiver, sf):
                self._packing.add(place, hazard := table.hazards(number, phase_std_rad))
                if len(hazard) < len(axes.phase_std_rad):
                    highest = min(highest, axes.phase_std_rad[len(hazard) - 1])
        return highest

    def _borrow_severities(self) -> None:
        """Version 1 has none, so it takes those of the shipped tables."""
        shipped, held = StoredTable(SHIPPED_PATH), {(a.sf, a.receiver) for a in self.stored.grids}
        self._parts += [
            (shipped, number)
            for number, axes in enumerate(shipped.grids)
            if axes.is_severity and (axes.sf, axes.receiver) in held
        ]
        note = f"borrowed from the shipped tables {shipped.identity}"
        self.provenance = self.provenance | {"severities": note}


class TableFile:
    """What all lookups share."""

    def __init__(self, source: Path | bytes) -> None:
        self._source = source

    @functools.cached_property
    def _loaded(self) -> _Loaded:
        return _Loaded(self._source)

    @property
    def identity(self) -> str:
        """A hash of the tables' numbers: equal identities give equal results."""
        return self._loaded.stored.identity

    @property
    def info(self) -> dict[str, Any]:
        """The format version, method, parameters, seed and axes."""
        return {"identity": self.identity, **copy.deepcopy(_summary(self._loaded))}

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
        receiver, frames = check.RECEIVERS[int(model["coherent"][0])], collisions.frames
        # The grids on finding frames are filed under the non-coherent receiver.
        judge = check.RECEIVERS[0] if stage == PREAMBLE else receiver
        arrays = self._covering(judge, frames["sf"], frames["phase_std_rad"])
        rates = stage_chances(arrays, model, stage, collisions, stop_above)
        if strict and math.isnan(rates.sum()):
            frame = collisions.frames[np.isnan(rates).argmax()]
            point = f"sf={frame['sf']}, snr_db={frame['snr_db']:g}"
            self._refuse(f"a {receiver} frame at {point} with its interferers")
        return rates

    def _covering(self, receiver: str, sfs: NDArray[Any], phases_rad: Floats) -> Arrays:
        """The arrays for lookups at these SFs and phase errors."""
        if not sfs.size:
            return self._loaded.arrays
        used = range(int(sfs.min()), int(sfs.max()) + 1)
        return self._loaded.covering(receiver, used, float(phases_rad.max(initial=0)))

    def _covered(self, results: Floats, receiver: str, arguments: Columns) -> Any:
        """The results, with a scalar as a `float`. A NaN is refused, by its point."""
        if np.isnan(results).any():
            first = np.isnan(results).argmax()
            values = (np.broadcast_to(one, results.shape).flat[first] for one in arguments.values())
            point = ", ".join(f"{k}={v:g}" for k, v in zip(arguments, values, strict=True))
            self._refuse(f"receiver={receiver}, {point.replace('=nan', '=None')}")
        return results if results.ndim else float(results)

    def _refuse(self, point: str) -> NoReturn:
        axes = self.info["axes"]
        held = "; ".join(f"{name} {_extent(nodes)}" for name, nodes in axes.items())
        raise ValueError(f"these tables do not cover {point}. They hold: {held}")


def read_current(source: Path | bytes) -> tuple[Contents, str]:
    """As `read_table`, with all that lookups add to a table."""
    loaded = _Loaded(source)
    return loaded.contents(), loaded.stored.identity


@functools.cache
def synchronisation() -> StoredTable:
    return StoredTable(SYNCHRONISATION_PATH)


def _summary(loaded: _Loaded) -> dict[str, Any]:
    """The description, with the axes of the same-SF grids in place of the list of all grids."""
    stored = loaded.stored
    description = describe(
        loaded.grids, stored.calibration, loaded.provenance, stored.format_version
    )
    grids = description.pop("grids")
    main = [g for g in grids if g["interferer"] == "data" and g["interferer_sf"] == g["sf"]]

    fullest = min(main, key=lambda grid: grid["receiver"] != "coherent")
    axes = {name: list(dict.fromkeys(grid[name] for grid in main)) for name in ("sf", "receiver")}
    axes |= {
        name: list(fullest[name])
        for name in ("phase_std_rad", "lambda_cfo", "n_interfered", "sir_db")
    }
    axes |= {f"snr_db at SF{grid['sf']}": list(grid["snr_db"]) for grid in main}
    return {**description, "rows": sum(math.prod(one.shape) for one in loaded.grids), "axes": axes}


def _extent(nodes: list[Any]) -> str:
    short = len(nodes) <= 7 or None in nodes
    return ", ".join(map(str, nodes)) if short else f"{nodes[0]:g} to {nodes[-1]:g}"
