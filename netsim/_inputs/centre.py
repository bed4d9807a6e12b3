"""The key `centre`, which fixes where a group's disc of devices lies."""

from collections.abc import Collection

import numpy as np

from netsim._inputs.positions import MAX_COORDINATE_M, Positions
from netsim._inputs.schema import Settings

_METRES = {"x_m": MAX_COORDINATE_M, "y_m": MAX_COORDINATE_M}
_DEGREES = {"longitude": 180.0, "latitude": 90.0}


def centre_of(settings: Settings, group: str) -> Positions | None:
    """Return the centre that a group gives or inherits as a list of one position, or None."""
    key, centre = settings.key_of(group, "centre"), settings.device_groups()[group].centre
    if centre is None:
        return None
    limits = _DEGREES if centre.keys() == _DEGREES.keys() else _METRES
    if centre.keys() != limits.keys():
        raise ValueError(
            f"{key} must have x_m and y_m, or latitude and longitude, "
            f"got {', '.join(centre) or 'nothing':.80}"
        )
    for name, limit in limits.items():
        if not abs(centre[name]) <= limit:
            raise ValueError(f"{key}: {name} must be {-limit:g} to {limit:g}, got {centre[name]:g}")
    point = np.array([[centre[name] for name in limits]])
    return Positions(
        source=key,
        references=["it"],
        names=[""],
        own=[{}],
        notes=(),
        points=point,
        in_degrees=limits is _DEGREES,
    )


def check_centres(settings: Settings, lists: Collection[Positions]) -> None:
    """Refuse a centre that is not in the unit of the scenario's lists.

    The origin of a map in degrees moves with its lists, so metres from that origin would fix
    nothing.
    """
    listed = next(iter(lists), None)
    for name, group in settings.device_groups().items():
        centre = centre_of(settings, name)
        if centre is None or group.file is not None or group.placement != "disc":
            continue
        if listed and listed.in_degrees and not centre.in_degrees:
            raise ValueError(
                f"{centre.source} is in metres, but {listed.source} is on the earth; "
                "give its latitude and longitude"
            )
        if centre.in_degrees and not (listed and listed.in_degrees):
            cause = f"{listed.source} is in metres" if listed else "no list is on the earth"
            raise ValueError(
                f"{centre.source} is in degrees, but {cause}; "
                "give its x_m and y_m, or list the gateways in degrees"
            )
