"""Where a scenario's gateways stand and its devices gather. No seed changes this."""

import functools
import math
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.centre import centre_of
from netsim._inputs.checked import Inputs
from netsim._inputs.files.tables import some_of
from netsim._inputs.positions import Positions, in_space, on_earth, strays
from netsim._inputs.schema import Devices
from netsim._note import Note, Rank, the_devices
from netsim._types import Points
from netsim._world.identity import home_gateways, identities
from netsim._world.layout import Map, spread_evenly

MAP_CENTRE = "the map's centre"
"""The topic of the note that says where it lies."""

_CLUSTERED_DEVICES = 20_000  # A sample of so many devices is enough to find their clusters.
_KMEANS_STEPS = 30


class Siting:
    """The map of a scenario, and the places on it that no seed changes.

    The map is centred on the listed gateways, or else on the listed devices. A *stray* is a row
    that lies far from the others. It is simulated, but moves no centre.

    Attributes:
        map: The flat map, whose metres the other attributes are in.
        gateways: The gateways' places, of shape (gateways, 2).
        gateway_keys: The keys of their random draws: `identities` if they are listed, and else
            their numbers.
        centre: The mean of the gateways' places. A group's disc lies around it, unless the key
            `centre` pins the disc elsewhere.
    """

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._groups = inputs, inputs.settings.device_groups()
        self._listed_gateways = inputs.gateway_positions()
        devices = [listed for name in self._groups if (listed := inputs.device_positions(name))]
        self._device_lists = list(dict.fromkeys(devices))
        self._centring_lists = (
            (self._listed_gateways,) if self._listed_gateways else tuple(self._device_lists)
        )
        self.map, points, self._strays = _mapped(self._centring_lists)
        self._inliers = points[~self._strays]
        self.gateways = points if self._listed_gateways else self._default_gateways()
        listed = self._listed_gateways
        self.gateway_keys = identities(listed) if listed else np.arange(len(self.gateways))
        sites = self._inliers if self._listed_gateways else self.gateways
        self.centre = np.array([side.mean() for side in sites.T])

    def place(self, name: str, offsets_m: Points, keys: NDArray[np.int64]) -> Points:
        """The places of a group's devices, at `offsets_m` from its centre or their gateways."""
        if self._groups[name].placement == "around_gateways":
            return self.gateways[home_gateways(keys, self.gateway_keys)] + offsets_m
        pinned = centre_of(self._inputs.settings, name)
        return self.map.around(pinned, offsets_m) if pinned else self.centre + offsets_m

    def anchors(self) -> dict[str, frozenset[tuple[float, ...]]]:
        """The places that each group lies around, for the groups that follow the gateways.

        They are rounded to about 0.1 m, and in degrees where possible. So a sweep can compare them
        between its points, whose maps may differ, to see whether the devices have moved.
        """
        anchors = {}
        for name, group in self._following_groups().items():
            at = self.map.columns(self.centre[None] if group.placement == "disc" else self.gateways)
            sides = ("longitude", "latitude") if self.map.centre_deg else ("x_m", "y_m")
            places = np.column_stack([at[side] for side in sides])
            anchors[name] = frozenset(map(tuple, places.round(6 if self.map.centre_deg else 1)))
        return anchors

    def following_notes(self) -> Iterator[Note]:
        """The notes that another list of gateways would move the devices too.

        A user who compares two runs needs to know that, and neither run can see the other.
        """
        if not self._listed_gateways or len(self.gateways) < 2:
            return
        placements = {name: group.placement for name, group in self._following_groups().items()}
        if discs := [name for name in placements if placements[name] == "disc"]:
            yield Note(
                f"Another list of gateways would move {self._named(discs)}, whose disc lies around "
                "the gateways' centre. To compare lists, pin it: "
                f"centre = {self._centre_as_toml()}.",
                Rank.DETAIL,
            )
        if others := [name for name in placements if name not in discs]:
            yield Note(
                f"Another list of gateways would move {self._named(others)}, whose placement is "
                "around_gateways. To compare lists, use a disc with a centre, or a file.",
                Rank.DETAIL,
            )

    def notes(self) -> Iterator[Note]:
        """All notes on the map, the default gateways, strays and the devices' centre."""
        if self.map.centre_deg:
            yield Note(
                f"The map is centred on {on_earth(*self.map.centre_deg)}; "
                "x_m and y_m are metres east and north of there.",
                Rank.DETAIL,
                topic=MAP_CENTRE,
            )
        if self._device_lists and not self._listed_gateways:
            yield Note(self._default_note())
        yield from self._stray_notes(self._centring_lists, self._strays)
        if self._listed_gateways:
            for listed in self._device_lists:
                _, _, far = _mapped((listed,))
                yield from self._stray_notes((listed,), far)
            yield from self._empty_centre_notes()
        yield from self.following_notes()

    def _named(self, groups: list[str]) -> str:
        return the_devices(groups, self._inputs.settings.groups)

    def _placed_groups(self) -> dict[str, Devices]:
        """The groups whose devices are placed at random, and not listed."""
        listed = self._inputs.device_positions
        return {
            name: group for name, group in self._groups.items() if group.count and not listed(name)
        }

    def _following_groups(self) -> dict[str, Devices]:
        """The placed groups that move when the gateways do, if distance matters to the links."""
        if not self._inputs.link_source.by_distance:
            return {}
        placed = self._placed_groups().items()
        return {
            name: group for name, group in placed if group.placement != "disc" or not group.centre
        }

    def _centre_as_toml(self) -> str:
        """The centre as a value of the key `centre`, ready to paste into a scenario."""
        at = {name: one[0] for name, one in self.map.columns(self.centre[None]).items()}
        if self.map.centre_deg:
            sides, digits = ("latitude", "longitude"), 6
        else:
            sides, digits = ("x_m", "y_m"), 1
        # Adding 0 turns −0.0 into 0.0.
        pair = ", ".join(f"{side} = {round(at[side], digits) + 0:.12g}" for side in sides)
        return f"{{ {pair} }}"

    def _default_gateways(self) -> Points:
        """The places of `gateways.count` gateways, of shape (gateways, 2).

        They are spread evenly over a disc, which lies around the origin or the listed devices. But
        if all devices are listed and no radius is given, several gateways go to their clusters.
        """
        section, inliers = self._inputs.settings.gateways, self._inliers
        widest_m = max(group.radius_m for group in self._groups.values())
        radius_m = widest_m if section.radius_m is None else section.radius_m
        if not self._device_lists:
            return radius_m * spread_evenly(section.count)
        centre = inliers.mean(axis=0)
        spread_m = math.sqrt(((inliers - centre) ** 2).sum(axis=1).mean())
        if section.count > 1 and section.radius_m is None and not self._placed_groups():
            if (clusters := _clusters(self._centring_lists, section.count)) is not None:
                return clusters
            radius_m = math.sqrt(2) * spread_m  # A uniform disc of this radius has that spread.
        # If a list in metres lies around (0, 0), its author most likely put the gateway there.
        if not self.map.centre_deg and math.hypot(*centre) <= spread_m / 2:
            centre = np.zeros(2)
        return centre + radius_m * spread_evenly(section.count)

    def _default_note(self) -> str:
        """The note on where the default gateways stand among listed devices."""
        at = {name: one[0] for name, one in self.map.columns(self.centre[None]).items()}
        where = f"x_m = {round(at['x_m'])}, y_m = {round(at['y_m'])}"
        where = on_earth(at["longitude"], at["latitude"]) if self.map.centre_deg else where
        one = "the gateway stands among the listed devices, at"
        several = "they stand among the listed devices, around"
        return f"No gateways are listed, so {several if len(self.gateways) > 1 else one} {where}."

    def _stray_notes(self, lists: tuple[Positions, ...], far: NDArray[np.bool_]) -> Iterator[Note]:
        """A note for each of these lists that has strays. `far` marks them in all lists in turn."""
        if not far.any():
            return
        space = in_space(np.concatenate([one.points for one in lists]), lists[0].in_degrees)
        distances_km = np.linalg.norm(space - space[~far].mean(axis=0), axis=1) / 1e3
        first = 0
        for listed in lists:
            rows = np.flatnonzero(far[first : first + len(listed.names)]).tolist()
            labels = (f"{listed.label(row)} at {distances_km[first + row]:,.0f} km" for row in rows)
            if rows:
                yield Note(
                    f"{listed.source}: far from the other rows: {some_of(labels, 5)}. Such rows "
                    "are simulated, but do not move the centre of the map or of the devices."
                )
            first += len(listed.names)

    def _empty_centre_notes(self) -> Iterator[Note]:
        """A note for each disc that lies between the gateways and holds none of them."""
        nearest_m = np.hypot(*(self.gateways - self.centre).T).min()
        for name, group in self._following_groups().items():
            if group.placement == "disc" and nearest_m > max(group.radius_m, 1):
                yield Note(
                    f"The disc of {self._named([name])} holds no gateway: it lies at the gateways' "
                    f"centre, {nearest_m / 1e3:,.1f} km from the nearest. Check the list, or set "
                    'placement = "around_gateways".'
                )


@functools.lru_cache(maxsize=8)
def _mapped(lists: tuple[Positions, ...]) -> tuple[Map, Points, NDArray[np.bool_]]:
    """The map that these lists make, all their points on it, and which are strays."""
    if not lists:
        return Map(None), np.zeros((0, 2)), np.zeros(0, bool)
    points, in_degrees = np.concatenate([one.points for one in lists]), lists[0].in_degrees
    far = strays(in_space(points, in_degrees))
    flat_map = Map(points[~far] if in_degrees else None)
    return flat_map, np.concatenate([flat_map.metres(listed) for listed in lists]), far


@functools.lru_cache(maxsize=16)
def _clusters(lists: tuple[Positions, ...], count: int) -> Points | None:
    """The centres of so many clusters of the listed devices, by k-means.

    The result is None if the devices stand at fewer distinct places than that.
    """
    from scipy.cluster.vq import kmeans2

    _, points, far = _mapped(lists)
    # A few strays are left out. More of them make a village, which is worth a gateway.
    if far.sum() < max(len(points) / (2 * count), 2):
        points = points[~far]
    some = np.random.default_rng(0).permutation(points)[:_CLUSTERED_DEVICES]
    if len(np.unique(some, axis=0)) < count:
        return None
    # Each start is the device that is furthest from the others, so no village is left out.
    starts, distances_m = [some[0]], np.full(len(some), np.inf)
    for _ in range(count - 1):
        distances_m = np.minimum(distances_m, np.hypot(*(some - starts[-1]).T))
        starts.append(some[distances_m.argmax()])
    with warnings.catch_warnings(action="ignore"):  # An empty cluster keeps its start.
        return kmeans2(some, np.array(starts), _KMEANS_STEPS, minit="matrix")[0]
