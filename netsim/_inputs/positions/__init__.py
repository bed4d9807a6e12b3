"""Lists of gateways or devices, from a user's file or from a scenario's own `sites`.

Each of the `formats` turns a file into a `sheet` of headings and rows. From there, `reading` takes
all formats the same way: `columns` says what the headings mean, and `locating` gives each row its
position, by means of `crs` and `outliers`. docs/positions.md gives the rules.

Throughout, a list's `kind` is "gateways" or "devices", and a row's `reference` says where it stands
in its file, as "line 3" does. An error or a note speaks of the list as "it", and `reading` puts the
file's name in front.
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
