"""What a build computes: its axes, method and sample sizes, and the grids that follow.

A table is a set of rectangular *grids*, one for each receiver, wanted SF and kind of interferer.
The values along an axis of a grid are its *nodes*.
"""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from lut._model.ensemble import Method
from phymodel._internals import FIRST_LONG_SF, MAX_ROWS, SEVERITY, Axes, check

METHODS = ("exact", "bound", "approximation")
SFS = tuple(range(check.MIN_SF, check.MAX_SF + 1))
LONG_SFS = tuple(range(FIRST_LONG_SF, check.MAX_SF + 1))
DB_PER_SF = 3
"""One SF more doubles a symbol's energy. So the *symbol SNR*, SNR + 3·SF in dB, is about the SNR
in the wanted bin after dechirping, and error rates depend on it much alike at every SF."""

MAX_NODES = 256
MAX_PATTERNS = 2**21
MAX_GRID_SLICE = 4096
"""The limit on a grid's phase errors times its SIRs, which bounds the memory of a task."""

_AXES = ("sf", "receiver", "phase_std_rad", "lambda_cfo", "n_interfered", "sir_db", "snr_db")


def _steps(start: float, *runs: tuple[float, float]) -> tuple[float, ...]:
    """List nodes from `start` on. Each run is a step, and the node up to which that step holds."""
    nodes = [float(start)]
    for step, end in runs:
        count = round((end - nodes[-1]) / step)
        nodes += np.linspace(nodes[-1], end, count + 1)[1:].round(9).tolist()
    return tuple(nodes)


# Nodes are dense where the curves bend: around SIR 0 dB and on the noise waterfall.
_SIR_DB = _steps(
    -48, (6, -30), (3, -18), (2, -10), (1, -5), (0.5, -1.5), (0.25, -0.25), (0.125, 0.25),
    (0.25, 3), (0.5, 6), (1, 10), (2, 14), (5, 24),
)  # fmt: skip
_SYMBOL_SNR_DB = _steps(-6, (4, 2), (2, 8), (1, 24), (1.5, 30), (2, 40), (4, 56), (8, 72))
_COARSE_SYMBOL_SNR_DB = _steps(-6, (6, 6), (2, 10), (1.5, 25), (2.5, 35), (5, 45), (13.5, 72))
_PREAMBLE_SIR_DB = _steps(
    -48, (12, -24), (6, -12), (2, -6), (1, -2), (0.5, -0.5), (0.25, 0.5), (0.5, 3), (1, 7),
    (3, 10), (7, 24),
)  # fmt: skip
_OTHER_SF_SYMBOL_SIR_DB = _steps(
    -28, (8, -12), (4, -4), (2, 0), (1, 3), (0.5, 12), (1, 16), (3, 22), (6, 34)
)
_NOISE_SYMBOL_SNR_DB = _steps(-40, (0.5, -15), (0.2, 0), (0.05, 22), (0.25, 40), (2, 90))
_NOISE_PHASES_RAD = _steps(0, (0.01, check.MAX_PHASE_STD_RAD))
_COARSE_PHASES_RAD = (0.0, 0.1, 0.2, 0.3, 0.4)
_PREAMBLE_CFOS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, None)
_PREAMBLE_LENGTHS, _OTHER_SF_LENGTHS = (1, 2, 4, 8, 16), (1, 8, 64, 1024)
_CODED_LENGTHS = {"data": (2, 7, 28, 112, 448), "preamble": (2, 7, 14)}


@dataclass(frozen=True)
class Plan:
    """The settings of a build, checked. The defaults give the shipped table.

    Attributes:
        sf, receiver: The wanted frame's spreading factors, and the receivers.
        phase_std_rad: The standard deviations of the coherent receiver's phase error.
        lambda_cfo: The interferer's carrier offsets, in bins. None is the average over them.
        n_interfered: The numbers of symbols that the interferer covers.
        sir_db: The SIRs.
        snr_db: The SNRs, or None for nodes that follow each SF's waterfall.
        method: How the symbol error rate is computed.
        offsets: How many time offsets τ are drawn for each SF and carrier offset.
        symbols: How many patterns are drawn at each τ.
        seed: The seed of all those draws.
        recalibrate: Whether to compute the grids for preambles, other SFs and decoding, and to fit
            the collision rule. If not, all of those are copied from the shipped table.
    """

    sf: tuple[int, ...] = SFS
    receiver: tuple[str, ...] = check.RECEIVERS
    phase_std_rad: tuple[float, ...] = (0.0, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4)
    lambda_cfo: tuple[float | None, ...] = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, None)
    n_interfered: tuple[int, ...] = tuple(2**power for power in range(11))
    sir_db: tuple[float, ...] = _SIR_DB
    snr_db: tuple[float, ...] | None = None
    method: Method = field(default_factory=Method)
    offsets: int = 377
    symbols: int = 128
    seed: int = 0
    recalibrate: bool = True

    def __post_init__(self) -> None:
        check.spreading_factor(self.sf)
        for receiver in self.receiver:
            check.is_coherent(receiver)
        check.phase_error(self.phase_std_rad, "coherent")
        check.within("lambda_cfo", [cfo for cfo in self.lambda_cfo if cfo is not None], 0, 0.5)
        check.whole("n_interfered", self.n_interfered, 1, check.MAX_SYMBOLS)
        check.within("sir_db", self.sir_db, -60, 60)
        check.within("snr_db", self.snr_db or (), -60, 60)
        for name in _AXES:
            nodes = getattr(self, name)
            if nodes is not None:
                check.whole(f"the number of {name} nodes", len(nodes), 1, MAX_NODES)
                ordered = sorted(set(nodes), key=lambda node: (node is None, node))
                object.__setattr__(self, name, tuple(ordered))
        self._check_method()
        check.whole("seed", self.seed, 0, 2**32 - 1)
        check.whole("offsets", self.offsets, 8, 2**14)
        check.whole("symbols", self.symbols, 8, 2**14)
        check.whole("offsets × symbols", self.offsets * self.symbols, 1, MAX_PATTERNS)
        width = len(self.phase_std_rad) * len(self.sir_db)
        check.whole("phase_std_rad nodes × sir_db nodes", width, 1, MAX_GRID_SLICE)
        rows = sum(math.prod(axes.shape) for axes in self.grids())
        if rows > MAX_ROWS:
            raise ValueError(f"these axes make {rows:,} rows; the limit is {MAX_ROWS:,}")
        if self.recalibrate and not self.has_default_axes():
            raise ValueError(
                "--recalibrate needs the default axes, as the fit draws on all of them"
            )

    def _check_method(self) -> None:
        method = self.method
        if method.name not in METHODS:
            raise ValueError(f"method must be exact, bound or approximation, got {method.name!r}")
        if check.whole("k", method.k, 1, 127) % 2 == 0:
            raise ValueError(f"k must be odd, got {method.k}")
        check.within("epsilon", method.epsilon, 0.001, 1)
        check.within("rho", method.rho, 0.001, math.pi)

    def has_default_axes(self) -> bool:
        """Tell whether every axis but `sf` has its default nodes."""
        defaults: dict[str, Any] = {entry.name: entry.default for entry in fields(self)}
        return all(
            set(getattr(self, name) or ()) == set(defaults[name] or ())
            for name in _AXES
            if name != "sf"
        )

    def grids(self) -> list[Axes]:
        """List the axes of every grid of the table, except those of severities."""
        return [axes for sf in self.sf for one in self.receiver for axes in self._grids(sf, one)]

    def coded_lengths(self, axes: Axes) -> tuple[int, ...]:
        """List the numbers of covered symbols at which this grid's severity is computed, if any.

        Another SF corrupts symbols independently of each other, so its grids need no severity.
        """
        is_needed = self.recalibrate and axes.interferer_sf == axes.sf
        return _CODED_LENGTHS.get(axes.interferer, ()) if is_needed else ()

    def _grids(self, sf: int, receiver: str) -> list[Axes]:
        """List the axes of the grids for one wanted SF and one receiver."""

        def phases(nodes: tuple[float, ...]) -> tuple[float, ...]:
            return nodes if receiver == "coherent" else (0.0,)

        def at_this_sf(symbol_db: tuple[float, ...]) -> tuple[float, ...]:
            return tuple(round(node - DB_PER_SF * sf, 9) for node in symbol_db)

        data = Axes(
            interferer="data",
            sf=sf,
            interferer_sf=sf,
            receiver=receiver,
            phase_std_rad=phases(self.phase_std_rad),
            lambda_cfo=self.lambda_cfo,
            n_interfered=self.n_interfered,
            sir_db=self.sir_db,
            snr_db=self.snr_db or at_this_sf(_SYMBOL_SNR_DB),
        )
        preamble = replace(
            data,
            interferer="preamble",
            phase_std_rad=phases(_COARSE_PHASES_RAD),
            lambda_cfo=_PREAMBLE_CFOS,
            n_interfered=_PREAMBLE_LENGTHS,
            sir_db=_PREAMBLE_SIR_DB,
            snr_db=at_this_sf(_COARSE_SYMBOL_SNR_DB),
        )
        other_sfs = [
            replace(
                preamble,
                interferer=interferer,
                interferer_sf=interferer_sf,
                lambda_cfo=(None,),
                n_interfered=_OTHER_SF_LENGTHS,
                sir_db=at_this_sf(_OTHER_SF_SYMBOL_SIR_DB),
            )
            for interferer in ("data", "preamble")
            for interferer_sf in SFS
            if interferer_sf != sf
        ]
        noise = replace(
            data,
            interferer="none",
            phase_std_rad=phases(_NOISE_PHASES_RAD),
            lambda_cfo=(None,),
            n_interfered=(0,),
            sir_db=(0.0,),
            snr_db=at_this_sf(_NOISE_SYMBOL_SNR_DB),
        )
        return [data, preamble, *other_sfs, noise]


def severity_axes(axes: Axes) -> Axes:
    """Derive the axes of the severity grid that goes with a grid of hazards."""
    return replace(
        axes,
        interferer=axes.interferer + SEVERITY,
        phase_std_rad=tuple(std for std in axes.phase_std_rad if std in _COARSE_PHASES_RAD),
        n_interfered=_CODED_LENGTHS[axes.interferer],
    )
