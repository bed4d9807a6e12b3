"""Reception models: from frames and their overlaps to the chance that each is lost."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import phymodel
from netsim._inputs.schema import Settings
from netsim._lorawan.regions import NOMINAL_SNR_DB
from phymodel.gateway import Reception, Stage

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int64]

CHIP = "sx1301"
PHYSICAL = (CHIP, "coherent", "noncoherent")
PREAMBLE_SYMBOLS = 12.25
_CAPTURE_DB = 6.0
_SPARE_PREAMBLE_SYMBOLS = 3
_NOMINAL_DB = np.array([NOMINAL_SNR_DB.get(sf, np.nan) for sf in range(13)])

# The least SIR in dB, by wanted SF (rows) and interfering SF (columns) from 7. After Goursaud and
# Gorce as ns-3 lorawan holds it, and after Croce et al. as ELoRa holds it.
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


class _Overlaps(NamedTuple):
    sf: _Integers
    snr_db: _Floats
    n_symbols: _Integers
    phase_std_rad: _Floats
    seed: _Integers
    draw: _Floats
    offsets: _Integers
    start: _Floats
    end: _Floats
    sir_db: _Floats
    interferer_sf: _Integers
    lambda_cfo: _Floats


class Frames(_Overlaps):
    """Frames as gateways hear them: one entry for each frame at each gateway that detects it.

    Frame i meets the interferers `offsets[i]:offsets[i + 1]`: all on its channel from its
    preamble's start to half a symbol after its end. The arrays are reused after the call.

    Attributes:
        sf, snr_db, n_symbols: As in `phymodel.fer`.
        phase_std_rad: The gateway's phase error.
        seed: For a model that simulates; the same for every receiver.
        draw: The frame will be lost if its chance exceeds this, so a model may stop there.
        start, end, sir_db, interferer_sf, lambda_cfo: For each interferer, as in
            `phymodel.Interferer`. The frame itself lasts from -12.25 to `n_symbols`.
        phy_bytes, bandwidth_hz: For each frame, as in `phymodel.per`. These two are attributes
            alone, and not among the tuple's fields.
    """

    phy_bytes: _Integers
    bandwidth_hz: _Floats

    @property
    def victim(self) -> _Integers:
        """For each interferer, the index of the frame that it meets."""
        return np.repeat(np.arange(len(self.sf)), np.diff(self.offsets))


ReceptionModel = Callable[[Frames], ArrayLike]


class Receiver(NamedTuple):
    """A model for each stage that it judges, and how far below the nominal SNR it detects a frame.

    Only a receiver that must find its frames, and so has a `synchronisation`, judges every stage.
    """

    name: str
    models: dict[Stage, ReceptionModel]
    detection_margin_db: float
    synchronisation: str = "ideal"


def physical_receiver(
    name: str, synchronisation: str, settings: Settings, tables: phymodel.Tables
) -> Receiver:
    """The chip always decodes, and follows one frame at a time."""
    keys, is_chip = settings.reception, name == CHIP
    reception = Reception(
        receiver=name,
        synchronisation=None if is_chip else synchronisation,
        takeover_symbols=keys.takeover_symbols,
        decoding=is_chip or keys.decoding,
        tables=tables,
    )
    stages = [Stage.FRAME] if reception.synchronisation == "ideal" else Stage
    models: dict[Stage, ReceptionModel] = {
        stage: functools.partial(_physical, name, reception, settings, tables, stage)
        for stage in stages
    }
    return Receiver(name, models, keys.detection_margin_db, reception.synchronisation)


def aloha(frames: Frames) -> NDArray[np.bool_]:
    """Any overlap on the same SF loses the frame."""
    victim = frames.victim
    return _any(frames, victim, _rivals(frames, victim))


def capture(frames: Frames) -> NDArray[np.bool_]:
    """LoRaSim's full rule, pair by pair.

    A pair is harmless if the older frame ends within the newer one's first three preamble symbols.
    Otherwise a frame survives only if it is 6 dB above the other.
    """
    victim = frames.victim
    newer_start = np.maximum(frames.start, -PREAMBLE_SYMBOLS)
    older_end = np.where(frames.start < -PREAMBLE_SYMBOLS, frames.end, frames.n_symbols[victim])
    too_long = older_end > newer_start + _SPARE_PREAMBLE_SYMBOLS
    return _any(frames, victim, _rivals(frames, victim) & too_long & (frames.sir_db < _CAPTURE_DB))


def energy_rule(least_sir_db: NDArray[Any], frames: Frames) -> NDArray[np.bool_]:
    """ns-3 lorawan's rule: each SF's interfering energy over the whole frame against a matrix."""
    victim = frames.victim
    length = frames.n_symbols[victim]
    overlap = np.minimum(frames.end, length) - np.maximum(frames.start, -PREAMBLE_SYMBOLS)
    shares = np.maximum(overlap, 0) / (length + PREAMBLE_SYMBOLS) * 10 ** (-frames.sir_db / 10)
    by_sf = np.bincount(6 * victim + frames.interferer_sf - 7, shares, 6 * len(frames.sf))
    too_much = by_sf.reshape(-1, 6) > (10 ** (-least_sir_db / 10))[frames.sf - 7]
    return np.asarray(too_much.any(axis=1))


BASELINES: dict[str, ReceptionModel] = {
    "aloha": aloha,
    "capture": capture,
    "energy_goursaud": functools.partial(energy_rule, GOURSAUD_DB),
    "energy_croce": functools.partial(energy_rule, CROCE_DB),
}


def _rivals(frames: Frames, victim: _Integers) -> NDArray[np.bool_]:
    """Overlaps on the same SF. As in LoRaSim, a frame under the sensitivity harms no other."""
    audible = frames.snr_db[victim] - frames.sir_db >= _NOMINAL_DB[frames.interferer_sf]
    overlapping = frames.start < frames.n_symbols[victim]
    return audible & overlapping & (frames.interferer_sf == frames.sf[victim])


def _any(frames: Frames, victim: _Integers, harmful: NDArray[np.bool_]) -> NDArray[np.bool_]:
    lost = np.zeros(len(frames.sf), bool)
    lost[victim[harmful]] = True
    return lost


def _physical(
    name: str,
    reception: Reception,
    settings: Settings,
    tables: phymodel.Tables,
    stage: Stage,
    frames: Frames,
) -> ArrayLike:
    batch, waveform = frames._asdict(), settings.reception.method == "waveform"
    seed, draw, _ = (batch.pop(field) for field in ("seed", "draw", "n_symbols"))
    batch["preamble_symbols"] = PREAMBLE_SYMBOLS
    if name != "coherent":
        batch["phase_std_rad"] = 0.0
    packets = batch | {"phy_bytes": frames.phy_bytes, "bandwidth_hz": frames.bandwidth_hz}
    packets["coding_rate"] = settings.radio.coding_rate
    extra = settings.reception.sync_symbols if reception.synchronisation == "ideal" else 0

    def uncoded(n_symbols: ArrayLike) -> NDArray[Any]:
        """So many symbols after the preamble, and `sync_symbols` before its end."""
        longer = batch | {"start": frames.start + extra, "end": frames.end + extra}
        longer |= {"n_symbols": np.add(n_symbols, extra), "receiver": name}
        if waveform:
            return phymodel.simulate_batch(**longer, seed=seed ^ 1)
        return tables.frame_fer_batch(**longer, stop_above=draw)

    if extra and not settings.reception.decoding:
        return uncoded(frames.n_symbols)
    lost: NDArray[Any] = (
        reception.simulate(stage, **packets, seed=seed)
        if waveform
        else reception.loss_chances(stage, **packets, stop_above=draw)
    )
    return 1 - (1.0 - lost) * (1.0 - uncoded(0)) if extra else lost
