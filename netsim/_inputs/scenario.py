"""The scenario that users hold, and its file."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from netsim._inputs import keys
from netsim._inputs.checked import Inputs, check_version
from netsim._inputs.files.text import decode, read_bytes
from netsim._inputs.files.toml import parse_toml
from netsim._renamed import keep_old_names
from netsim._types import PathLike

_SCENARIO_LIMIT_MB = 2
_PICKLE_VERSION = 2

keep_old_names()  # An old pickle names `Scenario` first, so this runs before it needs the others.


class Scenario:
    """A network to simulate: its devices, gateways, propagation and receivers.

    A scenario is checked when it is made, and its keys never change: `replace` gives a new one. The
    files that it names are read at once and travel with it, to workers and into pickles.
    `scenario["devices.count"]` reads a key.

    Args:
        values: The tables of a scenario file as nested dictionaries, dotted keys such as
            "devices.count", or a mix of both. A key's name has its unit, and every key has a
            default. A list of values makes an axis for `sweep` or `capacity`.
        folder: Where the relative paths among the values start.
        name: What errors and results call the scenario.

    Raises:
        ValueError: If a key is unknown, a value is out of its range or not allowed in the region,
            or a named file cannot be read. The message names the key.

    Source:
        docs/scenarios.md gives each key with its unit, default and range.

    Example:
        >>> import netsim
        >>> scenario = netsim.Scenario({"devices": {"count": 500}, "devices.sf": "DR3"})
        >>> scenario["devices.count"], scenario["devices.sf"], scenario["radio.region"]
        (500, 9, 'EU868')
        >>> netsim.Scenario({"devices.perod_s": 60})
        Traceback (most recent call last):
        ValueError: scenario: unknown key 'devices.perod_s'; did you mean devices.period_s?
    """

    __module__ = "netsim"  # Pickles name it so, wherever this file may move.

    def __init__(
        self,
        values: Mapping[str, Any] | None = None,
        *,
        folder: PathLike = ".",
        name: str = "scenario",
    ) -> None:
        self._inputs = Inputs(values or {}, folder, name)

    @property
    def name(self) -> str:
        """What errors and results call the scenario. `load_scenario` gives it its file's name."""
        return self._inputs.name

    @name.setter
    def name(self, name: str) -> None:
        self._inputs = copy.copy(self._inputs)
        self._inputs.name = name

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """Return a copy with other values for some keys, checked anew.

        A file that the scenario already names is not read again.

        Args:
            overrides: Dotted keys or nested tables, as in `{"devices.count": 500}`. A value of None
                restores the key's default. A table of `columns` adds to the one before it.

        Returns:
            The new scenario. This one stays as it is.

        Raises:
            ValueError: If the new scenario is not valid.

        Source:
            docs/scenarios.md gives each key with its unit, default and range.

        Example:
            >>> import netsim
            >>> small = netsim.Scenario({"devices.count": 50, "devices.period_s": 60})
            >>> small.replace({"devices.count": 500, "devices.period_s": None})
            Scenario({'devices.count': 500})
            >>> small["devices.count"]
            50
        """
        other = copy.copy(self)
        other._inputs = self._inputs.replace(overrides)
        return other

    def to_dict(self) -> dict[str, Any]:
        """Return the keys and their values as nested tables, with the defaults filled in.

        A key is left out if it has no one value: if it is not set, or if the region, a chip or a
        fitted network decides it. A group has only the keys that it sets itself.

        Returns:
            A new dictionary, laid out as a scenario's file is. An axis of a sweep is a list.

        Source:
            docs/scenarios.md gives each key with its unit, default and range.

        Example:
            >>> import netsim
            >>> tables = netsim.Scenario({"devices.count": [50, 500]}).to_dict()
            >>> tables["devices"]["count"], tables["devices"]["period_s"]
            ([50, 500], 600.0)
        """
        return self._inputs.to_dict()

    def __getitem__(self, key: str) -> Any:
        """Return the value of a dotted key, or None if `to_dict` leaves it out.

        A group's key gives what the group inherits, if it does not set the key itself. An unknown
        key raises a ValueError.
        """
        key = keys.known_key(key)
        table, _, name = key.rpartition(".")
        if table.endswith(".columns") and table != "groups.columns":  # That is a group's name.
            return (self[table] or {}).get(name)
        flat = keys.flatten(self.to_dict())
        if key not in flat and key.startswith("groups."):
            group = self._inputs.settings.device_groups()[table.removeprefix("groups.")]
            return 1.0 if name == "share" else getattr(group, name)
        return flat.get(key)

    def __repr__(self) -> str:
        return f"Scenario({self._inputs.given!r})"

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copy only a user's own attributes, since what was checked never changes."""
        other = memo[id(self)] = copy.copy(self)
        vars(other).update(copy.deepcopy(_own_attributes(vars(self)), memo))
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data for a pickle, as "Pickled scenarios" in docs/formats.md describes."""
        given, attributes = self._inputs.as_given(), _own_attributes(vars(self))
        return {"format_version": _PICKLE_VERSION, **given, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_inputs" in state or "_given" in state:
            state = _from_version_1(state)
        if state["format_version"] > _PICKLE_VERSION:
            raise ValueError(
                f"the pickled scenario has format version {state['format_version']}, and this "
                f"netsim reads up to {_PICKLE_VERSION}; upgrade it"
            )
        vars(self).update(state["attributes"], _inputs=Inputs.from_given(state))


def _own_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that a user or a subclass has set on a scenario."""
    return {name: value for name, value in attributes.items() if name != "_inputs"}


def _from_version_1(state: Mapping[str, Any]) -> dict[str, Any]:
    """Take what the user gave from a pickle of version 1, and leave its private objects."""
    if "_inputs" in state:
        old, attributes = vars(state["_inputs"]), _own_attributes(state)
    else:  # The first release kept everything in the scenario itself.
        old = {**state, "given": state["_given"]}
        private = ("_folder", "_files", "_given", "_axes", "_settings", "_plan")
        attributes = {name: value for name, value in state.items() if name not in private}
    return {
        "format_version": 1,
        "keys": old["given"],
        "name": old["name"],
        "folder": old["_folder"],
        "files": old["_files"],
        "source": None,
        "notes": old.get("notes", ()),
        "attributes": attributes,
    }


def inputs_of(scenario: Scenario) -> Inputs:
    """Return the checked contents of a user's scenario, and refuse anything that is no scenario."""
    if not isinstance(scenario, Scenario):
        raise TypeError(
            f"scenario must be a Scenario, as load_scenario gives, got {scenario!r:.80}"
        )
    return scenario._inputs


def load_scenario(path: PathLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a TOML file.

    The paths in it are relative to the file's folder, as are those in `overrides`.

    Args:
        path: The file, of at most 2 MB. `netsim init` writes one to start from.
        overrides: Dotted keys or nested tables that replace the file's, as `--set` does on the
            command line. A value of None restores the key's default.

    Returns:
        The checked `Scenario`, named after the file.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If it is not TOML, or not a valid scenario. The message names the file and the
            key.

    Source:
        docs/scenarios.md gives each key with its unit, default and range.

    Example:
        >>> import netsim
        >>> from pathlib import Path
        >>> _ = Path("cell.toml").write_text("devices = { count = 200, sf = 9 }")
        >>> netsim.load_scenario("cell.toml", {"devices.sf": 7})
        Scenario({'devices.count': 200, 'devices.sf': 7})
    """
    path = Path(path)
    data = read_bytes(path, _SCENARIO_LIMIT_MB)
    guessed = False
    try:
        text, guessed = decode(data)
        tables = parse_toml(text)
        check_version(tables)
        values = keys.overridden(keys.flatten(tables), keys.flatten(overrides or {}))
    except RecursionError:
        raise ValueError(f"{path.name}: it is nested too deeply to be a scenario") from None
    except ValueError as error:
        hint = ". The file is not Unicode: save it as UTF-8" if guessed else ""
        raise ValueError(f"{path.name}: {error}{hint}") from None
    scenario = Scenario(values, folder=path.parent, name=path.name)
    scenario._inputs.source = path.absolute()
    if not keys.flatten(tables):
        scenario._inputs.notes = (f"{path.name} is empty: it sets no key, so the defaults apply.",)
    elif guessed and not repr(tables).isascii():
        scenario._inputs.notes = (
            f"{path.name} is not Unicode. If its names look wrong, save it as UTF-8.",
        )
    return scenario
