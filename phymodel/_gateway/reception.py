"""What a receiver makes of one frame, stage by stage."""

import enum
import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phymodel import _checks as check
from phymodel._checks import Floats, Integers
from phymodel._gateway.receivers import (
    ALL_SFS,
    DEFAULT_RECEIVER,
    Receiver,
    parallel_offsets,
    receiver_record,
)
from phymodel._interferers import LORAWAN_PREAMBLE_SYMBOLS, Collisions, Records, coded_frames
from phymodel._lookup import layout, stages
from phymodel._lookup.bands import equivalent
from phymodel._lookup.stages import adapt, plain_model
from phymodel._packet import Packet
from phymodel._tables import SHIPPED, Tables
from phymodel._waveform.counting import links_of, on_bands, seeds_for

MAX_TAKEOVER_SYMBOLS = 32


class Stage(enum.IntEnum):
    """What a receiver judges: at the end of the preamble, of the header, and of the frame."""

    PREAMBLE = stages.PREAMBLE
    HEADER = stages.HEADER
    FRAME = stages.WHOLE


class Reception:
    """A receiver's chances with frames on flat arrays. The arguments are those of `GatewayRadio`.

    With `reported_snr`, SNRs are as a gateway logs them. A chip's offset on the SNR stands for
    its noise figure, which such an SNR already holds, so that offset is left out.

    Attributes:
        receiver: Its record.
        extra_margin_db: What a `RADIO` with this receiver adds to its `detection_margin_db`.
        synchronisation: With "ideal", only `Stage.FRAME` is ever judged.
        model: An array of one `MODEL`, for `stage_chance`.
    """

    def __init__(
        self,
        *,
        receiver: str | Receiver = DEFAULT_RECEIVER,
        synchronisation: str | None = None,
        takeover_symbols: float = 5,
        decoding: bool = True,
        tables: Tables | None = None,
        reported_snr: bool = False,
    ) -> None:
        self.receiver = record = receiver_record(receiver)
        allowed = record.synchronisations
        self.synchronisation = allowed[0] if synchronisation is None else synchronisation
        if not isinstance(self.synchronisation, str) or self.synchronisation not in allowed:
            raise ValueError(
                f"synchronisation must be {' or '.join(allowed)} for {record.name}, "
                f"got {synchronisation!r}"
            )
        self._decoding = check.flag("decoding", decoding)
        if record.is_chip and not decoding:
            raise ValueError(f"decoding must be True for {record.name}")
        if not isinstance(tables, Tables | None):
            raise ValueError(f"tables must come from load_tables, got {tables!r:.60}")
        most = MAX_TAKEOVER_SYMBOLS
        self.takeover_symbols = float(check.within("takeover_symbols", takeover_symbols, 0, most))
        self._tables = tables or SHIPPED
        self.model = model = plain_model(record.detector == "coherent")
        model["decoding"], model["first_slot"] = decoding, layout.FIRST_PARALLEL_SLOT
        if self.synchronisation == "single":
            # Past the time for a takeover the receiver has settled on the frame, and one that
            # starts then can only spoil its symbols.
            model["first_slot"], model["settles_after"] = (
                layout.FIRST_SINGLE_SLOT,
                self.takeover_symbols,
            )
        offsets, self.extra_margin_db = record.offsets, record.extra_margin_db
        if check.flag("reported_snr", reported_snr):
            offsets, self.extra_margin_db = offsets._replace(snr_db=0 * offsets.snr_db), 0.0
        model["preamble_offsets"] = model["offsets"] = tuple(offsets)
        if self.synchronisation == "parallel":
            model["offsets"] = tuple(parallel_offsets(record.detector))
        model["has_offsets"] = record.is_chip or self.synchronisation == "parallel"

    def room(self, interferers: int, *, decoded: bool = True) -> stages.Workspace:
        """The workspace of `stage_chance`: the tables, and space for so many interferers.

        Unless they are all `decoded` now, the tables hold only what some `prepare` asks for.
        """
        loaded = self._tables._loaded
        for detector in check.RECEIVERS if decoded else ():
            loaded.load(detector, ALL_SFS, math.inf)
        return stages.make_workspace(loaded.arrays, interferers)

    def prepare(self, sfs: Collection[int], phase_std_rad: float) -> None:
        """Decode the tables that it needs for frames at these SFs, up to this phase error."""
        self._tables._loaded.load(self.receiver.detector, sfs, phase_std_rad)
        if self.synchronisation != "ideal":
            self._tables._loaded.load("noncoherent", sfs)

    def loss_chances(self, stage: Stage, *, stop_above: ArrayLike = 1.0, **batch: Any) -> Floats:
        """For the packets of a `per_batch` call, the chance that each fails at this stage.

        A frame whose header fails is lost, so one draw serves `Stage.HEADER` and `Stage.FRAME`.
        """
        collisions, _ = self._collisions(**batch)
        stops = collisions.checked_stops(stop_above)
        return self._tables._stage_losses(self.model, int(stage), collisions, stops)

    def simulate(
        self,
        stage: Stage,
        *,
        seed: ArrayLike,
        band_width: ArrayLike = 1.0,
        band_offset: ArrayLike = 0.0,
        **batch: Any,
    ) -> NDArray[np.bool_]:
        """The same by the sample-level simulator, as in `simulate_per_batch`. True is lost.

        With one seed, and later interferers listed last, all stages see the same waveforms. The
        simulator has no parallel search, so those preambles are drawn from their tables.
        """
        collisions, packet = self._collisions(**batch)
        frames, offsets, interferers = collisions
        bands = collisions.bands(band_width, band_offset)
        alike, sf = interferers.copy(), np.repeat(frames["sf"], np.diff(offsets))
        alike["sf"], shift_db, stretch = stand_ins(sf, interferers["sf"], *bands)
        if stage == Stage.PREAMBLE and self.synchronisation == "parallel":
            alike["sir_db"] += shift_db
            alike["preamble_symbols"] *= stretch
            tabulated, stops = collisions._replace(interferers=alike), np.ones(frames.size)
            chances = self._tables._stage_losses(self.model, int(stage), tabulated, stops)
            seeds = seeds_for(chances.size, seed)
            return np.array([np.random.default_rng([one, 2]).random() for one in seeds]) < chances
        # A receiver's offsets go by how an interferer dechirps, so by the SF of its stand-in.
        alike["sir_db"] = 0.0
        for frame, first, last in zip(frames, offsets[:-1], offsets[1:], strict=True):
            adapt(self.model[0], stage, frame, alike[first:last])
        heard = alike["sir_db"] < np.inf
        interferers["sir_db"][heard] += alike["sir_db"][heard]
        interferers["sir_db"][~heard] = np.inf
        links = links_of(
            collisions, self.receiver.detector, True, False, packet if self._decoding else None
        )
        links = on_bands(links, *bands)
        pairs = zip(links, seeds_for(len(links), seed), strict=True)
        if stage == Stage.PREAMBLE:
            return np.array([link.is_missed(one) for link, one in pairs], dtype=np.bool_)
        header_only = stage == Stage.HEADER
        return np.array([link.is_lost(one, header_only) for link, one in pairs], dtype=np.bool_)

    def _collisions(
        self,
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
        phase = check.phase_error(phase_std_rad, self.receiver.detector)
        packet = Packet.checked(
            sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro
        )
        others = (start, end, sir_db, interferer_sf, lambda_cfo, preamble_symbols)
        for extreme in (packet.sf.min(initial=check.MAX_SF), packet.sf.max(initial=check.MIN_SF)):
            if packet.sf.size and extreme not in self.receiver.sfs:
                raise ValueError(self.receiver.lacks(int(extreme)))
        frames = coded_frames(packet, snr_db, phase) | {"preamble_symbols": np.asarray(preamble)}
        frames["bandwidth_khz"] = _in_khz(bandwidth_hz)
        return Collisions.from_arrays(frames, offsets, *others), packet


def stand_ins(
    sf: Integers, interferer_sf: Integers, band_width: Floats, band_offset: Floats
) -> tuple[Integers, Floats, Floats]:
    """`equivalent` on flat arrays, with bands in bandwidths of the wanted frames of these `sf`.

    For each interferer it gives the SF that does as much harm on the wanted frame's own band, the
    dB to add to the SIR, and how many symbols of that SF last as long as one of the interferer's.
    """
    table_sf, shift_db = np.array(interferer_sf), np.zeros(len(interferer_sf))
    across = (band_width != 1) | (band_offset != 0)
    if across.any():
        rows = np.column_stack([sf, interferer_sf, band_width, abs(band_offset)])[across]
        kinds, kind = np.unique(rows, axis=0, return_inverse=True)
        found = [
            equivalent(int(own), 1.0, int(other), width, apart, False)
            for own, other, width, apart in kinds.tolist()
        ]
        table_sf[across], shift_db[across] = np.array(found)[kind.ravel()].T
    return table_sf, shift_db, 2.0 ** (interferer_sf - table_sf) / band_width


def frame_records(
    *,
    sf: ArrayLike,
    phy_bytes: ArrayLike,
    bandwidth_hz: ArrayLike,
    coding_rate: str,
    crc: bool = True,
) -> Records:
    """A `FRAME` for each LoRaWAN packet of the broadcast arguments, with an SNR of 0 dB."""
    packet = Packet.checked(sf, phy_bytes, bandwidth_hz, coding_rate, crc, True, None)
    columns = coded_frames(packet, 0.0, np.zeros(()))
    columns["preamble_symbols"] = np.asarray(LORAWAN_PREAMBLE_SYMBOLS)
    columns["bandwidth_khz"] = _in_khz(bandwidth_hz)
    collisions, shape = Collisions.from_objects(columns, ())
    return collisions.frames.reshape(shape)


def _in_khz(bandwidth_hz: ArrayLike) -> Floats:
    return np.asarray(np.divide(bandwidth_hz, 1e3))
