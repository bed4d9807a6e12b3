"""Reception models: from frames and their overlaps to the chance that each is lost."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import phymodel
from netsim._inputs.schema import Settings
from netsim._types import Floats
from phymodel.gateway import Receiver, Reception, Stage, stand_ins

_Integers = NDArray[np.int64]

UPCHIRPS = 8
PREAMBLE_SYMBOLS = 12.25
"""LoRaWAN's preamble: the upchirps, two symbols of sync word and 2.25 downchirps."""

TABLES, IN_PYTHON, ALOHA, CAPTURE, ENERGY = range(5)
"""The kinds of receiver. The last three are threshold rules. All but `IN_PYTHON` are compiled."""

# The least SIR in dB that a frame survives, by its SF (rows) and the interferer's (columns), both
# from 7 to 12. The first matrix is that of Goursaud and Gorce, as ns-3 lorawan holds it. The second
# is that of Croce et al., as ELoRa holds it.
GOURSAUD_DB = np.array(
    [
        [6, -16, -18, -19, -19, -20],
        [-24, 6, -20, -22, -22, -22],
        [-27, -27, 6, -23, -25, -25],
        [-30, -30, -30, 6, -26, -28],
        [-33, -33, -33, -33, 6, -29],
        [-36, -36, -36, -36, -36, 6],
    ]
)
CROCE_DB = np.array(
    [
        [1, -8, -9, -9, -9, -9],
        [-11, 1, -11, -12, -13, -13],
        [-15, -13, 1, -13, -14, -15],
        [-19, -18, -17, 1, -17, -18],
        [-22, -22, -21, -20, 1, -20],
        [-25, -25, -25, -24, -23, 1],
    ]
)


class _FrameFields(NamedTuple):
    """The fields of `Frames` as a tuple. Programs unpack them, so none may be added."""

    sf: _Integers
    snr_db: Floats
    n_symbols: _Integers
    phase_std_rad: Floats
    seed: _Integers
    draw: Floats
    offsets: _Integers
    start: Floats
    end: Floats
    sir_db: Floats
    interferer_sf: _Integers
    lambda_cfo: Floats


class Frames(_FrameFields):
    """A batch of frames with their interferers: the input of a reception model.

    A model is a function from `Frames` to the chance that each is lost, and is given in
    `Plugins.receivers`. The batch has one entry for each frame at each gateway that detects it.
    Frame i meets the interferers `offsets[i]:offsets[i + 1]`. Those are all the frames that share
    any of its band, from the start of its preamble until half a symbol after its end.

    Times are in symbols of the frame that is judged, from its first symbol after the preamble. So
    the frame itself lasts from −12.25 to `n_symbols`, and at SF5 and SF6 from −14.25.

    Attributes:
        sf: Each frame's spreading factor.
        snr_db: Its SNR in dB, in its own bandwidth.
        n_symbols: Its symbols after the preamble.
        phy_bytes: Its length in bytes, with LoRaWAN's 13.
        bandwidth_hz: Its bandwidth in Hz.
        phase_std_rad: The standard deviation of its gateway's phase error, in radians.
        seed: A seed for a model that simulates. It is the same for every receiver.
        draw: A uniform number from 0 to 1. The frame is lost if its chance exceeds this, so a model
            may stop as soon as it knows that much.
        offsets: Where each frame's interferers begin, and as a last entry their total number.
        start, end: When each interferer's preamble begins, and when the interferer ends.
        sir_db: The frame's power over all of the interferer's, in dB.
        interferer_sf: The interferer's real spreading factor.
        lambda_cfo: The offset of its carrier from the frame's by their crystals, in bins.
        band_width: Its bandwidth over the frame's: 1 on the same channel.
        band_offset: The offset of its channel, in bandwidths of the frame: 0 on the same channel.

    `Frames` is also a named tuple of all these but `phy_bytes`, `bandwidth_hz`, `band_width` and
    `band_offset`.

    Source:
        The arrays are those of `phymodel.per_batch` and `frame_fer_batch`: see docs/own-rules.md.

    Example:
        A receiver that loses every frame that has an interferer. With one SF, that is ALOHA:

        >>> import numpy as np
        >>> import netsim
        >>> def fragile(frames):
        ...     return np.diff(frames.offsets) > 0
        >>> cell = netsim.Scenario({"receivers": ["aloha"], "duration_s": 600})
        >>> results = netsim.run(cell, plugins=netsim.Plugins(receivers={"fragile": fragile}))
        >>> results.summary[["receiver", "sent", "delivered"]]
          receiver  sent  delivered
        0    aloha  1002        958
        1  fragile  1002        958
    """

    phy_bytes: _Integers
    bandwidth_hz: Floats
    band_width: Floats
    band_offset: Floats

    @property
    def victim(self) -> _Integers:
        """For each interferer, the index of the frame that it meets."""
        return np.repeat(np.arange(len(self.sf)), np.diff(self.offsets))

    def for_tables(self) -> dict[str, NDArray[Any]]:
        """Return the interferers as phymodel's tables need them.

        The tables hold only frames on one band. So an interferer on another is replaced by its
        stand-in: the frame on the wanted band that would do as much harm. The others stay as they
        are.

        Returns:
            The arguments `interferer_sf`, `sir_db` and `preamble_symbols` of `phymodel.per_batch`
            and `frame_fer_batch`, each with one entry for each interferer.

        Source:
            Our own rule, in docs/model.md under "Other bands".

        Example:
            >>> import netsim
            >>> import phymodel
            >>> def by_tables(frames):
            ...     names = ("sf", "snr_db", "n_symbols", "offsets", "start", "end", "lambda_cfo")
            ...     batch = {name: getattr(frames, name) for name in names} | frames.for_tables()
            ...     return phymodel.frame_fer_batch(**batch, receiver="coherent")
            >>> cell = netsim.Scenario({"receivers": ["aloha"], "duration_s": 600})
            >>> results = netsim.run(cell, plugins=netsim.Plugins(receivers={"mine": by_tables}))
            >>> results.summary["pdr"].round(2).tolist()
            [0.96, 0.99]
        """
        bands = self.band_width, self.band_offset
        sf, shift_db, stretch = stand_ins(self.sf[self.victim], self.interferer_sf, *bands)
        return {
            "interferer_sf": sf,
            "sir_db": self.sir_db + shift_db,
            "preamble_symbols": PREAMBLE_SYMBOLS * stretch,
        }


ReceptionModel = Callable[[Frames], ArrayLike]


class GatewayModel(NamedTuple):
    """How a gateway detects and judges frames."""

    name: str  # Its name in the results.
    kind: int  # TABLES, IN_PYTHON or a threshold rule.
    detection_margin_db: float = 0.0  # How far below the nominal SNR it still detects a frame.
    synchronisation: str = "ideal"  # Or "single" or "parallel", if it must find its frames.
    # For IN_PYTHON: a model for the whole frame, and for the other stages unless it is ideal.
    models: Mapping[Stage, ReceptionModel] = MappingProxyType({})
    reception: Reception | None = None  # For TABLES: phymodel's receiver with its settings.
    least_sir_db: ArrayLike = 0.0  # For ENERGY: its matrix.
    record: Receiver | None = None  # phymodel's record. Threshold rules and plugins have none.


THRESHOLD_RULES = {
    "aloha": GatewayModel("aloha", ALOHA),
    "capture": GatewayModel("capture", CAPTURE),
    "energy_goursaud": GatewayModel("energy_goursaud", ENERGY, least_sir_db=GOURSAUD_DB),
    "energy_croce": GatewayModel("energy_croce", ENERGY, least_sir_db=CROCE_DB),
}


def physical_receiver(
    record: Receiver,
    synchronisation: str,
    settings: Settings,
    tables: phymodel.Tables,
    reported_snr: bool,
) -> GatewayModel:
    """Return the model of one of phymodel's receivers, under the scenario's `[reception]`.

    A chip always decodes and follows one frame at a time, whatever those keys say. With
    `reported_snr`, the SNRs are as real gateways report them, and so already hold the chip's own
    loss. The kernels judge by the tables, but the waveform method and `sync_symbols` need Python.
    """
    keys, is_chip = settings.reception, record.is_chip
    reception = Reception(
        receiver=record,
        synchronisation=None if is_chip else synchronisation,
        takeover_symbols=keys.takeover_symbols,
        decoding=is_chip or keys.decoding,
        tables=tables,
        reported_snr=reported_snr,
    )
    margin_db = keys.detection_margin_db + reception.extra_margin_db
    receiver = GatewayModel(
        record.name, TABLES, margin_db, reception.synchronisation, record=record
    )
    is_ideal = reception.synchronisation == "ideal"
    if keys.method == "tables" and not (is_ideal and keys.sync_symbols):
        return receiver._replace(reception=reception)
    models: dict[Stage, ReceptionModel] = {
        stage: functools.partial(_physical_loss_chances, reception, settings, tables, stage)
        for stage in ([Stage.FRAME] if is_ideal else Stage)
    }
    return receiver._replace(kind=IN_PYTHON, models=models)


def chances_alone(reception: Reception, snr_db: Floats, **packet: Any) -> Floats:
    """Return, at each SNR, the chance that a frame with no interferer is found and decoded.

    `packet` has the frame's `sf` and `phy_bytes`, and may have more arguments of `per_batch`.
    """
    alone: dict[str, Any] = {"start": [], "end": [], "sir_db": [], "snr_db": snr_db}
    alone["offsets"] = np.zeros(snr_db.size + 1, np.int64)
    chances = 1 - reception.loss_chances(Stage.FRAME, **packet, **alone)
    if reception.synchronisation != "ideal":
        chances *= 1 - reception.loss_chances(Stage.PREAMBLE, **packet, **alone)
    return chances


def _physical_loss_chances(
    reception: Reception,
    settings: Settings,
    tables: phymodel.Tables,
    stage: Stage,
    frames: Frames,
) -> ArrayLike:
    """Return the chance that each frame fails the stage. By the waveform method it is 0 or 1.

    With `sync_symbols`, an ideal receiver must also get the preamble's last symbols right.
    """
    by_waveform, detector = settings.reception.method == "waveform", reception.receiver.detector
    batch: dict[str, Any] = {
        name: values
        for name, values in frames._asdict().items()
        if name not in ("seed", "draw", "n_symbols")
    }
    if by_waveform:
        batch["preamble_symbols"] = PREAMBLE_SYMBOLS
        batch["band_width"], batch["band_offset"] = frames.band_width, frames.band_offset
    else:
        batch |= frames.for_tables()
    if detector != "coherent":
        batch["phase_std_rad"] = 0.0
    sync_symbols = settings.reception.sync_symbols if reception.synchronisation == "ideal" else 0

    def any_symbol_wrong(data_symbols: ArrayLike) -> NDArray[Any]:
        """Judge the `sync_symbols` and so many symbols after them, as one uncoded frame."""
        longer: dict[str, Any] = batch | {
            "start": frames.start + sync_symbols,
            "end": frames.end + sync_symbols,
            "n_symbols": np.add(data_symbols, sync_symbols),
            "receiver": detector,
        }
        if by_waveform:  # Another seed keeps this noise apart from that of the packet below.
            return phymodel.simulate_batch(**longer, seed=frames.seed ^ 1)
        return tables.frame_fer_batch(**longer, stop_above=frames.draw)

    if sync_symbols and not settings.reception.decoding:
        return any_symbol_wrong(frames.n_symbols)
    packets = batch | {
        "phy_bytes": frames.phy_bytes,
        "bandwidth_hz": frames.bandwidth_hz,
        "coding_rate": settings.radio.coding_rate,
    }
    lost: NDArray[Any]
    if by_waveform:
        lost = reception.simulate(stage, **packets, seed=frames.seed)
    else:
        lost = reception.loss_chances(stage, **packets, stop_above=frames.draw)
    if sync_symbols:
        return 1 - (1.0 - lost) * (1.0 - any_symbol_wrong(0))
    return lost
