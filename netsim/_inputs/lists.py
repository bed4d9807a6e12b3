"""A scenario's lists of gateways and devices, read as its keys say and checked against them."""

import functools
from collections.abc import Mapping

from netsim._inputs.files.tables import some_of
from netsim._inputs.named_files import Files, sidecars_of
from netsim._inputs.plan import RadioPlan, check_device
from netsim._inputs.positions import Positions, Request, Roster, listed_positions, parse_positions
from netsim._inputs.rates import check_bandwidth
from netsim._inputs.schema import Gateways, Settings

Lists = Mapping[str | None, Roster]
"""The lists of devices by their groups' names, and the list of gateways under None."""


def read_lists(settings: Settings, files: Files) -> dict[str | None, Positions]:
    """Read all of a scenario's lists, which must be all in degrees or all in metres.

    A list that has both gives its metres if another list has nothing else.
    """
    groups = [name for name, group in settings.device_groups().items() if group.file is not None]
    lists = {}
    for name in (None, *groups):
        if listed := read_list(settings, files, name):
            lists[name] = listed
    if flat := next((listed for listed in lists.values() if not listed.in_degrees), None):
        for name in [name for name, listed in lists.items() if listed.in_degrees]:
            lists[name] = read_list(settings, files, name, prefers_metres=True) or lists[name]
            if lists[name].in_degrees:
                raise ValueError(
                    f"{lists[name].source} is in degrees and {flat.source} is in metres; "
                    "give both in one unit, or name the crs of those metres"
                )
    return lists


def read_list(
    settings: Settings, files: Files, group: str | None, prefers_metres: bool = False
) -> Positions | None:
    """Read a group's list, or the gateways' if `group` is None. Return None if there is no list."""
    table = settings.gateways if group is None else settings.device_groups()[group]
    sites = table.sites if isinstance(table, Gateways) else None
    section = f"groups.{group}" if settings.groups else "devices"
    request = Request(
        "gateways" if group is None else section,
        settings.radio.region,
        **table.model_dump(include={"encoding", "crs", "sheet", "skip_unplaced"}),
        columns=tuple((table.columns or {}).items()),
        prefers_metres=prefers_metres,
        within=None if table.within is None else tuple(table.within.items()),
    )
    if (path := table.file) is not None:
        return parse_positions(path, files[path], request, sidecars_of(path, files))
    return listed_positions(sites, request._replace(columns=())) if sites else None


@functools.lru_cache(maxsize=32)
def without(listed: Roster | None, names: tuple[str, ...]) -> Roster:
    """Return the list of gateways less those with these names, as `gateways.without` asks."""
    if listed is None:
        raise ValueError("gateways.without needs a list of gateways with names")
    if unknown := [name for name in names if name not in listed.names]:
        raise ValueError(
            f"gateways.without: {listed.source} has no gateway {unknown[0]!r:.80}; "
            f"its names are {some_of(filter(None, listed.names)) or 'all empty'}"
        )
    kept = [row for row, name in enumerate(listed.names) if name not in names]
    if not kept:
        raise ValueError("gateways.without leaves no gateway")
    return listed.only(kept)


def check_rows(settings: Settings, plan: RadioPlan, name: str, listed: Roster) -> None:
    """Check the settings that the listed devices of the group `name` have of their own.

    They must suit the region and the group's other keys, as the scenario's own values must.
    """
    group = settings.device_groups()[name]
    for row in listed.distinct_rows:
        own = listed.own[row]
        try:
            if own.get("period_s", group.period_s) < group.jitter_s:
                raise ValueError(
                    f"period_s must be at least {settings.key_of(name, 'jitter_s')}, "
                    f"{group.jitter_s:g}, got {own['period_s']:g}"
                )
            other = settings.key_of(name, "bandwidth_khz")
            check_bandwidth("sf", own.get("bandwidth_khz"), other, group.bandwidth_khz)
            check_device(settings, plan, name, own)
        except ValueError as error:
            raise ValueError(f"{listed.source}: {listed.label(row)}: {error}") from None
