"""`Tables`: the error rates that a table gives. `phymodel.fer` and its like are the shipped one's.

Each lookup has two paths. Valid scalars go straight to a kernel, since a simulator asks about one
frame at a time. Arrays, bad arguments, and points for which that kernel gives NaN go through numpy,
which checks them, loads the grids that they need, and refuses what the table does not cover.
"""

from __future__ import annotations

import copy
import functools
import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phymodel import _checks as check
from phymodel._checks import LARGEST, Floats, is_scalar_in
from phymodel._interferers import (
    Collisions,
    Columns,
    Interferer,
    Records,
    Wanted,
    coded_frames,
    packed,
    uncoded_frames,
    wanted_frames,
    wanted_packets,
)
from phymodel._loading import SHIPPED_PATH, LoadedTable
from phymodel._lookup.layout import Arrays
from phymodel._lookup.on_demand import one_chance, stage_chances
from phymodel._lookup.one_interferer import fer_at, fill_fer
from phymodel._lookup.overlaps import packed_overlaps
from phymodel._lookup.stages import PREAMBLE, WHOLE, plain_model
from phymodel._packet import Packet
from phymodel._transmissions import Transmission, as_wanted, noise_dbm, overlapping_signals

_MODELS = {"noncoherent": plain_model(coherent=False), "coherent": plain_model(coherent=True)}
_POINTS_PER_TASK = 2**16  # A longer array is shared among threads.
_MAX_THREADS = 8
_MOST_NODES_LISTED = 7  # An error gives a longer axis by its ends.

# The search for an SNR scans these values of snr_db + 3·SF, which is about the SNR of a whole
# symbol. The first stands for no signal at all.
_SCANNED_SYMBOL_SNRS_DB = np.concatenate([[-410.0], np.arange(-10, 100.25, 0.5)])
_GAIN_DB_PER_SF = 3
_EIGHTHS = np.linspace(0, 1, 9)
_TOLERANCE_DB = 1e-10
_SEARCHES_AT_ONCE = 256


class Tables:
    """A table of error rates, with the lookups on it. `load_tables` makes one.

    `phymodel.fer`, `phymodel.per` and the other lookups are these methods, on the table that is
    shipped with the package. Numeric arguments broadcast as in numpy, and scalars give a `float`.
    Threads may share a table, and it can be pickled.

    The lookups are of two families. `fer`, `ser`, `average_fer`, `required_snr`, `frame_fer`,
    `frame_fer_batch` and `transmission_fer` lose a frame to any wrong symbol, as the paper does.
    `per`, `per_batch`, `transmission_per` and `sensitivity_snr` add LoRa's error correction.

    Args:
        source: The path or the bytes of a file that `lut build` wrote. It is read at first use.

    Source:
        docs/model.md, "Lookups", describes the interpolation, and docs/formats.md the file.

    Example:
        >>> import phymodel
        >>> tables = phymodel.load_tables()
        >>> round(tables.fer(sf=7, snr_db=-8, n_symbols=20), 3)
        0.032
    """

    def __init__(self, source: Path | bytes) -> None:
        self._source = source

    def __reduce__(self) -> tuple[Any, ...]:
        return load_tables, (None if self is SHIPPED else self._source,)

    @functools.cached_property
    def _loaded(self) -> LoadedTable:
        return LoadedTable(self._source)

    @property
    def identity(self) -> str:
        """A hash of the table's numbers. Tables of equal identity give equal results."""
        return self._loaded.stored.identity

    @property
    def info(self) -> dict[str, Any]:
        """How the table was made: its format version, method, parameters, seed and axes."""
        return {"identity": self.identity, **copy.deepcopy(self._loaded.summary())}

    # The paper's case: at most one interferer, of the frame's SF, and no error correction.

    def fer(
        self,
        *,
        sf: ArrayLike,
        snr_db: ArrayLike,
        n_symbols: ArrayLike,
        sir_db: ArrayLike = math.inf,
        n_interfered: ArrayLike | None = None,
        lambda_cfo: ArrayLike | None = None,
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
    ) -> Any:
        """The frame error rate (FER) under noise and one interferer of the same SF.

        A frame of F symbols is lost if any of them is wrong. The interferer sends random data over
        F_I of them, and lags by τ chips, which is uniform over a symbol and the same for the whole
        frame. With p(τ) the symbol error rate under the interferer, and p₀ that in noise alone,

            FER = E_τ[1 − (1 − p(τ))^F_I · (1 − p₀)^(F − F_I)].

        The value is interpolated in the table. The receiver is taken to know the frame's timing.

        Args:
            sf: The spreading factor, 5 to 12.
            snr_db: The frame's power over the noise in the LoRa bandwidth, in dB. ±inf is allowed.
            n_symbols: F, the number of symbols after the preamble, 1 to 1024.
            sir_db: The frame's power over the interferer's, in dB. With inf there is no interferer.
            n_interfered: F_I, the number of symbols that the interferer covers, 0 to `n_symbols`.
                None means all.
            lambda_cfo: The interferer's carrier offset in DFT bins, which is Δf·2^SF / bandwidth.
                Only its fractional part matters. None averages over all offsets.
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The standard deviation of the coherent receiver's phase error, 0 to 0.4
                radians. The error is normal, and is drawn anew for each symbol.

        Returns:
            The FER, from 0 to 1: a `float`, or an array of the arguments' broadcast shape.

        Raises:
            ValueError: If an argument is out of range, or a table of your own does not cover it.

        Source:
            Afisiadis et al., section V, on the frame error rate under same-SF interference.
            docs/model.md, "One interferer", lists where we depart from the printed formulas.

        Example:
            >>> import phymodel
            >>> case = {"sf": 7, "snr_db": -8, "sir_db": 3, "n_symbols": 20}
            >>> round(phymodel.fer(**case, receiver="noncoherent"), 2)
            0.27
            >>> round(phymodel.fer(**case, receiver="coherent"), 2)
            0.06
        """
        wanted = wanted_frames(receiver, sf, n_symbols)
        if (
            wanted.is_scalar_at(snr_db, phase_std_rad)
            and is_scalar_in(sir_db)
            and (n_interfered is None or is_scalar_in(n_interfered, 0.0, n_symbols))
            and (lambda_cfo is None or is_scalar_in(lambda_cfo, -LARGEST, LARGEST))
        ):
            length = n_symbols if n_interfered is None else n_interfered
            cfo = math.nan if lambda_cfo is None else lambda_cfo
            rate = fer_at.run(
                self._loaded.arrays, wanted.coherent, sf, n_symbols,
                phase_std_rad, cfo, sir_db, length, snr_db,
            )  # fmt: skip
            if not math.isnan(rate):
                return rate
        case = _fer_case(sf, n_symbols, sir_db, n_interfered, lambda_cfo, receiver, phase_std_rad)
        case["snr_db"] = check.numbers("snr_db", snr_db)
        return self._require_covered(self._fers(receiver, case), receiver, case)

    def ser(
        self,
        *,
        sf: ArrayLike,
        snr_db: ArrayLike,
        sir_db: ArrayLike = math.inf,
        lambda_cfo: ArrayLike | None = None,
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
    ) -> Any:
        """The symbol error rate (SER) under noise and one interferer of the same SF.

        It is `fer` for a frame of one symbol: SER = E_τ[p(τ)]. Do not make a FER of it by
        1 − (1 − SER)^F. That is too high, because the lag τ stays the same throughout a frame.

        Args:
            sf: The spreading factor, 5 to 12.
            snr_db: The signal's power over the noise in the LoRa bandwidth, in dB.
            sir_db: The signal's power over the interferer's, in dB. With inf there is none.
            lambda_cfo: The interferer's carrier offset in DFT bins. None averages over it.
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.

        Returns:
            The SER, from 0 to 1: a `float`, or an array of the arguments' broadcast shape.

        Raises:
            ValueError: If an argument is out of range, or a table of your own does not cover it.

        Source:
            Afisiadis et al., section III, on the symbol error rate under same-SF interference.

        Example:
            >>> import phymodel
            >>> round(phymodel.ser(sf=7, snr_db=-8, sir_db=3), 3)
            0.017
        """
        return self.fer(
            sf=sf,
            snr_db=snr_db,
            n_symbols=1,
            sir_db=sir_db,
            lambda_cfo=lambda_cfo,
            receiver=receiver,
            phase_std_rad=phase_std_rad,
        )

    def average_fer(
        self,
        *,
        sf: ArrayLike,
        snr_db: ArrayLike,
        n_symbols: ArrayLike,
        sir_db: ArrayLike = math.inf,
        lambda_cfo: ArrayLike | None = None,
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
    ) -> Any:
        """The FER of a collision with an equally long frame, at a random relative position.

        The interferer is equally likely to cover any number F_I of the frame's F symbols:

            average FER = (1/F) · Σ FER(F_I), for F_I from 1 to F.

        A simulator that knows each overlap should give it to `fer` instead.

        Args:
            sf: The spreading factor, 5 to 12.
            snr_db: The frame's power over the noise in the LoRa bandwidth, in dB.
            n_symbols: F, the number of symbols after the preamble, 1 to 1024.
            sir_db: The frame's power over the interferer's, in dB. With inf there is none.
            lambda_cfo: The interferer's carrier offset in DFT bins. None averages over it.
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.

        Returns:
            The average FER: a `float`, or an array of the arguments' broadcast shape.

        Raises:
            ValueError: If an argument is out of range, or a table of your own does not cover it.

        Source:
            Afisiadis et al., section V, in its second part, on the average over the overlap.

        Example:
            >>> import phymodel
            >>> round(phymodel.average_fer(sf=7, snr_db=-8, sir_db=3, n_symbols=20), 2)
            0.16
        """
        case = _fer_case(sf, n_symbols, sir_db, None, lambda_cfo, receiver, phase_std_rad)
        case["snr_db"] = check.numbers("snr_db", snr_db)
        lengths = case["n_symbols"]
        total = np.zeros(check.common_shape(**case))
        for overlap in range(1, lengths.max(initial=0) + 1):
            case["n_interfered"] = np.asarray(np.minimum(lengths, float(overlap)))
            fers = self._require_covered(self._fers(receiver, case), receiver, case)
            total += np.where(overlap <= lengths, fers, 0.0)
        return total / lengths if total.ndim else float(total / lengths)

    def required_snr(
        self,
        *,
        target_fer: ArrayLike,
        sf: ArrayLike,
        n_symbols: ArrayLike,
        sir_db: ArrayLike = math.inf,
        n_interfered: ArrayLike | None = None,
        lambda_cfo: ArrayLike | None = None,
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
    ) -> Any:
        """The lowest SNR at which `fer` is at most a target.

        Args:
            target_fer: The FER to reach, from 1e-15 to below 1.
            sf: The spreading factor, 5 to 12.
            n_symbols: The number of symbols after the preamble, 1 to 1024.
            sir_db: The frame's power over the interferer's, in dB. With inf there is none.
            n_interfered: How many symbols the interferer covers, 0 to `n_symbols`. None means all.
            lambda_cfo: The interferer's carrier offset in DFT bins. None averages over it.
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.

        Returns:
            The SNR in dB: a `float`, or an array of the arguments' broadcast shape. It is inf if
            the interferer keeps the FER above the target at every SNR, and −inf if guessing the
            symbols would meet the target.

        Raises:
            ValueError: If an argument is out of range, or a table of your own does not cover it.

        Source:
            Afisiadis et al., section VI-A, plot this SNR against the SIR.

        Example:
            >>> import phymodel
            >>> case = {"target_fer": 0.1, "sf": 7, "n_symbols": 20, "sir_db": 3, "lambda_cfo": 0}
            >>> round(phymodel.required_snr(**case, receiver="noncoherent"), 1)
            -6.0
            >>> round(phymodel.required_snr(**case, receiver="coherent"), 1)
            -8.4
        """
        case = _fer_case(sf, n_symbols, sir_db, n_interfered, lambda_cfo, receiver, phase_std_rad)
        case["target_fer"] = _checked_target("target_fer", target_fer)
        snrs_db = _lowest_snrs(functools.partial(self._fers, receiver), case, "target_fer")
        return self._require_covered(snrs_db, receiver, case)

    # Any number of interferers, still with no error correction.

    def frame_fer(
        self,
        *,
        sf: ArrayLike,
        snr_db: ArrayLike,
        n_symbols: ArrayLike,
        interferers: Iterable[Interferer],
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
    ) -> Any:
        """The FER under noise and any number of interferers, of any SFs.

        Each cause of errors has a *hazard* H = −ln(1 − FER), and those of independent causes add:

            FER = 1 − exp(−H_noise − Σ H_interferer).

        An interferer's hazard is looked up with the others that cover the same symbols counted as
        more noise, and is a mean over its lag within a symbol. An interferer that overlaps only the
        frame's preamble has no effect, since the receiver is taken to have found the frame.

        Args:
            sf: The spreading factor, 5 to 12.
            snr_db: The frame's power over the noise in the LoRa bandwidth, in dB.
            n_symbols: The number of symbols after the preamble, 1 to 1024.
            interferers: The other frames, each an `Interferer`. With arrays for the other
                arguments, every frame meets the same ones.
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.

        Returns:
            The FER, from 0 to 1: a `float`, or an array of the arguments' broadcast shape.

        Raises:
            ValueError: If an argument is out of range, or a table of your own does not cover it.

        Source:
            Our extension of the paper: docs/model.md, "The collision rule".

        Example:
            >>> import phymodel
            >>> others = [
            ...     phymodel.Interferer(start=18, end=73.25, sir_db=0.5, preamble_symbols=12.25),
            ...     phymodel.Interferer(start=-300, end=9, sir_db=-8, sf=10),
            ... ]
            >>> round(phymodel.frame_fer(sf=7, snr_db=0, n_symbols=43, interferers=others), 2)
            0.26
        """
        wanted = wanted_frames(receiver, sf, n_symbols)
        return self._loss(wanted, snr_db, phase_std_rad, packed(interferers))

    def frame_fer_batch(
        self,
        *,
        sf: ArrayLike,
        snr_db: ArrayLike,
        n_symbols: ArrayLike,
        offsets: ArrayLike,
        start: ArrayLike,
        end: ArrayLike,
        sir_db: ArrayLike,
        interferer_sf: ArrayLike | None = None,
        lambda_cfo: ArrayLike | None = None,
        preamble_symbols: ArrayLike = 0,
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
        stop_above: ArrayLike = 1.0,
    ) -> Floats:
        """`frame_fer` for many frames, each with interferers of its own, on flat arrays.

        The arguments from `start` to `preamble_symbols` have an entry for each interferer. `sf`,
        `snr_db`, `n_symbols`, `phase_std_rad` and `stop_above` have one for each frame. A scalar
        stands for the same value in all entries.

        Args:
            sf: The frames' spreading factors, 5 to 12.
            snr_db: The frames' powers over the noise in the LoRa bandwidth, in dB.
            n_symbols: The frames' numbers of symbols after the preamble, 1 to 1024.
            offsets: Frame i has the interferers `offsets[i]:offsets[i + 1]`. So the array starts
                at 0, never falls, and has one entry more than there are frames.
            start, end: When each interferer starts and ends, in symbols of its wanted frame.
                0 is the start of that frame's first symbol after the preamble.
            sir_db: The wanted frame's power over each interferer's, in dB.
            interferer_sf: The interferers' spreading factors, 5 to 12. None means the frame's.
            lambda_cfo: The interferers' carrier offsets in DFT bins. None averages over them.
            preamble_symbols: How many of each interferer's own symbols, from `start`, are preamble.
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.
            stop_above: A probability, 0 to 1. Once a frame's FER is known to exceed it, the work
                may stop and give a lower bound that exceeds it too. If you only compare each FER
                with a uniform draw, pass the draws: no verdict changes, and crowds cost far less.

        Returns:
            An array with the FER of each frame.

        Raises:
            ValueError: If an argument is out of range, its length does not fit `offsets`, or a
                table of your own does not cover it.

        Source:
            Our extension of the paper: docs/model.md, "The collision rule".

        Example:
            The first frame is alone, and the second has two interferers.

            >>> import phymodel
            >>> phymodel.frame_fer_batch(
            ...     sf=7, snr_db=[-8, 0], n_symbols=43, offsets=[0, 0, 2],
            ...     start=[-5, 30], end=[10, 80], sir_db=[1, 2],
            ... ).round(2)
            array([0.07, 0.03])
        """
        phase = check.phase_error(phase_std_rad, receiver)
        frames = uncoded_frames(sf, snr_db, n_symbols, phase)
        collisions = Collisions.from_arrays(
            frames, offsets, start, end, sir_db, interferer_sf, lambda_cfo, preamble_symbols
        )
        stops = collisions.checked_stops(stop_above)
        return self._stage_losses(_MODELS[receiver], WHOLE, collisions, stops)

    def transmission_fer(
        self,
        *,
        wanted: Transmission,
        others: Iterable[Transmission],
        noise_figure_db: float = 6.0,
        receiver: str = "noncoherent",
        phase_std_rad: float = 0.0,
    ) -> float:
        """`frame_fer` for frames that are given in seconds, Hz and dBm.

        The noise has the power −174 dBm/Hz + 10·log10(bandwidth) + `noise_figure_db`. Frames of
        other bandwidths and carriers interfere too, as does a very strong one on a nearby channel.

        Args:
            wanted: The frame to receive. It has 1 to 1024 symbols after its preamble.
            others: The other frames. They may be all that was ever on the air, since `wanted`
                itself and frames at other times are passed over.
            noise_figure_db: The receiver's noise figure, 0 to 100 dB.
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.

        Returns:
            The FER, from 0 to 1.

        Raises:
            ValueError: If an argument is out of range, or a table of your own does not cover it.

        Source:
            Our extension of the paper: docs/model.md, "The collision rule" and "Other bands".

        Example:
            >>> import phymodel
            >>> first = phymodel.Transmission(start_s=0.0, end_s=0.0566, rssi_dbm=-120, sf=7)
            >>> second = phymodel.Transmission(start_s=0.03, end_s=0.0866, rssi_dbm=-121, sf=7)
            >>> round(phymodel.transmission_fer(wanted=first, others=[first, second]), 2)
            0.29
        """
        return self._loss_on_air(
            wanted, others, noise_figure_db, receiver, phase_std_rad, decoding=False
        )

    # Any number of interferers, with error correction.

    def per(
        self,
        *,
        sf: ArrayLike,
        phy_bytes: ArrayLike,
        snr_db: ArrayLike,
        interferers: Iterable[Interferer] = (),
        coding_rate: str = "4/5",
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
        bandwidth_hz: ArrayLike = 125e3,
        crc: bool = True,
        explicit_header: bool = True,
        ldro: bool | None = None,
    ) -> Any:
        """The packet error rate (PER): the chance that a packet is lost after error correction.

        The symbols are corrupted as in `frame_fer`, and the Hamming decoder gets hard decisions.
        It corrects one wrong symbol in each block of the interleaver at the rates 4/7 and 4/8, and
        in the first block, which holds the header. At 4/5 and 4/6 it corrects none. A packet with a
        wrong payload counts as lost even if it has no CRC to show that.

        Args:
            sf: The spreading factor, 5 to 12.
            phy_bytes: The PHY payload, 0 to 255 bytes. LoRaWAN adds 13 to the application's.
            snr_db: The frame's power over the noise in the LoRa bandwidth, in dB.
            interferers: The other frames, each an `Interferer`.
            coding_rate: "4/5", "4/6", "4/7" or "4/8".
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.
            bandwidth_hz: 7,800 to 500,000 Hz. It only decides the default of `ldro`.
            crc: Whether the payload has a CRC. LoRaWAN's downlinks have none.
            explicit_header: Whether the packet has a header.
            ldro: Low-data-rate optimisation. None turns it on for symbols of over 16 ms.

        Returns:
            The PER, from 0 to 1: a `float`, or an array of the arguments' broadcast shape.

        Raises:
            ValueError: If an argument is out of range, or a table of your own does not cover it.

        Source:
            Our extension of the paper: docs/model.md, "Decoding".

        Example:
            >>> import phymodel
            >>> round(phymodel.per(sf=7, phy_bytes=22, snr_db=-9), 2)
            0.24
            >>> round(phymodel.per(sf=7, phy_bytes=22, snr_db=-9, coding_rate="4/8"), 2)
            0.01
        """
        wanted = wanted_packets(
            receiver, sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro
        )
        return self._loss(wanted, snr_db, phase_std_rad, packed(interferers))

    def per_batch(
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
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
        bandwidth_hz: ArrayLike = 125e3,
        crc: bool = True,
        explicit_header: bool = True,
        ldro: bool | None = None,
        stop_above: ArrayLike = 1.0,
    ) -> Floats:
        """`per` for many packets, each with interferers of its own, on flat arrays.

        The arguments from `start` to `preamble_symbols` have an entry for each interferer, and the
        other numeric ones an entry for each packet. A scalar stands for the same value in all
        entries. The coding rate, the receiver and the flags are the same for all packets.

        Args:
            sf: The packets' spreading factors, 5 to 12.
            phy_bytes: The packets' PHY payloads, 0 to 255 bytes.
            snr_db: The packets' powers over the noise in the LoRa bandwidth, in dB.
            offsets: Packet i has the interferers `offsets[i]:offsets[i + 1]`.
            start, end: When each interferer starts and ends, in symbols of its wanted frame.
                0 is the start of that frame's first symbol after the preamble.
            sir_db: The wanted frame's power over each interferer's, in dB.
            interferer_sf: The interferers' spreading factors, 5 to 12. None means the frame's.
            lambda_cfo: The interferers' carrier offsets in DFT bins. None averages over them.
            preamble_symbols: How many of each interferer's own symbols, from `start`, are preamble.
            coding_rate: "4/5", "4/6", "4/7" or "4/8".
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.
            bandwidth_hz: 7,800 to 500,000 Hz. It only decides the default of `ldro`.
            crc, explicit_header: Whether the packets have a CRC, and whether they have a header.
            ldro: Low-data-rate optimisation. None turns it on for symbols of over 16 ms.
            stop_above: A probability, 0 to 1, above which a lower bound of the PER will do.
                `frame_fer_batch` says how that saves time.

        Returns:
            An array with the PER of each packet.

        Raises:
            ValueError: If an argument is out of range, its length does not fit `offsets`, or a
                table of your own does not cover it.

        Source:
            Our extension of the paper: docs/model.md, "Decoding".

        Example:
            The first packet is alone, and the second has two interferers.

            >>> import phymodel
            >>> phymodel.per_batch(
            ...     sf=7, phy_bytes=22, snr_db=[-8, 0], offsets=[0, 0, 2],
            ...     start=[-5, 30], end=[10, 80], sir_db=[1, 2],
            ... ).round(2)
            array([0.04, 0.01])
        """
        phase = check.phase_error(phase_std_rad, receiver)
        packet = Packet.checked(
            sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro
        )
        frames = coded_frames(packet, snr_db, phase)
        collisions = Collisions.from_arrays(
            frames, offsets, start, end, sir_db, interferer_sf, lambda_cfo, preamble_symbols
        )
        stops = collisions.checked_stops(stop_above)
        return self._stage_losses(_MODELS[receiver], WHOLE, collisions, stops)

    def transmission_per(
        self,
        *,
        wanted: Transmission,
        others: Iterable[Transmission],
        noise_figure_db: float = 6.0,
        receiver: str = "noncoherent",
        phase_std_rad: float = 0.0,
    ) -> float:
        """`per` for frames that are given in seconds, Hz and dBm.

        The noise and the other bands are as in `transmission_fer`. The receiver is taken to have
        found the frame; `GatewayRadio` also models the search for its preamble.

        Args:
            wanted: The frame to receive, which also describes its packet.
            others: The other frames. They may be all that was ever on the air, since `wanted`
                itself and frames at other times are passed over.
            noise_figure_db: The receiver's noise figure, 0 to 100 dB.
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.

        Returns:
            The PER, from 0 to 1.

        Raises:
            ValueError: If an argument is out of range, or a table of your own does not cover it.

        Source:
            Our extension of the paper: docs/model.md, "Decoding" and "Other bands".

        Example:
            >>> import phymodel
            >>> first = phymodel.Transmission(start_s=0.0, end_s=0.0566, rssi_dbm=-120, sf=7)
            >>> second = phymodel.Transmission(start_s=0.03, end_s=0.0866, rssi_dbm=-121, sf=7)
            >>> round(phymodel.transmission_per(wanted=first, others=[first, second]), 2)
            0.24
        """
        return self._loss_on_air(
            wanted, others, noise_figure_db, receiver, phase_std_rad, decoding=True
        )

    def sensitivity_snr(
        self,
        *,
        target_per: ArrayLike,
        sf: ArrayLike,
        phy_bytes: ArrayLike,
        interferers: Iterable[Interferer] = (),
        coding_rate: str = "4/5",
        receiver: str = "noncoherent",
        phase_std_rad: ArrayLike = 0.0,
        bandwidth_hz: ArrayLike = 125e3,
        crc: bool = True,
        explicit_header: bool = True,
        ldro: bool | None = None,
    ) -> Any:
        """The lowest SNR at which `per` is at most a target.

        For a sensitivity in dBm, add the noise: −174 + 10·log10(bandwidth_hz) + the noise figure.

        Args:
            target_per: The PER to reach, from 1e-15 to below 1.
            sf: The spreading factor, 5 to 12.
            phy_bytes: The PHY payload, 0 to 255 bytes.
            interferers: The other frames, each an `Interferer`.
            coding_rate: "4/5", "4/6", "4/7" or "4/8".
            receiver: "noncoherent" or "coherent".
            phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.
            bandwidth_hz: 7,800 to 500,000 Hz. It only decides the default of `ldro`.
            crc, explicit_header: Whether the packet has a CRC, and whether it has a header.
            ldro: Low-data-rate optimisation. None turns it on for symbols of over 16 ms.

        Returns:
            The SNR in dB: a `float`, or an array of the arguments' broadcast shape. It is inf if
            the interferers keep the PER above the target at every SNR.

        Raises:
            ValueError: If an argument is out of range, or a table of your own does not cover it.

        Source:
            Our extension of the paper: docs/model.md, "Decoding".

        Example:
            >>> import phymodel
            >>> round(phymodel.sensitivity_snr(target_per=0.1, sf=7, phy_bytes=32), 1)
            -8.2
        """
        phase = check.phase_error(phase_std_rad, receiver)
        packet = Packet.checked(
            sf, phy_bytes, bandwidth_hz, coding_rate, crc, explicit_header, ldro
        )
        case = coded_frames(packet, 0.0, phase)
        del case["snr_db"]
        case["target_per"] = _checked_target("target_per", target_per)
        others = packed(interferers)

        def pers(frames: Columns) -> Floats:
            collisions, shape = Collisions.from_packed(frames, others)
            never_stop = np.ones(collisions.frames.size)
            model = _MODELS[receiver]
            return self._stage_losses_or_nan(model, WHOLE, collisions, never_stop).reshape(shape)

        return self._require_covered(_lowest_snrs(pers, case, "target_per"), receiver, case)

    # The way to the kernels, which the radios share.

    def _fers(self, receiver: str, case: Columns) -> Floats:
        """`fer` for the columns of `_fer_case` and then `snr_db`. It is NaN outside the table."""
        shape = check.common_shape(**case)
        fers = np.empty(math.prod(shape))
        columns = [_flat(column, shape) for column in case.values()]
        arrays = self._arrays_for(receiver, case["sf"], case["phase_std_rad"])

        def fill(part: slice) -> None:
            points = tuple(column[part] if column.size > 1 else column for column in columns)
            fill_fer.run_many(fers.size, arrays, receiver == "coherent", points, fers[part])

        firsts = range(0, fers.size, _POINTS_PER_TASK)
        if len(firsts) > 1:
            with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
                list(pool.map(fill, (slice(first, first + _POINTS_PER_TASK) for first in firsts)))
        else:
            fill(slice(None))
        return fers.reshape(shape)

    def _loss(
        self, wanted: Wanted, snr_db: ArrayLike, phase_std_rad: ArrayLike, interferers: bytes
    ) -> Any:
        """The chance that each wanted frame is lost under the same `packed` interferers."""
        model = _MODELS[wanted.receiver]
        if wanted.is_scalar_at(snr_db, phase_std_rad):
            arrays = self._loaded.arrays
            rate = one_chance.run(arrays, model, wanted.record, snr_db, phase_std_rad, interferers)
            if not math.isnan(rate):
                return rate
        frames = wanted.columns_at(snr_db, phase_std_rad)
        collisions, shape = Collisions.from_packed(frames, interferers)
        rates = self._stage_losses(model, WHOLE, collisions, np.ones(math.prod(shape)))
        return rates.reshape(shape) if shape else float(rates[0])

    def _loss_on_air(
        self,
        wanted: Transmission,
        others: Iterable[Transmission],
        noise_figure_db: Any,
        receiver: str,
        phase_std_rad: float,
        decoding: bool,
    ) -> float:
        """`transmission_per` if the receiver is `decoding`, and else `transmission_fer`."""
        check.is_coherent(receiver)
        if not is_scalar_in(noise_figure_db, 0, check.MAX_NOISE_FIGURE_DB):
            noise_figure_db = check.noise_figure(noise_figure_db)
        signal, frame = as_wanted(wanted, receiver, decoding)
        signals = [signal, *overlapping_signals(wanted, others)]
        interferers = packed_overlaps(signals, frame.n_symbols)
        snr_db = wanted.rssi_dbm - noise_dbm(wanted.bandwidth_hz, noise_figure_db)
        return self._loss(frame, snr_db, phase_std_rad, interferers)

    def _stage_losses(
        self, model: Records, stage: int, collisions: Collisions, stop_above: Floats
    ) -> Floats:
        """The chance that each frame fails at this stage. A frame outside the table is refused."""
        rates = self._stage_losses_or_nan(model, stage, collisions, stop_above)
        if math.isnan(rates.sum()):
            frame = collisions.frames[np.isnan(rates).argmax()]
            point = f"sf={frame['sf']}, snr_db={frame['snr_db']:g}"
            self._refuse_uncovered(f"a {_detector_of(model)} frame at {point} with its interferers")
        return rates

    def _stage_losses_or_nan(
        self, model: Records, stage: int, collisions: Collisions, stop_above: Floats
    ) -> Floats:
        # The grids of missed preambles are filed under the non-coherent receiver.
        receiver = "noncoherent" if stage == PREAMBLE else _detector_of(model)
        frames = collisions.frames
        arrays = self._arrays_for(receiver, frames["sf"], frames["phase_std_rad"])
        return stage_chances(arrays, model, stage, collisions, stop_above)

    def _arrays_for(self, receiver: str, sfs: NDArray[Any], phases_rad: Floats) -> Arrays:
        """The kernels' arrays, with the grids for these SFs and phase errors loaded."""
        if not sfs.size:
            return self._loaded.arrays
        used = range(int(sfs.min()), int(sfs.max()) + 1)
        return self._loaded.load(receiver, used, float(phases_rad.max(initial=0)))

    def _require_covered(self, results: Floats, receiver: str, case: Columns) -> Any:
        """Give the results, and a scalar as a `float`. Refuse the first point that gave NaN."""
        if np.isnan(results).any():
            first = np.isnan(results).argmax()
            point = [f"receiver={receiver}"]
            for name, column in case.items():
                value = np.broadcast_to(column, results.shape).flat[first]
                # A column holds NaN where the caller gave None.
                point.append(f"{name}=None" if math.isnan(value) else f"{name}={value:g}")
            self._refuse_uncovered(", ".join(point))
        return results if results.ndim else float(results)

    def _refuse_uncovered(self, point: str) -> NoReturn:
        axes = self.info["axes"]
        held = "; ".join(f"{name} {_axis_in_words(nodes)}" for name, nodes in axes.items())
        raise ValueError(f"these tables do not cover {point}. They hold: {held}")


def load_tables(source: str | os.PathLike[str] | bytes | None = None) -> Tables:
    """Open a table that `lut build` wrote, or the one that is shipped with the package.

    Args:
        source: The path of a Parquet file, or its bytes. None gives the shipped table.

    Returns:
        A `Tables`. It holds the file in memory, so a later change to the file does not reach it.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If it is not a table, is damaged, or is of a newer format than this release's.

    Source:
        docs/api.md, "Your own tables", says how to build one, and docs/formats.md what it holds.

    Example:
        >>> import phymodel
        >>> phymodel.load_tables().info["axes"]["sf"]
        [5, 6, 7, 8, 9, 10, 11, 12]
    """
    if source is None:
        return SHIPPED
    tables = Tables(source if isinstance(source, bytes) else Path(source))
    _ = tables.identity  # This reads the file, so that a bad one is refused now.
    return tables


SHIPPED = Tables(SHIPPED_PATH)

fer = SHIPPED.fer
ser = SHIPPED.ser
average_fer = SHIPPED.average_fer
required_snr = SHIPPED.required_snr
frame_fer = SHIPPED.frame_fer
frame_fer_batch = SHIPPED.frame_fer_batch
transmission_fer = SHIPPED.transmission_fer
per = SHIPPED.per
per_batch = SHIPPED.per_batch
transmission_per = SHIPPED.transmission_per
sensitivity_snr = SHIPPED.sensitivity_snr


def _fer_case(
    sf: ArrayLike,
    n_symbols: ArrayLike,
    sir_db: ArrayLike,
    n_interfered: ArrayLike | None,
    lambda_cfo: ArrayLike | None,
    receiver: str,
    phase_std_rad: ArrayLike,
) -> dict[str, Any]:
    """The checked arguments of `fer` but for the SNR, in the order that its kernel takes."""
    length = check.frame_length(n_symbols)
    return {
        "sf": check.spreading_factor(sf),
        "n_symbols": length,
        "phase_std_rad": check.phase_error(phase_std_rad, receiver),
        "lambda_cfo": check.carrier_offset(lambda_cfo),
        "sir_db": check.numbers("sir_db", sir_db),
        "n_interfered": check.interfered_length(n_interfered, length),
    }


def _flat(array: Any, shape: tuple[int, ...]) -> Any:
    """The array as a flat column, with either one value or a value for each point of the shape.

    The column is always contiguous and read-only, so that the kernel is compiled for one type only.
    """
    if array.size != 1 and array.shape != shape:
        array = np.broadcast_to(array, shape)
    flat = array.ravel()
    flat.flags.writeable = False
    return flat


def _detector_of(model: Records) -> str:
    return "coherent" if model["coherent"][0] else "noncoherent"


def _axis_in_words(nodes: list[Any]) -> str:
    if len(nodes) <= _MOST_NODES_LISTED or None in nodes:
        return ", ".join(map(str, nodes))
    return f"{nodes[0]:g} to {nodes[-1]:g}"


def _checked_target(name: str, value: ArrayLike) -> Floats:
    target = check.within(name, value, 1e-15, 1)
    check.require(name, "must be below 1", target, target < 1)
    return target


def _lowest_snrs(error_rates: Callable[[Columns], Floats], case: Columns, target: str) -> Floats:
    """For each point of a case, the lowest SNR in dB at which the error rate meets its target.

    `target` names the column of `case` that holds the targets. `error_rates` is called with the
    other columns, followed by `snr_db`.
    """
    shape = check.common_shape(**case)
    flat = {name: np.broadcast_to(column, shape).reshape(-1, 1) for name, column in case.items()}
    snrs_db = np.empty(math.prod(shape))
    for first in range(0, snrs_db.size, _SEARCHES_AT_ONCE):
        rows = slice(first, first + _SEARCHES_AT_ONCE)
        part = {name: column[rows] for name, column in flat.items()}
        targets = part.pop(target)
        snrs_db[rows] = _search_snrs(error_rates, part, targets)
    return snrs_db.reshape(shape)


def _search_snrs(
    error_rates: Callable[[Columns], Floats], case: Columns, targets: Floats
) -> Floats:
    """Find where each row's error rate first meets its target. Each column is (rows, 1).

    Under a strong interferer the rate can rise again with the SNR, so bisection alone could miss
    the first crossing. A scan brackets it, and each round then narrows the bracket to an eighth.

    The answer is inf if no SNR meets the target, and −inf if the lowest does. A table with a narrow
    axis of SNRs gives NaN beyond that, and the answer is NaN if it could lie there.
    """
    rows = np.arange(len(targets))
    snr_db = _SCANNED_SYMBOL_SNRS_DB - _GAIN_DB_PER_SF * case["sf"]
    scanned = error_rates(case | {"snr_db": snr_db})
    meets = scanned <= targets
    always, never = meets[:, 0], ~meets.any(axis=1)
    first = meets.argmax(axis=1)
    last_failing = np.where(never, -1, first - 1)
    unknown = np.isnan(scanned[rows, last_failing]) & ~always

    bracketed, upper = ~(always | never), np.maximum(first, 1)
    low_db, high_db = snr_db[rows, upper - 1], snr_db[rows, upper]
    while (high_db - low_db)[bracketed].max(initial=0) > _TOLERANCE_DB:
        snr_db = low_db[:, None] + (high_db - low_db)[:, None] * _EIGHTHS
        meets = error_rates(case | {"snr_db": snr_db[:, 1:]}) <= targets
        meets[:, -1] = True  # The bracket's upper end is known to meet it, whatever the rounding.
        eighth = meets.argmax(axis=1)
        low_db, high_db = snr_db[rows, eighth], snr_db[rows, eighth + 1]
    return np.select([unknown, always, never], [math.nan, -math.inf, math.inf], high_db)
