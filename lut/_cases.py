"""Random collisions, on which the collision rule is fitted and checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lut._plan import SFS
from phymodel import Interferer
from phymodel._interferers import LORAWAN_PREAMBLE_SYMBOLS

KINDS = ("same SF", "crowd", "other SFs", "mixed", "preamble", "short overlap", "ALOHA")

_INFORMATIVE = (0.003, 0.97)
_ATTEMPTS = 2000
_WATERFALL_DB = 12  # the symbol SNR at which noise alone loses a good part of the frames


@dataclass(frozen=True)
class Case:
    """The arguments of `frame_fer`, and which of `KINDS` they are."""

    kind: str
    sf: int
    snr_db: float
    n_symbols: int
    receiver: str
    phase_std_rad: float
    interferers: tuple[Interferer, ...]

    @property
    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kind"}


def informative(draw: Callable[[], Any], fer: Callable[[Any], float]) -> Any:
    """A draw that is neither nearly always lost nor nearly never, if one can be found."""
    for _ in range(_ATTEMPTS):
        drawn = draw()
        if _INFORMATIVE[0] < fer(drawn) < _INFORMATIVE[1]:
            break
    return drawn


def draw_case(rng: np.random.Generator, kind: str, sfs: Sequence[int], receiver: str) -> Case:
    """Low SFs are favoured, because their frames are cheap to simulate."""
    odds = 0.7 ** np.array(sfs, dtype=np.float64)
    sf, length = int(rng.choice(sfs, p=odds / odds.sum())), int(rng.integers(13, 64))
    phase = rng.uniform(0, 0.4) if receiver == "coherent" and rng.random() < 0.3 else 0.0

    def one(sir_db: float, own_sf: int = sf, preamble: float = 0, overlap: float = 0) -> Interferer:
        span = (length + preamble) * (2.0 ** (own_sf - sf) if preamble else 1)
        start = rng.uniform(1 - span, length - 1)
        if overlap:
            start = overlap - span if rng.random() < 0.5 else length - overlap
        cfo = rng.random() if rng.random() < 0.3 else None
        return Interferer(start, start + span, float(sir_db), own_sf, cfo, preamble)

    def other(count: int, **rest: float) -> list[Interferer]:
        sirs_db = rng.uniform(3, 12 + 2 * count, count) - 3 * sf
        own_sfs = rng.choice([own for own in SFS if own != sf], count)
        return [one(sir, int(own), **rest) for sir, own in zip(sirs_db, own_sfs, strict=True)]

    preamble = LORAWAN_PREAMBLE_SYMBOLS
    match kind:
        case "same SF":
            interferers = [one(sir) for sir in rng.uniform(-3, 8, rng.integers(2, 6))]
        case "crowd":
            sirs_db = rng.uniform(2, 9) + rng.uniform(0, 12) * rng.random(rng.integers(6, 25))
            interferers = [one(sir) for sir in sirs_db]
        case "other SFs":
            interferers = other(int(rng.integers(1, 5)))
        case "mixed":
            same = [one(sir) for sir in rng.uniform(-2, 8, rng.integers(1, 3))]
            interferers = same + other(int(rng.integers(1, 3)))
        case "preamble":
            interferers = [one(rng.uniform(-4, 5), sf, preamble, rng.uniform(1, 30))]
        case "short overlap":
            overlap = rng.uniform(0.5, 4)
            strong = [one(rng.uniform(-20, 0), overlap=overlap)]
            interferers = strong if rng.random() < 0.6 else other(1, overlap=overlap)
        case _:
            sirs_db = rng.normal(2, rng.uniform(0, 4), rng.integers(2, 6))
            interferers = [one(sir, sf, preamble) for sir in sirs_db]
            interferers += other(int(rng.integers(2)), preamble=preamble)
    snr_db = _WATERFALL_DB - 3 * sf + 28 * rng.random() ** 1.5
    return Case(kind, sf, snr_db, length, receiver, phase, tuple(interferers))
