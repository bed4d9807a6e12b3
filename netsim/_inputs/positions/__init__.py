"""Lists of gateways or devices, from a user's file or a scenario's own `sites`.

Each of the `formats` gives a `sheet` of headings and rows. From there all take one way, which is
`reading`: `columns` says what the headings mean, `locating` gives each row its position, and `own`
its settings.
"""

from netsim._inputs.positions.columns import Request
from netsim._inputs.positions.crs import on_earth
from netsim._inputs.positions.formats.gis import SIDECARS, is_shapefile
from netsim._inputs.positions.outliers import MAX_EXTENT_M, in_space, strays
from netsim._inputs.positions.reading import (
    Positions,
    Roster,
    listed_positions,
    named_sites,
    parse_positions,
)
from netsim._inputs.positions.sheet import MAX_COORDINATE_M

__all__ = [
    "MAX_COORDINATE_M",
    "MAX_EXTENT_M",
    "SIDECARS",
    "Positions",
    "Request",
    "Roster",
    "in_space",
    "is_shapefile",
    "listed_positions",
    "named_sites",
    "on_earth",
    "parse_positions",
    "strays",
]
