"""Redraw the paper's Figures 3 to 9, and draw three more on noise alone and on decoded packets.

Lines come from the tables, and markers from a simulation of every sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

import phymodel
from lut._model.pattern import same_sf_patterns
from phymodel._internals import LORAWAN_PREAMBLE_SYMBOLS, Floats
from phymodel.runtime.commands import progress
from phymodel.runtime.files import atomic_path, refuse_overwrite

COLOURS = {"noncoherent": "#d55e00", "coherent": "#0072b2"}
_STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "v"))  # each a line's and its markers'
_FRAME_SYMBOLS = 20  # This is the length of the paper's frames.
_LEAST_LOST = 10  # A marker that rests on fewer lost frames is not drawn.
_KEY = "Lines: tables. Markers: sample-level simulation, with 95% intervals."
_CFO_KEY = "λ is the interferer's carrier offset, in DFT bins."


def curve_fit_ser(sf: int, snr_db: Floats) -> Floats:
    """Compute the paper's equation (13), a curve fit for the coherent SER in noise alone.

    The paper takes it from Elshabrawy et al. With σ² = 1/(2·N·SNR), it is

        Q((1 − σ·(1.161 + 0.2074·SF)) / (σ·√(1 + 0.2775 − 0.0153·SF))).
    """
    sigma = 1 / np.sqrt(2 * 2**sf * 10 ** (snr_db / 10))
    spread = sigma * math.sqrt(1 + 0.2775 - 0.0153 * sf)
    return special.ndtr((sigma * (1.161 + 0.2074 * sf) - 1) / spread)


@dataclass(frozen=True)
class _Painter:
    """Looks up and simulates cases, which are the arguments of `fer`, or else those of `per`."""

    tables: phymodel.Tables
    frames: int
    seed: int

    def count(self, **case: Any) -> phymodel.FrameCount:
        """Simulate a case. Short frames are quick and high SFs slow, so the count follows both."""
        symbols = case.get("n_symbols", _FRAME_SYMBOLS)
        frames = self.frames * _FRAME_SYMBOLS / symbols * 0.6 ** (case["sf"] - 7)
        simulate: Any = phymodel.simulate_per if "phy_bytes" in case else phymodel.simulate_fer
        return simulate(**case, frames=math.ceil(frames), seed=self.seed)

    def curve(self, axes: Axes, label: str, style: int, step_db: float, **case: Any) -> None:
        """Draw a case's error rate over the axes' SNRs, with a marker every `step_db`."""
        look_up: Any = self.tables.per if "phy_bytes" in case else self.tables.fer
        line, marker = _STYLES[style]
        colour = COLOURS[case["receiver"]]
        snr_db = np.linspace(*axes.get_xlim(), 400)
        axes.plot(snr_db, look_up(snr_db=snr_db, **case), line, color=colour)
        axes.plot([], [], line, marker=marker, mfc="none", color=colour, label=label)  # the legend
        marks_db = np.arange(*axes.get_xlim(), step_db)
        expected = look_up(snr_db=marks_db, **case)
        marks_db = marks_db[(expected > axes.get_ylim()[0]) & (expected < 0.98)]
        count = self.count(snr_db=marks_db, **case)
        shown = count.lost >= _LEAST_LOST
        bars = np.abs(np.array(count.interval) - count.fer)[:, shown]
        axes.errorbar(marks_db[shown], count.fer[shown], bars, fmt=marker, mfc="none", color=colour)


def _caption(figure: Figure, subject: str, conditions: str, key: str) -> None:
    """Say above a figure what it shows and under which conditions, and below how to read it."""
    figure.suptitle(f"{subject}\n{conditions}", fontsize="medium")
    figure.supxlabel(key, fontsize="small", color="0.35")


def _rate_axes(figure: Figure, unit: str, snr_db: tuple[int, int], lowest_rate: float) -> Axes:
    """Add axes for the error rate of a symbol, a frame or a packet against the SNR."""
    axes = figure.add_subplot(yscale="log", xlim=snr_db, ylim=(lowest_rate, 1.2))
    axes.set(xlabel="SNR (dB)", ylabel=f"{unit} error rate")
    return axes


def _pattern(figure: Figure, painter: _Painter) -> None:
    _caption(
        figure,
        "What one interferer leaves in the DFT bins of a wanted symbol (the paper's Figure 3)",
        "SF7, interfering symbols 83 and 4, τ = 88.4, λ = 0.4, SIR 0 dB",
        f"τ is the interferer's delay, in chips. {_CFO_KEY}",
    )
    pattern = same_sf_patterns(128, 88.4, 0.4, np.array([83]), np.array([4]))[0]
    stems = figure.add_subplot(1, 2, 1, xlabel="DFT bin", ylabel="Magnitude (wanted bin = 1)")
    stems.stem(np.abs(pattern), basefmt=" ", markerfmt=".")
    plane = figure.add_subplot(1, 2, 2, xlabel="Real part", ylabel="Imaginary part", aspect=1)
    for value in pattern:
        plane.plot([0, value.real], [0, value.imag], ".-", markevery=[1], color="C0", linewidth=1)
    plane.set(xlim=(-0.6, 0.6), ylim=(-0.6, 0.6))


def _by_cfo(
    figure: Figure,
    painter: _Painter,
    *,
    number: int,
    sir_db: float,
    snr_db: tuple[int, int],
    lowest_rate: float,
) -> None:
    _caption(
        figure,
        f"Frame errors under one same-SF interferer (the paper's Figure {number})",
        f"SF7, {_FRAME_SYMBOLS} symbols, SIR {sir_db} dB",
        f"{_KEY} {_CFO_KEY}",
    )
    axes = _rate_axes(figure, "Frame", snr_db, lowest_rate)
    step_db = (snr_db[1] - snr_db[0]) // 12
    for receiver in COLOURS:
        for style, cfo in enumerate((0, 0.5)):
            case = {"receiver": receiver, "lambda_cfo": cfo, "sir_db": sir_db, "sf": 7}
            label = f"{receiver}, λ = {cfo}"
            painter.curve(axes, label, style, step_db, n_symbols=_FRAME_SYMBOLS, **case)


def _by_sf(
    figure: Figure, painter: _Painter, *, number: int, n_symbols: int, snr_db: tuple[int, int]
) -> None:
    unit, conditions = "Symbol", "SIR 3 dB, no carrier offset"
    if n_symbols > 1:
        unit, conditions = "Frame", f"{n_symbols} symbols, {conditions}"
    subject = f"{unit} errors under one same-SF interferer, by SF (the paper's Figure {number})"
    _caption(figure, subject, conditions, _KEY)
    axes = _rate_axes(figure, unit, snr_db, 1e-4)
    for receiver in COLOURS:
        for style, sf in enumerate((7, 9, 11)):
            case = {"receiver": receiver, "lambda_cfo": 0, "sir_db": 3, "sf": sf}
            painter.curve(axes, f"{receiver}, SF{sf}", style, 2, n_symbols=n_symbols, **case)


def _required_snr(figure: Figure, painter: _Painter) -> None:
    _caption(
        figure,
        "The SNR that a receiver needs under one same-SF interferer (the paper's Figure 8)",
        f"SF7, {_FRAME_SYMBOLS} symbols, no carrier offset",
        "Lines: tables. Markers: sample-level simulation.",
    )
    axes = figure.add_subplot(xlim=(-0.2, 10.2), ylim=(-11, 11))
    axes.set(xlabel="SIR (dB)", ylabel="SNR for a frame error rate of 0.1 (dB)")
    for receiver, colour in COLOURS.items():
        case: dict[str, Any] = {"sf": 7, "n_symbols": _FRAME_SYMBOLS, "lambda_cfo": 0}
        case["receiver"] = receiver
        line_sir_db = np.linspace(0, 10, 201)
        needed_db = painter.tables.required_snr(target_fer=0.1, sir_db=line_sir_db, **case)
        axes.plot(line_sir_db, needed_db, color=colour, label=receiver)
        for sir_db in (0, 1, 2, 3, 4, 6, 8, 10):
            # Simulate on both sides of the crossing, and interpolate the logarithm of the FER.
            sides_db = painter.tables.required_snr(target_fer=[0.085, 0.12], sir_db=sir_db, **case)
            simulated = painter.count(snr_db=sides_db, sir_db=sir_db, **case).fer
            low, high = np.log(np.maximum(simulated, 1e-9))
            if high > low:
                share = (math.log(0.1) - low) / (high - low)
                crossing_db = sides_db[0] + share * (sides_db[1] - sides_db[0])
                axes.plot(sir_db, crossing_db, "o", mfc="none", color=colour)


def _phase_error(figure: Figure, painter: _Painter) -> None:
    _caption(
        figure,
        "What an error of its phase costs the coherent receiver (the paper's Figure 9)",
        f"SF7, {_FRAME_SYMBOLS} symbols, one same-SF interferer at SIR 3 dB, no carrier offset",
        f"{_KEY} A phase error is a standard deviation.",
    )
    axes = _rate_axes(figure, "Frame", (-13, 3), 1e-4)
    case: dict[str, Any] = {"sf": 7, "n_symbols": _FRAME_SYMBOLS, "lambda_cfo": 0, "sir_db": 3}
    painter.curve(axes, "noncoherent", 0, 1, receiver="noncoherent", **case)
    for style, std_rad in enumerate((0, 0.2, 0.3, 0.4)):
        label = f"coherent, phase error {std_rad} rad"
        painter.curve(axes, label, style, 1, receiver="coherent", phase_std_rad=std_rad, **case)


def _awgn(figure: Figure, painter: _Painter) -> None:
    _caption(figure, "Symbol errors in white noise, by SF", "No interferer", _KEY)
    axes = _rate_axes(figure, "Symbol", (-28, -3), 1e-8)
    snr_db = np.linspace(*axes.get_xlim(), 400)
    for receiver in COLOURS:
        for style, sf in enumerate((7, 9, 11)):
            label = f"{receiver}, SF{sf}"
            painter.curve(axes, label, style, 2, sf=sf, n_symbols=1, receiver=receiver)
    fits = [axes.plot(snr_db, curve_fit_ser(sf, snr_db), "k", lw=0.7)[0] for sf in (7, 9, 11)]
    fits[0].set_label("the paper's coherent curve fit")


def _by_coding_rate(
    figure: Figure, painter: _Painter, *, sir_db: float, snr_db: tuple[int, int]
) -> None:
    interference = f"under a same-SF frame at SIR {sir_db} dB that starts at symbol 5"
    _caption(
        figure,
        "Packets lost after error correction, by coding rate",
        f"SF7, 22 bytes, {'in noise alone' if sir_db == math.inf else interference}",
        _KEY,
    )
    axes = _rate_axes(figure, "Packet", snr_db, 1e-3)
    other = phymodel.Interferer(5, 80, sir_db, preamble_symbols=LORAWAN_PREAMBLE_SYMBOLS)
    step_db = (snr_db[1] - snr_db[0]) / 12
    for receiver in COLOURS:
        for style, rate in enumerate(("4/5", "4/8")):
            case = {"receiver": receiver, "coding_rate": rate, "interferers": [other]}
            painter.curve(axes, f"{receiver}, {rate}", style, step_db, sf=7, phy_bytes=22, **case)


_FIGURES: dict[str, Callable[[Figure, _Painter], None]] = {
    "pattern": _pattern,
    "fer_sir_0db": partial(_by_cfo, number=4, sir_db=0, snr_db=(-14, 16), lowest_rate=1e-2),
    "fer_sir_3db": partial(_by_cfo, number=5, sir_db=3, snr_db=(-12, 1), lowest_rate=1e-4),
    "ser_by_sf": partial(_by_sf, number=6, n_symbols=1, snr_db=(-29, 0)),
    "fer_by_sf": partial(_by_sf, number=7, n_symbols=_FRAME_SYMBOLS, snr_db=(-25, 4)),
    "required_snr": _required_snr,
    "phase_error": _phase_error,
    "awgn": _awgn,
    "per_noise": partial(_by_coding_rate, sir_db=math.inf, snr_db=(-13, -7)),
    "per_sir_0db": partial(_by_coding_rate, sir_db=0, snr_db=(-12, 12)),
}


def draw_figures(
    folder: Path, table: Path | None, frames: int, seed: int, overwrite: bool
) -> list[Path]:
    """Write each figure as a PNG file. A marker at SF7 rests on `frames` frames of 20 symbols."""
    paths = [folder / f"{name}.png" for name in _FIGURES]
    refuse_overwrite(*paths, overwrite=overwrite, inputs=[table] if table else [])
    tables = phymodel.load_tables(table)
    with progress("Figures") as report:
        for done, (path, draw) in enumerate(zip(paths, _FIGURES.values(), strict=True), start=1):
            figure = Figure(figsize=(8, 4.6), layout="constrained")
            draw(figure, _Painter(tables, frames, seed))
            for axes in figure.axes:
                axes.grid(alpha=0.3)
                if axes.get_legend_handles_labels()[0]:
                    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
            with atomic_path(path) as temporary:
                figure.savefig(temporary, dpi=100)
            report(done, len(paths))
    return paths
