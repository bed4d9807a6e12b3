"""Lookups for the paper's receiver, which loses a frame to any wrong symbol."""

import math
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._checks import LARGEST, Floats, is_plain
from phymodel._interferers import Collisions, Columns, Interferer, packed, uncoded_frames
from phymodel._lookup.one_interferer import fer_at, fill_fer
from phymodel._tables.inverse import checked_target, lowest_snr
from phymodel._tables.loading import TableFile
from phymodel._transmissions import Transmission
from phymodel._wanted import wanted_frames

_PART = 2**16  # Longer arrays are shared among threads.
_MAX_THREADS = 8


class FrameLookups(TableFile):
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
        """The chance that a frame of `n_symbols` (1 to 1024) has a wrong symbol.

        One interferer of the same SF, `sir_db` below the frame, covers `n_interfered` of them
        (None: all) with random data, at a uniform time offset and a carrier offset of `lambda_cfo`
        bins (None: uniform). `receiver` is "noncoherent" or "coherent"; the latter may have a
        normal phase error of `phase_std_rad`, up to 0.4, on each symbol.
        """
        wanted = wanted_frames(receiver, sf, n_symbols)
        if (
            wanted.is_plain(snr_db, phase_std_rad)
            and is_plain(sir_db)
            and (n_interfered is None or is_plain(n_interfered, 0.0, n_symbols))
            and (lambda_cfo is None or is_plain(lambda_cfo, -LARGEST, LARGEST))
        ):
            length = n_symbols if n_interfered is None else n_interfered
            cfo = math.nan if lambda_cfo is None else lambda_cfo
            rate = fer_at.run(
                self._loaded.arrays, wanted.coherent, sf, n_symbols,
                phase_std_rad, cfo, sir_db, length, snr_db,
            )  # fmt: skip
            if not math.isnan(rate):
                return rate
        case = _case(sf, n_symbols, sir_db, n_interfered, lambda_cfo, receiver, phase_std_rad)
        return self._fill(receiver, **case, snr_db=check.numbers("snr_db", snr_db))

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
        """The symbol error rate, with the arguments of `fer`.

        1 − (1 − SER)^F overstates the FER, because a frame keeps one time offset throughout.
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
        """`fer` averaged over `n_interfered` = 1 to `n_symbols`: a collision at a random place."""
        case = _case(sf, n_symbols, sir_db, None, lambda_cfo, receiver, phase_std_rad)
        case["snr_db"] = check.numbers("snr_db", snr_db)
        lengths = case["n_symbols"]
        total = np.zeros(check.common_shape(**case))
        for length in range(1, lengths.max(initial=0) + 1):
            case["n_interfered"] = np.asarray(np.minimum(lengths, float(length)))
            total += self._fill(receiver, **case) * (length <= lengths)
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
        """The lowest `snr_db` at which `fer` is at most `target_fer`; inf under the error floor."""
        case = _case(sf, n_symbols, sir_db, n_interfered, lambda_cfo, receiver, phase_std_rad)
        case["target_fer"] = checked_target("target_fer", target_fer)

        def fers(columns: Columns) -> Floats:
            return self._rates(receiver, columns)

        return self._covered(lowest_snr(fers, case, "target_fer"), receiver, case)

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
        """The chance that a frame is lost to noise and to any number of `interferers`.

        The result is a mean over each interferer's offset within a symbol. One that does not
        overlap the `n_symbols` after the preamble has no effect.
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
        """`frame_fer` for many frames, on flat arrays.

        `sf`, `snr_db`, `n_symbols` and `phase_std_rad` have an entry for each frame, and the
        fields of `Interferer` one for each interferer; a scalar stands for all. Frame i has the
        interferers `offsets[i]:offsets[i + 1]`.

        A frame whose FER exceeds its `stop_above` may get a lower bound that does too. Pass the
        uniform draws that decide the frames: the verdicts stay, and a crowd costs far less.
        """
        phase = check.phase_error(phase_std_rad, receiver)
        others = (start, end, sir_db, interferer_sf, lambda_cfo, preamble_symbols)
        frames = uncoded_frames(sf, snr_db, n_symbols, phase)
        collisions = Collisions.from_arrays(frames, offsets, *others)
        stops = check.within("stop_above", stop_above, 0, 1)
        return self._collide(collisions, receiver, collisions.for_each_frame("stop_above", stops))

    def transmission_fer(
        self,
        *,
        wanted: Transmission,
        others: Iterable[Transmission],
        noise_figure_db: float = 6.0,
        receiver: str = "noncoherent",
        phase_std_rad: float = 0.0,
    ) -> float:
        """`frame_fer` from times and powers, over thermal noise and the receiver's noise figure.

        `others` may be all that was on the air: `wanted` itself and other times are passed over.
        Other bandwidths and carriers interfere, and so does a very strong neighbour.
        """
        return self._loss_on_air(wanted, others, noise_figure_db, receiver, phase_std_rad, False)

    def _fill(self, receiver: str, **arrays: Any) -> Any:
        return self._covered(self._rates(receiver, arrays), receiver, arrays)

    def _rates(self, receiver: str, arrays: Columns) -> Floats:
        """`fer` for checked columns in the order of `Points`; NaN off the table."""
        shape = check.common_shape(**arrays)
        out = np.empty(math.prod(shape))
        flat = {name: _flat(array, shape) for name, array in arrays.items()}
        table = self._covering(receiver, arrays["sf"], arrays["phase_std_rad"])

        def fill_part(part: slice) -> None:
            points = tuple(column[part] if column.size > 1 else column for column in flat.values())
            fill_fer.run_many(out.size, table, receiver == "coherent", points, out[part])

        parts = [slice(first, first + _PART) for first in range(0, out.size, _PART)]
        if len(parts) > 1:
            with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
                list(pool.map(fill_part, parts))
        else:
            fill_part(slice(None))
        return out.reshape(shape)


def _case(
    sf: ArrayLike,
    n_symbols: ArrayLike,
    sir_db: ArrayLike,
    n_interfered: ArrayLike | None,
    lambda_cfo: ArrayLike | None,
    receiver: str,
    phase_std_rad: ArrayLike,
) -> dict[str, Any]:
    """Checked arguments, in the order that the kernels take them."""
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
    """One value, or all. Always contiguous and read-only, so that a kernel compiles once."""
    whole = array if array.size == 1 or array.shape == shape else np.broadcast_to(array, shape)
    flat = whole.ravel()
    flat.flags.writeable = False
    return flat
