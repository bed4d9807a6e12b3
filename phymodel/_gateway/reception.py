"""What a receiver makes of one frame, stage by stage."""

import enum
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phymodel import _checks as check
from phymodel._checks import Floats
from phymodel._gateway.offsets import CHIP, chip_offsets, parallel_offsets
from phymodel._interferers import LORAWAN_PREAMBLE_SYMBOLS, Collisions, coded_frames
from phymodel._lookup import layout as at
from phymodel._lookup.acquisition import fill_miss_chances
from phymodel._packet import FIRST_BLOCK_SYMBOLS, HEADER_NIBBLES, Packet
from phymodel._tables import SHIPPED, Tables
from phymodel._waveform.counting import links_of, seeds_for

SYNCHRONISATIONS = ("ideal", "single", "parallel")
MAX_TAKEOVER_SYMBOLS = 32


class Stage(enum.IntEnum):
    """What a receiver judges: at the end of the preamble, of the header, and of the frame."""

    PREAMBLE = 0
    HEADER = 1
    FRAME = 2


class Reception:
    """A receiver's chances with frames on flat arrays. The arguments are those of `GatewayRadio`.

    Attributes:
        synchronisation: With "ideal", only `Stage.FRAME` is ever judged.
    """

    def __init__(
        self,
        *,
        receiver: str = CHIP,
        synchronisation: str | None = None,
        takeover_symbols: float = 5,
        decoding: bool = True,
        tables: Tables | None = None,
    ) -> None:
        if not isinstance(receiver, str) or receiver not in (CHIP, *check.RECEIVERS):
            raise ValueError(f"receiver must be {CHIP}, noncoherent or coherent, got {receiver!r}")
        allowed = ("single",) if receiver == CHIP else SYNCHRONISATIONS
        self.synchronisation = allowed[0] if synchronisation is None else synchronisation
        if not isinstance(self.synchronisation, str) or self.synchronisation not in allowed:
            raise ValueError(
                f"synchronisation must be {' or '.join(allowed)} for {receiver}, "
                f"got {synchronisation!r}"
            )
        self._decoding = check.flag("decoding", decoding)
        if receiver == CHIP and not decoding:
            raise ValueError(f"decoding must be True for {CHIP}")
        if not isinstance(tables, Tables | None):
            raise ValueError(f"tables must come from load_tables, got {tables!r:.60}")
        most = MAX_TAKEOVER_SYMBOLS
        self.takeover_symbols = float(check.within("takeover_symbols", takeover_symbols, 0, most))
        self._detector = "noncoherent" if receiver == CHIP else receiver
        self._is_chip = receiver == CHIP
        self._tables = tables or SHIPPED

    def loss_chances(self, stage: Stage, *, stop_above: ArrayLike = 1.0, **batch: Any) -> Floats:
        """For the packets of a `per_batch` call, the chance that each fails at this stage.

        A frame whose header fails is lost, so one draw serves `Stage.HEADER` and `Stage.FRAME`.
        """
        collisions, _ = self._collisions(stage, **batch)
        if stage == Stage.PREAMBLE:
            chances = np.empty(collisions.frames.size)
            slot = at.PARALLEL if self.synchronisation == "parallel" else at.SINGLE
            fill_miss_chances(self._tables._loaded.arrays, slot, *collisions, chances)
            return chances
        if stage == Stage.HEADER:
            header = HEADER_NIBBLES * batch.get("explicit_header", True)
            collisions.frames["n_symbols"] = FIRST_BLOCK_SYMBOLS
            collisions.frames["nibbles"] = header
        stops = collisions.for_each_frame(
            "stop_above", check.within("stop_above", stop_above, 0, 1)
        )
        return self._tables._collide(collisions, self._detector, stops)

    def simulate(self, stage: Stage, *, seed: ArrayLike, **batch: Any) -> NDArray[np.bool_]:
        """The same by the sample-level simulator, as in `simulate_per_batch`. True is lost.

        With one seed, and later interferers listed last, all stages see the same waveforms. The
        simulator has no parallel search, so those preambles are drawn from their tables.
        """
        if stage == Stage.PREAMBLE and self.synchronisation == "parallel":
            chances = self.loss_chances(stage, **batch)
            seeds = seeds_for(chances.size, seed)
            return np.array([np.random.default_rng([one, 2]).random() for one in seeds]) < chances
        collisions, packet = self._collisions(stage, **batch)
        links = links_of(
            collisions, self._detector, True, False, packet if self._decoding else None
        )
        pairs = zip(links, seeds_for(len(links), seed), strict=True)
        if stage == Stage.PREAMBLE:
            return np.array([link.is_missed(one) for link, one in pairs], dtype=np.bool_)
        header_only = stage == Stage.HEADER
        return np.array([link.is_lost(one, header_only) for link, one in pairs], dtype=np.bool_)

    def _collisions(
        self,
        stage: Stage,
        *,
        sf: ArrayLike,
        phy_bytes: ArrayLike,
        snr_db: ArrayLike,
        offsets: ArrayLike,
        start: ArrayLike,
        end: ArrayLike,
        sir_db: ArrayLike,
        interferer_sf: ArrayLike | None = None,
        lambda_cfo: ArrayLike | None = None,
        preamble_symbols: ArrayLike = 0,
        coding_rate: str = "4/5",
        phase_std_rad: ArrayLike = 0.0,
        bandwidth_hz: ArrayLike = 125e3,
        crc: bool = True,
        explicit_header: bool = True,
        ldro: bool | None = None,
        preamble: float = LORAWAN_PREAMBLE_SYMBOLS,
    ) -> tuple[Collisions, Packet]:
        """`preamble` is the wanted frames' own, in symbols."""
        phase = check.phase_error(phase_std_rad, self._detector)
        packet = Packet.checked(
            sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro
        )
        others = (start, end, sir_db, interferer_sf, lambda_cfo, preamble_symbols)
        collisions = Collisions.from_arrays(coded_frames(packet, snr_db, phase), offsets, *others)
        frames, bounds, interferers = collisions
        if not self._decoding:
            frames["block_symbols"] = 0
        if self._is_chip:
            chip_offsets().apply(collisions)
        elif self.synchronisation == "parallel" and stage != Stage.PREAMBLE:
            parallel_offsets(self._detector).apply(collisions)
        if stage == Stage.PREAMBLE and self.synchronisation == "single":
            # Past the time for a takeover the receiver has settled on the frame, and one that
            # starts then can only spoil its symbols.
            late = interferers["start"] + preamble > self.takeover_symbols + 1e-6
            same_sf = interferers["sf"] == np.repeat(frames["sf"], np.diff(bounds))
            interferers["sir_db"][late & same_sf] = math.inf
        return collisions, packet
