"""Where a scenario's links come from: what `propagation.model` names, as a type.

A `LinkSource` answers every question that depends on the model before a seed is drawn. Its
counterpart in `netsim._world.linker` then makes one seed's paths. The source for a fitted network
is in `measured.source`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from netsim._inputs.centre import check_centres
from netsim._inputs.lists import Lists, read_lists
from netsim._inputs.named_files import Files
from netsim._inputs.plan import RadioPlan
from netsim._inputs.schema import Settings
from netsim._note import Note


class LinkSource(ABC):
    """The base of all sources. It holds only settings and files, so it is cheap to send to a
    worker.
    """

    has_places = True
    """Whether its devices and gateways have positions. If so, their lists are `Positions`."""
    by_distance = False
    """Whether distances decide the SNRs, so that a user's own path loss may replace its formula."""
    has_antennas = True
    """Whether the gateways' antenna gains are in its SNRs."""
    reported_snr = False
    """Whether its SNRs are as real gateways report them, and not at an ideal receiver's input."""
    has_own_spread = False
    """Whether its links vary from frame to frame even if no key says so."""
    supplied_keys: tuple[str, ...] = ()
    """The keys of [devices] whose values it supplies, unless the scenario sets them."""
    devices_are = "listed"
    """What a note calls the devices of its lists."""

    def __init__(self, settings: Settings, files: Files) -> None:
        self._settings, self._files = settings, files

    @abstractmethod
    def lists(self, plan: RadioPlan) -> Lists:
        """Return the lists of gateways and devices, for those that are known one by one."""

    @abstractmethod
    def counts(self, lists: Lists) -> dict[str, int]:
        """Return the number of devices in each group."""

    def channels_mhz(self) -> dict[str, list[float]]:
        """Return, by group, the channels that it supplies in place of the region's."""
        return {}

    def unused_keys(self) -> dict[str, str]:
        """Return the dotted keys that have no effect with this source.

        Each has the words that follow "has no effect" in its note. A key of [devices] stands for
        that of every group too.
        """
        return {}

    def notes(self, counts: dict[str, int]) -> Iterator[Note]:
        """Yield what every result on these links should say. `counts` has each group's devices."""
        yield from ()


class ModelledLinks(LinkSource):
    """The devices and gateways have positions, and a formula gives the links between them."""

    def lists(self, plan: RadioPlan) -> Lists:
        lists = read_lists(self._settings, self._files)
        check_centres(self._settings, lists.values())
        return lists

    def counts(self, lists: Lists) -> dict[str, int]:
        return {
            name: round(group.growth * len(lists[name].names)) if name in lists else group.count
            for name, group in self._settings.device_groups().items()
        }


class PathLossLinks(ModelledLinks):
    """A link's SNR follows from its length, by the model log_distance or okumura_hata."""

    by_distance = True


class FixedSnrLinks(ModelledLinks):
    """The model fixed_snr, for ideal power control: every link has the same mean SNR."""

    has_antennas = False

    def unused_keys(self) -> dict[str, str]:
        names = ("gateways.noise_figure_db", "gateways.antenna_gain_db")
        return dict.fromkeys(names, "on uplinks under the model fixed_snr")
