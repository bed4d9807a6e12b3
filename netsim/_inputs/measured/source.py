"""The links that `netsim fit` measured, as a source of a scenario's links.

The gateways and devices are lists like those of any scenario, but with no positions. A value that
was measured gives way to a key that the scenario sets, which a value in a user's list does not.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._inputs.files.tables import some_of
from netsim._inputs.lists import Lists, read_list
from netsim._inputs.measured.network import Network, read_network
from netsim._inputs.named_files import Files
from netsim._inputs.plan import RadioPlan
from netsim._inputs.positions import Request, Roster, named_sites
from netsim._inputs.schema import COORDINATES, Settings
from netsim._inputs.sources import LinkSource
from netsim._note import Note, Rank

_MERGED = {
    "helium": "Helium's log lists only some hotspots, so the fit merged them all into one gateway.",
    "gateway": "The log named no gateways, so the fit merged them all into one.",
}
"""Why a fit merged all gateways into one, by the name that it gives to that one."""


class MeasuredLinks(LinkSource):
    """The links of a fitted network, for `propagation.model = "measured"`."""

    has_places = False
    reported_snr = True
    has_own_spread = True
    supplied_keys = ("count", "sf", "payload_bytes", "period_s")
    devices_are = "measured"

    def __init__(self, settings: Settings, files: Files) -> None:
        if settings.propagation.file is None:
            raise ValueError("the model measured needs propagation.file, which netsim fit writes")
        super().__init__(settings, files)
        self._path = settings.propagation.file

    @property
    def network(self) -> Network:
        return read_network(self._path, self._files[self._path])

    def lists(self, plan: RadioPlan) -> Lists:
        gateways: dict[str | None, Roster] = {None: self._gateways()}
        return gateways | {name: self._devices(plan, name) for name in plan.groups}

    def counts(self, lists: Lists) -> dict[str, int]:
        """Count the devices. `devices.count` is shared among the groups as the measured
        ones are."""
        settings, groups = self._settings, self._settings.device_groups()
        sizes = np.array([len(lists[name].names) for name in groups])
        if "count" in settings.devices.model_fields_set:
            # Rounding the running total keeps the sum exact.
            ends = np.round(sizes.cumsum() / sizes.sum() * settings.devices.count)
            sizes = np.diff(ends, prepend=0)
        own = {
            name: group.count
            for name, group in settings.groups.items()
            if "count" in group.model_fields_set
        }
        return {
            name: round(group.growth * own.get(name, size))
            for (name, group), size in zip(groups.items(), sizes.tolist(), strict=True)
        }

    def channels_mhz(self) -> dict[str, list[float]]:
        return {name: self.shares(name).columns.tolist() for name in self._settings.device_groups()}

    def unused_keys(self) -> dict[str, str]:
        placing = ("placement", "centre", "radius_m", "inner_radius_m")
        return {f"devices.{key}": "on measured devices" for key in placing}

    def notes(self, counts: dict[str, int]) -> Iterator[Note]:
        yield from (Note(text, Rank.LIMIT) for text in self.network.limits)
        for name in self.network.links["gateway"].unique():
            if name in _MERGED:
                text = f"{_MERGED[name]} Several real ones can carry more load than that one."
                yield Note(text, Rank.LIMIT)
        yield Note(
            "The links are fitted to a log. Losses that neither noise nor the log's own traffic "
            "explains, such as outages, are lost_unexplained; no receiver or load changes them."
        )
        yield from self._key_notes(counts)

    def members(self, name: str) -> NDArray[np.bool_]:
        """Tell which of the network's devices are in a group. With no groups, all are."""
        return (self.network.devices["group"] == name).to_numpy() | (not self._settings.groups)

    def shares(self, name: str) -> pd.DataFrame:
        """Return `Network.shares` for a group's devices, on just the channels that some of them
        use.

        A device has no shares if the scenario sets the channels, or another bandwidth than it had.
        """
        group, own = self._settings.device_groups()[name], self.members(name)
        as_logged = (self.network.devices["bandwidth_khz"] == group.bandwidth_khz).to_numpy()
        holds = as_logged & (not (group.channels_mhz or self._settings.radio.channels_mhz))
        table = self.network.shares[own].mul(holds[own], axis=0)
        return table.loc[:, (table > 0).any()]

    def _key_notes(self, counts: dict[str, int]) -> Iterator[Note]:
        """Yield notes on the keys that do less in a fitted network than their names suggest."""
        settings, devices = self._settings, self.network.devices
        has_copies = any(count > self.members(name).sum() for name, count in counts.items())
        if settings.propagation.shadowing_db and not has_copies:
            yield Note(
                "propagation.shadowing_db acts only on added devices, since the measured ones have "
                "their shadowing in their links."
            )
        sites = settings.gateways.sites or ()
        if settings.gateways.file or any(key in COORDINATES for site in sites for key in site):
            key = "gateways.file" if settings.gateways.file else "gateways.sites"
            yield Note(f"{key}: positions have no effect on measured links.")
        has_shares = (self.network.shares > 0).any(axis=1).to_numpy()
        for name, group in settings.device_groups().items():
            others = (devices["bandwidth_khz"] != group.bandwidth_khz).to_numpy()
            is_set = group.channels_mhz or settings.radio.channels_mhz
            if not is_set and (others & has_shares & self.members(name)).any():
                yield Note(
                    f"{settings.key_of(name, 'bandwidth_khz')} is not what the log had, so the "
                    "logged channels do not hold. To choose others, set radio.channels_mhz."
                )

    def _gateways(self) -> Roster:
        """List the gateways that the scenario's `file` or `sites` name, or else all of
        the log's."""
        settings, known = self._settings, self.network.links["gateway"].unique()
        if settings.gateways.file and (placed := read_list(settings, self._files, None)):
            gateways = placed.without_positions()
        else:
            sites = settings.gateways.sites or [{"name": name} for name in known]
            if not all(isinstance(site.get("name"), str) for site in sites):
                raise ValueError("gateways.sites: each measured gateway needs its name, in quotes")
            gateways = named_sites(sites, Request("gateways", settings.radio.region))
        if new := sorted(set(gateways.names) - set(known)):
            raise ValueError(
                f"{gateways.source}: the log has no gateway {new[0]!r:.80}, and cannot tell the "
                f"links to a new one; its gateways are {some_of(sorted(known))}"
            )
        if len(set(gateways.names)) < len(gateways.names):
            raise ValueError(f"{gateways.source} lists a measured gateway twice")
        return gateways

    def _devices(self, plan: RadioPlan, name: str) -> Roster:
        """List a group's devices, each with its measured values of the keys that the scenario
        leaves.
        """
        group, devices = self._settings.device_groups()[name], self.network.devices
        table = devices[self.members(name)]
        if group.file is not None:
            raise ValueError(
                f"{self._settings.key_of(name, 'file')}: a log cannot tell the links of new "
                "places; devices.count adds devices like the measured ones"
            )
        if table.empty:
            raise ValueError(
                f"{self._path} has no group {name!r}, and a log cannot tell the links of new "
                f"places; its groups are {some_of(devices['group'].unique())}"
            )
        given, notes = group.model_fields_set, []
        own = table[[key for key in ("payload_bytes", "period_s") if key not in given]]
        if group.sf != "link_budget":
            is_fixed = "sf" in given and group.sf != "adr"
            wanted = np.full(len(table), group.sf) if is_fixed else table["sf"].to_numpy()
            payloads = own.get("payload_bytes", np.full(len(table), group.payload_bytes))
            # An SF is lowered until the payload fits. Where none fits, `slowest` is 0.
            slowest = plan.groups[name].slowest_sf(np.asarray(payloads))
            if not (group.sf == "adr" and "initial_sf" in given):
                own = own.assign(sf=np.where(slowest > 0, np.minimum(wanted, slowest), wanted))
            if faster := ((slowest > 0) & (slowest < np.minimum(wanted, group.max_sf))).sum():
                notes.append(
                    f"{faster:,} of {name} use a faster SF than asked, to fit their payload."
                )
        rows = own.to_dict("records") or [{}] * len(table)
        references, names = ["a device"] * len(table), table["device"].tolist()
        return Roster(self._path, references, names, rows, tuple(notes))
