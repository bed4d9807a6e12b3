"""Random collisions, on which the collision rule is fitted and checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lut._building.plan import DB_PER_SF, LONG_SFS
from phymodel import Interferer, payload_symbols
from phymodel._internals import CODING_RATES, LORAWAN_PREAMBLE_SYMBOLS

KINDS = (
    "same SF",
    "crowd",
    "other SFs",
    "mixed",
    "preamble",
    "short overlap",
    "ALOHA",
    "equal powers",
)
"""The kinds of collision, which `draw_case` describes."""

PACKET_KINDS = ("noise", "one frame", *KINDS)
"""The kinds on which `per` is checked. The first two test the decoding without the rule's fit."""

_LEAST_FER, _MOST_FER = 0.003, 0.97
_ATTEMPTS = 2000
_WATERFALL_DB = 12  # At this symbol SNR, noise alone loses a good part of the frames.


@dataclass(frozen=True)
class Case:
    """A frame and its interferers: the arguments of `per`, and their `kind` of collision."""

    kind: str
    sf: int
    snr_db: float
    phy_bytes: int
    coding_rate: str
    receiver: str
    phase_std_rad: float
    interferers: tuple[Interferer, ...]

    @property
    def coded(self) -> dict[str, Any]:
        """The arguments of `per`."""
        return {name: value for name, value in vars(self).items() if name != "kind"}

    @property
    def uncoded(self) -> dict[str, Any]:
        """The arguments of `frame_fer` for the same frame."""
        arguments = self.coded
        packet = {name: arguments.pop(name) for name in ("phy_bytes", "coding_rate")}
        return arguments | {"n_symbols": payload_symbols(sf=self.sf, **packet)}


def informative(draw: Callable[[], Any], fer: Callable[[Any], float]) -> Any:
    """Draw cases until one is lost neither nearly always nor nearly never, and return that one.

    Any rule gets the extreme cases right, so they test nothing. After many attempts, the last draw
    is returned as it is.
    """
    for _ in range(_ATTEMPTS):
        drawn = draw()
        if _LEAST_FER < fer(drawn) < _MOST_FER:
            break
    return drawn


def draw_case(
    rng: np.random.Generator,
    kind: str,
    sfs: Sequence[int],
    receiver: str,
    other_sfs: Sequence[int] = LONG_SFS,
) -> Case:
    """Draw a frame at one of `sfs`, with interferers at its own SF or at `other_sfs`.

    | Kind | Interferers |
    |---|---|
    | noise | None |
    | one frame | One whole frame of the same SF, with its preamble |
    | same SF | 2 to 5 that send data at the same SF |
    | crowd | 6 to 32 such, all weaker than the frame |
    | other SFs | 1 to 4 that send data at other SFs, strong enough to matter |
    | mixed | 1 or 2 of the same SF, and 1 or 2 of others |
    | preamble | One of the same SF, which overlaps by its first or its last 1 to 30 symbols |
    | short overlap | A strong one of any SF, which overlaps by at most 4 symbols |
    | equal powers | 2 to 4 whole frames of the same SF, within about 1 dB of the frame |
    | ALOHA | 2 to 5 whole frames of the same SF, and at times one of another |

    Low SFs are favoured, because their frames are cheap to simulate.
    """
    odds = 0.7 ** np.array(sfs, dtype=np.float64)
    sf = int(rng.choice(sfs, p=odds / odds.sum()))
    coding_rate = str(rng.choice(CODING_RATES))
    codeword_bits = int(coding_rate.removeprefix("4/"))
    phy_bytes = int(rng.integers(2, 26 * sf // codeword_bits))  # up to about 64 symbols
    n_symbols = payload_symbols(sf=sf, phy_bytes=phy_bytes, coding_rate=coding_rate)
    phase_std_rad = rng.uniform(0, 0.4) if receiver == "coherent" and rng.random() < 0.3 else 0.0

    def interferer(
        sir_db: float, interferer_sf: int = sf, preamble: float = 0, overlap: float = 0
    ) -> Interferer:
        """Place an interferer anywhere on the frame, or on `overlap` symbols at one of its ends."""
        span: float = n_symbols
        if preamble:  # A whole frame has as many symbols as the wanted one, but at its own SF.
            span = (n_symbols + preamble) * 2.0 ** (interferer_sf - sf)
        start = rng.uniform(1 - span, n_symbols - 1)
        if overlap:
            start = overlap - span if rng.random() < 0.5 else n_symbols - overlap
        lambda_cfo = rng.random() if rng.random() < 0.3 else None
        return Interferer(start, start + span, float(sir_db), interferer_sf, lambda_cfo, preamble)

    def at_other_sfs(count: int, **placing: float) -> list[Interferer]:
        """Draw interferers that are strong enough to matter, though dechirping spreads them."""
        sirs_db = rng.uniform(3, 12 + 2 * count, count) - DB_PER_SF * sf
        drawn_sfs = rng.choice([other for other in other_sfs if other != sf], count)
        return [
            interferer(sir_db, int(other), **placing)
            for sir_db, other in zip(sirs_db, drawn_sfs, strict=True)
        ]

    preamble = LORAWAN_PREAMBLE_SYMBOLS
    match kind:
        case "noise":
            interferers = []
        case "one frame":
            interferers = [interferer(rng.uniform(-8, 5), sf, preamble)]
        case "same SF":
            interferers = [interferer(sir) for sir in rng.uniform(-3, 8, rng.integers(2, 6))]
        case "crowd":
            sirs_db = rng.uniform(2, 11) + rng.uniform(0, 12) * rng.random(rng.integers(6, 33))
            interferers = [interferer(sir) for sir in sirs_db]
        case "other SFs":
            interferers = at_other_sfs(int(rng.integers(1, 5)))
        case "mixed":
            interferers = [interferer(sir) for sir in rng.uniform(-2, 8, rng.integers(1, 3))]
            interferers += at_other_sfs(int(rng.integers(1, 3)))
        case "preamble":
            interferers = [interferer(rng.uniform(-4, 5), sf, preamble, rng.uniform(1, 30))]
        case "short overlap":
            overlap = rng.uniform(0.5, 4)
            strong = [interferer(rng.uniform(-20, 0), overlap=overlap)]
            interferers = strong if rng.random() < 0.6 else at_other_sfs(1, overlap=overlap)
        case "equal powers":
            sirs_db = rng.normal(0, rng.uniform(0, 1), rng.integers(2, 5))
            interferers = [interferer(sir, sf, preamble) for sir in sirs_db]
        case "ALOHA":
            sirs_db = rng.normal(2, rng.uniform(0, 4), rng.integers(2, 6))
            interferers = [interferer(sir, sf, preamble) for sir in sirs_db]
            interferers += at_other_sfs(int(rng.integers(2)), preamble=preamble)
        case _:
            raise ValueError(f"kind must be one of {', '.join(PACKET_KINDS)}, got {kind!r}")
    above_waterfall_db = 28 * rng.random() ** 1.5 if interferers else rng.uniform(-3, 2)
    snr_db = _WATERFALL_DB - DB_PER_SF * sf + above_waterfall_db
    return Case(
        kind, sf, snr_db, phy_bytes, coding_rate, receiver, phase_std_rad, tuple(interferers)
    )
