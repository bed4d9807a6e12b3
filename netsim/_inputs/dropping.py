"""`gateways.without`: a list of gateways, less some by name."""

import dataclasses
import functools

from netsim._inputs.positions import Positions, some_of


@functools.lru_cache(maxsize=32)
def without(listed: Positions | None, names: tuple[str, ...]) -> Positions:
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
    places, left = ([column[row] for row in kept] for column in (listed.places, listed.names))
    own = [listed.own[row] for row in kept]
    return dataclasses.replace(
        listed, points=listed.points[kept], places=places, names=left, own=own
    )
