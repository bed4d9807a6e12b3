"""Notes on a scenario's region: rules that are not modelled, and channels that suit another."""

from collections.abc import Iterator

from netsim._inputs.checked import Inputs
from netsim._inputs.plan import Plan
from netsim._lorawan.regions import LONG_SFS, REGIONS, Region
from netsim._note import Note, Rank

_FAR_MHZ = 2.5
"""The usual channels of EU868 start at 867.1 MHz, which is just within this of its RX2."""


def region_notes(inputs: Inputs) -> Iterator[Note]:
    name, plan = inputs.settings.radio.region, inputs.plan
    if place := plan.region.listen_before_talk:
        yield Note(
            f"In {place}, devices on {name} must listen before they talk. That is not modelled: "
            "here they send without sensing the channel.",
            Rank.CAUTION if _is_unlimited(plan.region) else Rank.DETAIL,
        )
    for group, keys in inputs.settings.device_groups().items():
        rules = plan.groups[group]
        if isinstance(keys.sf, str) and keys.min_sf < min(rules.fastest_sf, *LONG_SFS):
            yield Note(
                f"{inputs.settings.key_of(group, 'min_sf')} is {keys.min_sf}, but the fastest in "
                f"{rules.description} is SF{rules.fastest_sf}."
            )
    answered = any(keys.has_downlinks for keys in inputs.settings.device_groups().values())
    if not plan.region.downlinks:  # With those, a network may choose any part of the grid.
        yield from _channel_notes(name, plan, answered)


def _is_unlimited(region: Region) -> bool:
    """Whether no duty cycle stands in for listening."""
    return all(band.duty == 1 for band in region.sub_bands)


def _channel_notes(name: str, plan: Plan, answered: bool) -> Iterator[Note]:
    rx2_mhz = plan.rx2.frequency_mhz
    if others := _likelier_regions(name, plan):
        choices = ", or ".join(
            f'"{other}", with RX2 on {REGIONS[other].rx2.frequency_mhz:g} MHz' for other in others
        )
        yield Note(
            f"The channels look like those of {' or '.join(others)}, but the rules here are "
            f"{name}'s, with RX2 on {rx2_mhz:g} MHz. If that is not meant, set radio.region to "
            f"{choices}."
        )
    elif answered and (apart_mhz := _apart_mhz(plan, rx2_mhz)) > _FAR_MHZ:
        yield Note(
            f"RX2 is on {rx2_mhz:g} MHz, {apart_mhz:.1f} MHz from the nearest channel. If the "
            "network has it elsewhere, set radio.rx2_mhz or radio.region."
        )


def _likelier_regions(name: str, plan: Plan) -> list[str]:
    """If the channels lack their region's defaults, the others that allow them and suit them.

    Those are the ones whose defaults they are. Failing that, it is the group of the same plan,
    such as AS923-2 for AS923, whose RX2 is the nearest.
    """
    frequencies_mhz = {channel.frequency_mhz for channel in plan.channels}
    if frequencies_mhz & set(plan.region.channels_mhz[125]):
        return []
    possible = [
        other
        for other, region in REGIONS.items()
        if all(
            khz in region.channels_mhz and region.has_channel(mhz, khz)
            for mhz, khz in plan.channels
        )
    ]
    if marked := [other for other in possible if REGIONS[other].is_marked_by(frequencies_mhz)]:
        return marked
    groups = [other for other in possible if other.partition("-")[0] == name.partition("-")[0]]
    nearest = min(groups, key=lambda other: _apart_mhz(plan, REGIONS[other].rx2.frequency_mhz))
    return [] if nearest == name else [nearest]


def _apart_mhz(plan: Plan, frequency_mhz: float) -> float:
    return min(abs(channel.frequency_mhz - frequency_mhz) for channel in plan.channels)
