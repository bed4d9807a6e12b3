"""`Reception`: the chance that a receiver loses a frame at each stage, on flat arrays."""

from __future__ import annotations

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
    Offsets,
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
from phymodel._waveform.counting import seeds_for, simulated_frames, with_bands

MAX_TAKEOVER_SYMBOLS = 32


class Stage(enum.IntEnum):
    """The three points at which a receiver can lose a frame, in the order of time.

    Attributes:
        PREAMBLE: The end of the preamble, by which the receiver must have found the frame.
        HEADER: The end of the first 8 symbols, which hold the header.
        FRAME: The end of the frame. Its chance of loss includes the header's.

    Source:
        docs/gateways.md, "The lock".

    Example:
        >>> from phymodel.gateway import Stage
        >>> [stage.name for stage in Stage]
        ['PREAMBLE', 'HEADER', 'FRAME']
    """

    PREAMBLE = stages.PREAMBLE
    HEADER = stages.HEADER
    FRAME = stages.WHOLE


class Reception:
    """One kind of receiver, as the chance that it loses a frame at each `Stage`.

    It has no memory of earlier frames. The lock and the demodulators are the caller's to keep, as
    `GatewayRadio` and netsim do.

    Args:
        receiver: A name from `RECEIVER_NAMES`, or a `Receiver`.
        synchronisation: "ideal", "single" or "parallel", as for `GatewayRadio`. None means the
            receiver's default.
        takeover_symbols: With "single", a frame of the same SF can hide the wanted preamble only
            if it starts at most so many symbols later. 0 to 32.
        decoding: Whether errors are corrected. If False, any wrong symbol loses a frame.
        tables: A table of your own, from `load_tables`. None means the shipped one.
        reported_snr: Whether SNRs are those that a gateway logs. A chip's offset on the SNR stands
            for its noise figure, which a logged SNR already includes. So it is then left out.

    Attributes:
        receiver: The `Receiver`.
        synchronisation: The one in use. With "ideal", only `Stage.FRAME` needs to be judged.
        takeover_symbols: As given.
        extra_margin_db: What a `RADIO` with this receiver must add to its `detection_margin_db`.
        model: An array of one `MODEL`, for `stage_chance` and `Trial`.

    Raises:
        ValueError: If an argument is out of range, or does not suit the receiver.

    Source:
        docs/gateways.md, "The lock" and "Chips".

    Example:
        >>> from phymodel.gateway import Reception
        >>> Reception(receiver="sx1301").synchronisation
        'single'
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
        self.receiver = receiver_record(receiver)
        self.synchronisation = self.receiver._checked_synchronisation(synchronisation)
        self._decoding = self.receiver._checked_decoding(decoding)
        if not isinstance(tables, Tables | None):
            raise ValueError(f"tables must come from load_tables, got {tables!r:.60}")
        self._tables = tables or SHIPPED
        self.takeover_symbols = float(
            check.within("takeover_symbols", takeover_symbols, 0, MAX_TAKEOVER_SYMBOLS)
        )
        offsets, self.extra_margin_db = self.receiver.offsets, self.receiver.extra_margin_db
        if check.flag("reported_snr", reported_snr):
            offsets, self.extra_margin_db = offsets._replace(snr_db=Offsets.zeros().snr_db), 0.0
        self.model = self._model(offsets)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. One from before there were several chips is made anew.

        Such a pickle does not name its receiver. Only the chip, which was always `sx1301`, had both
        the synchronisation "single" and offsets. With `reported_snr`, those on the SNR were 0.
        """
        if "receiver" in state:
            vars(self).update(state)
            return
        model = state["model"][0]
        is_chip = state["synchronisation"] == "single" and bool(model["has_offsets"])
        today = Reception(
            receiver="sx1301" if is_chip else state["_detector"],
            synchronisation=state["synchronisation"],
            takeover_symbols=state["takeover_symbols"],
            decoding=state["_decoding"],
            tables=state["_tables"],
            reported_snr=is_chip and not model["offsets"]["snr_db"].any(),
        )
        vars(self).update(vars(today))

    def _model(self, offsets: Offsets) -> Records:
        """This receiver with these offsets, as an array of one `MODEL`."""
        model = plain_model(self.receiver.detector == "coherent")
        model["decoding"] = self._decoding
        if self.synchronisation == "single":
            model["first_slot"] = layout.FIRST_SINGLE_SLOT
            # Once the time for a takeover has passed, the receiver has settled on the frame. A
            # frame that starts later can corrupt its symbols, but cannot hide its preamble.
            model["settles_after"] = self.takeover_symbols
        else:
            model["first_slot"] = layout.FIRST_PARALLEL_SLOT
        data_offsets = offsets
        if self.synchronisation == "parallel":
            data_offsets = parallel_offsets(self.receiver.detector)
        model["preamble_offsets"], model["offsets"] = tuple(offsets), tuple(data_offsets)
        model["has_offsets"] = any(decibels.any() for decibels in (*offsets, *data_offsets))
        return model

    def room(self, interferers: int, *, decoded: bool = True) -> stages.Workspace:
        """Make the workspace that `stage_chance` and `Trial` need: the tables, and space to work.

        Args:
            interferers: The most interferers that any one frame will have.
            decoded: Whether to decompress the whole table now, which is slow. If False, call
                `prepare` for what you need, before or afterwards. All else gives NaN.

        Returns:
            A tuple of arrays. Each thread needs its own.

        Example:
            >>> from phymodel.gateway import Reception
            >>> workspace = Reception().room(100, decoded=False)
        """
        loaded = self._tables._loaded
        if decoded:
            for detector in check.RECEIVERS:
                loaded.load(detector, ALL_SFS, math.inf)
        return stages.make_workspace(loaded.arrays, interferers)

    def prepare(self, sfs: Collection[int], phase_std_rad: float) -> None:
        """Decompress the parts of the table that kernels will need for this receiver.

        `loss_chances` does so by itself.

        Args:
            sfs: The spreading factors of the wanted frames, each 5 to 12.
            phase_std_rad: The largest phase error that a frame will have, 0 to 0.4 radians.

        Example:
            >>> from phymodel.gateway import Reception
            >>> Reception().prepare([7, 8], phase_std_rad=0.0)
        """
        self._tables._loaded.load(self.receiver.detector, sfs, phase_std_rad)
        if self.synchronisation != "ideal":
            # The grids of missed preambles are filed under the non-coherent receiver.
            self._tables._loaded.load("noncoherent", sfs)

    def loss_chances(self, stage: Stage, *, stop_above: ArrayLike = 1.0, **batch: Any) -> Floats:
        """The chance that each frame of a batch fails at one stage.

        A frame arrives if it passes its preamble and its last stage:

            P(lost) = 1 − (1 − P(PREAMBLE)) · (1 − P(FRAME)).

        A frame whose header fails is lost, so use one draw for `Stage.HEADER` and `Stage.FRAME`.

        Args:
            stage: The `Stage` to judge.
            stop_above: A probability, 0 to 1, above which a lower bound will do, as in `per_batch`.
            **batch: The other arguments of `phymodel.per_batch`, except `receiver`. There is also
                `preamble`, the length of the wanted frames' preamble in symbols, 12.25 by default.

        Returns:
            An array with a probability for each frame.

        Raises:
            ValueError: As `per_batch` does, and if the receiver lacks a frame's SF.

        Source:
            docs/gateways.md, "The lock", for the preamble, and docs/model.md for the other stages.

        Example:
            >>> from phymodel.gateway import Reception, Stage
            >>> alone = {"offsets": [0, 0], "start": [], "end": [], "sir_db": []}
            >>> reception = Reception(receiver="sx1301")
            >>> lost = reception.loss_chances(Stage.FRAME, sf=7, phy_bytes=22, snr_db=-10, **alone)
            >>> lost.round(2)
            array([0.16])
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
        """Simulate every sample of each frame of a batch, and say which fail at one stage.

        With the same seeds, and with later interferers listed last, all stages see the same
        waveforms. The simulator has no parallel search, so with "parallel" the preambles are drawn
        against their chances in the tables.

        Args:
            stage: The `Stage` to judge.
            seed: The seed of each frame, as in `phymodel.simulate_per_batch`.
            band_width: Each interferer's bandwidth, in bandwidths of its frame, 1/128 to 128.
            band_offset: Each interferer's carrier offset, in bandwidths of its frame.
            **batch: As for `loss_chances`.

        Returns:
            An array that is True for each frame that is lost.

        Raises:
            ValueError: As `simulate_per_batch` does, and if the receiver lacks a frame's SF.

        Source:
            Our sample-level simulator: docs/api.md, "The sample-level simulator".

        Example:
            >>> from phymodel.gateway import Reception, Stage
            >>> alone = {"offsets": [0, 0, 0], "start": [], "end": [], "sir_db": []}
            >>> Reception().simulate(
            ...     Stage.FRAME, seed=[1, 2], sf=7, phy_bytes=22, snr_db=[0, -15], **alone
            ... )
            array([False,  True])
        """
        collisions, packet = self._collisions(**batch)
        frames, offsets, interferers = collisions
        bands = collisions.bands(band_width, band_offset)
        # Tables and offsets know an interferer on another band by its stand-in on the frame's own.
        on_own_band, wanted_sfs = interferers.copy(), np.repeat(frames["sf"], np.diff(offsets))
        on_own_band["sf"], shift_db, stretch = stand_ins(wanted_sfs, interferers["sf"], *bands)
        if stage == Stage.PREAMBLE and self.synchronisation == "parallel":
            on_own_band["sir_db"] += shift_db
            on_own_band["preamble_symbols"] *= stretch
            return self._draw_missed_preambles(collisions._replace(interferers=on_own_band), seed)

        # From an SIR of 0, `adapt` leaves each interferer's offset, or inf for one that is too late
        # to hide the preamble. It adds the offsets on the SNR to `frames` itself.
        on_own_band["sir_db"] = 0.0
        for frame, first, last in zip(frames, offsets[:-1], offsets[1:], strict=True):
            adapt(self.model[0], stage, frame, on_own_band[first:last])
        matters = on_own_band["sir_db"] < np.inf
        interferers["sir_db"][matters] += on_own_band["sir_db"][matters]
        interferers["sir_db"][~matters] = np.inf

        simulated = simulated_frames(
            collisions, self.receiver.detector, True, False, packet if self._decoding else None
        )
        simulated = with_bands(simulated, *bands)
        pairs = zip(simulated, seeds_for(len(simulated), seed), strict=True)
        if stage == Stage.PREAMBLE:
            return np.array([frame.is_missed(one) for frame, one in pairs], dtype=np.bool_)
        header_only = stage == Stage.HEADER
        return np.array([frame.is_lost(one, header_only) for frame, one in pairs], dtype=np.bool_)

    def _draw_missed_preambles(self, collisions: Collisions, seed: ArrayLike) -> NDArray[np.bool_]:
        never_stop = np.ones(collisions.frames.size)
        chances = self._tables._stage_losses(self.model, stages.PREAMBLE, collisions, never_stop)
        # As in the simulator, a preamble's draws come from stream 2 of its frame's seed.
        draws = [np.random.default_rng([one, 2]).random() for one in seeds_for(chances.size, seed)]
        return np.array(draws) < chances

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
        """Check the `batch` of `loss_chances` and of `simulate`."""
        phase = check.phase_error(phase_std_rad, self.receiver.detector)
        packet = Packet.checked(
            sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro
        )
        others = (start, end, sir_db, interferer_sf, lambda_cfo, preamble_symbols)
        if packet.sf.size:
            self.receiver._require_sf(int(packet.sf.min()))
            self.receiver._require_sf(int(packet.sf.max()))
        frames = coded_frames(packet, snr_db, phase) | {"preamble_symbols": np.asarray(preamble)}
        frames["bandwidth_khz"] = _in_khz(bandwidth_hz)
        return Collisions.from_arrays(frames, offsets, *others), packet


def stand_ins(
    sf: Integers, interferer_sf: Integers, band_width: Floats, band_offset: Floats
) -> tuple[Integers, Floats, Floats]:
    """Replace interferers on other bands with ones that do as much harm on the frame's own band.

    It is `equivalent` for flat arrays, which have an entry for each interferer.

    Args:
        sf: The spreading factor of the interferer's wanted frame, 5 to 12.
        interferer_sf: The interferer's spreading factor, 5 to 12.
        band_width: Its bandwidth, in bandwidths of the wanted frame.
        band_offset: Its carrier offset, in bandwidths of the wanted frame.

    Returns:
        Three arrays: the SF of each stand-in, the dB to add to the SIR, and how many symbols of the
        stand-in last as long as one of the interferer's.

    Source:
        docs/model.md, "Other bands".

    Example:
        SF9 at twice the bandwidth sweeps as steeply as SF7, and so interferes like SF7.

        >>> import numpy as np
        >>> from phymodel.gateway import stand_ins
        >>> sfs, shifts_db, stretches = stand_ins(*map(np.array, ([7], [9], [2.0], [0.0])))
        >>> sfs, stretches
        (array([7]), array([2.]))
    """
    table_sf, shift_db = np.array(interferer_sf), np.zeros(len(interferer_sf))
    on_other_band = (band_width != 1) | (band_offset != 0)
    if on_other_band.any():
        # Few pairs of bands occur, so each is worked out once.
        rows = np.column_stack([sf, interferer_sf, band_width, abs(band_offset)])[on_other_band]
        pairs, pair_of_row = np.unique(rows, axis=0, return_inverse=True)
        answers = [
            equivalent(int(wanted_sf), 1.0, int(other_sf), width, apart, False)
            for wanted_sf, other_sf, width, apart in pairs.tolist()
        ]
        table_sf[on_other_band], shift_db[on_other_band] = np.array(answers)[pair_of_row.ravel()].T
    return table_sf, shift_db, 2.0 ** (interferer_sf - table_sf) / band_width


def frame_records(
    *,
    sf: ArrayLike,
    phy_bytes: ArrayLike,
    bandwidth_hz: ArrayLike,
    coding_rate: str,
    crc: bool = True,
) -> Records:
    """Make the `FRAME` records of LoRaWAN packets, for `stage_chance` and `Trial`.

    The packets have a header and LoRaWAN's preamble, and low-data-rate optimisation for symbols of
    over 16 ms. Their `snr_db` and `phase_std_rad` are 0, for the caller to fill in.

    Args:
        sf: The spreading factor, 5 to 12.
        phy_bytes: The PHY payload, 0 to 255 bytes.
        bandwidth_hz: 7,800 to 500,000 Hz.
        coding_rate: "4/5", "4/6", "4/7" or "4/8".
        crc: Whether the payload has a CRC. LoRaWAN's downlinks have none.

    Returns:
        An array of records, with the arguments' broadcast shape.

    Raises:
        ValueError: If an argument is out of range.

    Source:
        The lengths are those of `phymodel.payload_symbols`.

    Example:
        >>> from phymodel.gateway import frame_records
        >>> frames = frame_records(sf=[7, 12], phy_bytes=23, bandwidth_hz=125e3, coding_rate="4/5")
        >>> frames["n_symbols"].tolist()
        [48, 33]
    """
    packet = Packet.checked(sf, phy_bytes, bandwidth_hz, coding_rate, crc, True, None)
    columns = coded_frames(packet, 0.0, np.zeros(()))
    columns["preamble_symbols"] = np.asarray(LORAWAN_PREAMBLE_SYMBOLS)
    columns["bandwidth_khz"] = _in_khz(bandwidth_hz)
    collisions, shape = Collisions.from_objects(columns, ())
    return collisions.frames.reshape(shape)


def _in_khz(bandwidth_hz: ArrayLike) -> Floats:
    return np.asarray(np.divide(bandwidth_hz, 1e3))
