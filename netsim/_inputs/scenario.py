"""A checked scenario, with the contents of the files that it names."""

import copy
import functools
import hashlib
import itertools
import math
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import phymodel
from netsim._inputs import keys
from netsim._inputs.consistency import check_sizes, check_values
from netsim._inputs.positions import Positions, listed_positions, parse_positions
from netsim._inputs.schema import FORMAT_VERSION, Settings
from netsim._inputs.text import decode, read_bytes
from netsim._lorawan.currents import Currents
from netsim._lorawan.plan import make_plan

MAX_POINTS = 10_000
_SCENARIO_LIMIT_MB = 2
_FILE_LIMITS_MB = {"file": 200, "tables": 1000}


class Scenario:
    """What to simulate. It never changes: `replace` gives a new one.

    `values` are the tables of a scenario file, or dotted keys such as "devices.count". The files
    that they name, relative to `folder`, are read at once and travel with the scenario.
    `scenario["devices.count"]` reads a key.
    """

    def __init__(
        self,
        values: Mapping[str, Any] | None = None,
        *,
        folder: str | os.PathLike[str] = ".",
        name: str = "scenario",
    ) -> None:
        self.name = name
        self._folder = Path(folder).absolute()
        self._files: dict[str, bytes] = {}
        with self._named_errors():
            _check_version(values or {})
            self._adopt(keys.flatten(values or {}))

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """A copy with other values, such as `{"devices.count": 500}`. None restores a default."""
        other = copy.copy(self)
        with self._named_errors():
            other._adopt(self._given | keys.flatten(overrides))
        return other

    def to_dict(self) -> dict[str, Any]:
        """Every key with its value, defaults included, as nested tables."""
        tables = self._settings.model_dump(exclude_none=True, exclude={"groups"})
        groups = {key: value for key, value in self._given.items() if key.startswith("groups.")}
        return copy.deepcopy(keys.nest(keys.flatten(tables) | groups | self._axes))

    def __getitem__(self, key: str) -> Any:
        key = keys.known_key(key)
        flat = keys.flatten(self.to_dict())
        if key not in flat and key.startswith("groups."):
            return getattr(self._settings.device_groups()[key.split(".")[1]], keys.leaf(key), 1.0)
        return flat.get(key)

    def __repr__(self) -> str:
        return f"Scenario({self._given!r})"

    # The rest is for netsim's own modules.

    def _adopt(self, given: dict[str, Any]) -> None:
        self._given = {key: value for key, value in given.items() if value is not None}
        self._axes = {k: v for k, v in self._given.items() if keys.is_axis(k, v)}
        _check_axes(self._axes)
        first = self._given | {key: values[0] for key, values in self._axes.items()}
        _check_version(first)
        self._settings = settings = keys.validated(Settings, keys.nest(first))
        self._files = dict(self._read_files())
        check_values(settings)
        Currents.of(settings.energy)
        self._plan = make_plan(settings)
        check_sizes(settings, self._counts(), self._gateway_count())
        self._tables()

    def _points(self) -> Iterator[tuple[dict[str, Any], Self]]:
        """Each combination of the listed values, with its scenario."""
        for values in itertools.product(*self._axes.values()):
            point = dict(zip(self._axes, values, strict=True))
            yield point, self.replace(point)

    def _counts(self) -> dict[str, int]:
        """The devices of each group."""
        counts = {}
        for name, group in self._settings.device_groups().items():
            listed = self._device_positions(name)
            counts[name] = len(listed.names) if listed else group.count
        return counts

    def _gateway_count(self) -> int:
        listed = self._gateway_positions()
        return len(listed.names) if listed else self._settings.gateways.count

    def _gateway_positions(self) -> Positions | None:
        gateways = self._settings.gateways
        if gateways.file is not None:
            data = self._files[gateways.file]
            return parse_positions(gateways.file, data, gateways.encoding, gateways.crs, True)
        return listed_positions(gateways.sites, gateways.crs) if gateways.sites else None

    def _device_positions(self, name: str) -> Positions | None:
        group = self._settings.device_groups()[name]
        if group.file is None:
            return None
        return parse_positions(
            group.file, self._files[group.file], group.encoding, group.crs, False
        )

    def _tables(self) -> phymodel.Tables:
        path = self._settings.reception.tables
        try:
            return phymodel.load_tables() if path is None else _own_tables(self._files[path])
        except ValueError as error:
            raise ValueError(f"reception.tables: {path}: {error}") from None

    def _file_hashes(self) -> dict[str, str]:
        return {path: _sha256(data) for path, data in self._files.items()}

    def _read_files(self) -> Iterator[tuple[str, bytes]]:
        for key, value in self._given.items():
            if (limit_mb := _FILE_LIMITS_MB.get(keys.leaf(key))) is None:
                continue
            for written in self._axes.get(key, [value]):
                if not isinstance(written, str):
                    raise ValueError(f"{key} must be a path, got {written!r}")
                # Backslashes are read as a Windows user means them.
                path = self._folder / Path(written.replace("\\", "/")).expanduser()
                try:
                    yield written, self._files.get(written) or read_bytes(path, limit_mb)
                except OSError as error:
                    raise ValueError(f"{key}: cannot read {path}: {error.strerror}") from None

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None


def load_scenario(
    path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a TOML scenario, and replace any keys, as in `{"devices.count": 500}`."""
    path = Path(path)
    data = read_bytes(path, _SCENARIO_LIMIT_MB)
    try:
        tables = tomllib.loads(decode(data)[0])
        _check_version(tables)
        values = keys.flatten(tables) | keys.flatten(overrides or {})
    except RecursionError:
        raise ValueError(f"{path.name}: it is nested too deeply to be a scenario") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path.name}: it is not valid TOML: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    return Scenario(values, folder=path.parent, name=path.name)


def _check_version(values: Mapping[str, Any]) -> None:
    version = values.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise ValueError(
            f"format_version is {version}, and this netsim reads up to {FORMAT_VERSION}; upgrade it"
        )


def _check_axes(axes: dict[str, list[Any]]) -> None:
    points = math.prod(map(len, axes.values()))
    if points > MAX_POINTS:
        raise ValueError(f"the lists make {points:,} combinations; the limit is {MAX_POINTS:,}")
    for key, values in axes.items():
        if key in ("seed", "format_version"):
            raise ValueError(f"{key} must be one number; for several seeds pass --seeds")
        if not values or any(value is None or keys.is_axis(key, value) for value in values):
            raise ValueError(f"{key} must be a value or a list of values, got {values!r:.80}")
        if any(value in values[:place] for place, value in enumerate(values)):
            raise ValueError(f"{key} lists a value twice")


@functools.lru_cache(maxsize=4)
def _own_tables(data: bytes) -> phymodel.Tables:
    return phymodel.load_tables(data)


@functools.lru_cache(maxsize=16)
def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
