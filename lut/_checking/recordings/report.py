"""Measure each set of real frames, and show it beside `per`: as lines of text, and as a plot."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import phymodel
from lut._checking.figures import COLOURS
from lut._checking.recordings.frames import Frame
from lut._checking.recordings.trials import PAIR_SNR_DB, Trials, predicted_db, predicted_pair_loss
from lut._checking.recordings.waterfall import TARGET_LOSS, Waterfall
from phymodel._internals import RECEIVERS
from phymodel.runtime.files import atomic_path

_NAMES = {"noncoherent": "Non-coherent", "coherent": "Coherent"}
_MARKS: dict[str, dict[str, Any]] = {
    "real frames, noise added": {"marker": "o", "markersize": 4, "linestyle": ""},
    "predicted by per": {},
}
_COLUMNS, _LOWEST_LOSS = 3, 3e-3


@dataclass(frozen=True)
class SetResult:
    """What was measured on one set of frames.

    Attributes:
        name, frames: The set.
        alone: The trials of one frame at a time.
        pairs: Those of two frames at once, if the set has two.
        gain_db, error_db: The coherent receiver's gain at 10% loss, and its standard error.
    """

    name: str
    frames: Sequence[Frame]
    alone: Waterfall
    pairs: Waterfall | None
    gain_db: float
    error_db: float

    @property
    def setting(self) -> str:
        """The number of frames and their format, in words."""
        packet, count = self.frames[0].packet, len(self.frames)
        sizes = sorted({len(frame.entry.payload) for frame in self.frames})
        noun = "frame" if count == 1 else "frames"
        return (
            f"{count} {noun}, SF{packet['sf']}, "
            f"{packet['bandwidth_hz'] / 1e3:g} kHz, {' or '.join(map(str, sizes))} bytes"
        )

    @property
    def source(self) -> str:
        return ", ".join(dict.fromkeys(frame.entry.source for frame in self.frames))

    @property
    def gain(self) -> str:
        """The measured gain and the predicted one, in words."""
        expected_db = [predicted_db(self.frames, name) for name in ("noncoherent", "coherent")]
        measured = f"{self.gain_db:.2f} ± {self.error_db:.2f} dB"
        return (
            f"gain {'not measured' if math.isnan(self.gain_db) else measured}; "
            f"per predicts {expected_db[0] - expected_db[1]:.2f} dB"
        )


def measure(name: str, frames: Sequence[Frame], trials: Trials) -> SetResult:
    """Run all trials of one set."""
    alone, pairs = trials.in_noise(name, frames), trials.in_pairs(name, frames)
    return SetResult(name, frames, alone, pairs, *alone.gain_db(np.random.default_rng(trials.seed)))


def lines_of(one: SetResult) -> Iterator[str]:
    """Yield the lines that the command prints for one set."""
    least_db = -10 * math.log10(max(frame.noise_power for frame in one.frames))
    yield f"{one.name}: {one.setting}, recorded by {one.source}"
    trials = one.alone.trials.sum()
    yield f"  {trials:,} trials; the recording's own SNR is {least_db:.0f} dB or more"
    for receiver in RECEIVERS:
        snr_db = one.alone.target_db(receiver)
        where = "none of the SNRs tried" if math.isnan(snr_db) else f"{snr_db:.2f} dB"
        expected_db = predicted_db(one.frames, receiver)
        yield f"  {_NAMES[receiver]}: 10% loss at {where}; per predicts {expected_db:.2f} dB"
    yield f"  Coherent {one.gain}"
    if one.pairs is not None:
        sent = one.pairs.trials.item()
        yield f"  Two frames overlapping at equal power and {PAIR_SNR_DB:g} dB, of {sent:,} frames:"
        for receiver in RECEIVERS:
            lost = one.pairs.lost(receiver).item()
            yield (
                f"    {_NAMES[receiver]} loses {lost:,} ({lost / sent:.1%}); "
                f"per predicts {predicted_pair_loss(one.frames, receiver):.1%}"
            )


def draw(path: Path, sets: Sequence[SetResult]) -> None:
    """Write a PNG file with a panel for each set, and one more for the key."""
    columns = min(len(sets) + 1, _COLUMNS)
    rows = math.ceil((len(sets) + 1) / columns)
    figure = Figure(figsize=(4 * columns, 3.4 * rows), layout="constrained")
    for place, one in enumerate(sets, 1):
        _panel(figure.add_subplot(rows, columns, place), one)
    _key(figure.add_subplot(rows, columns, len(sets) + 1), sets)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=100, format="png")


def _panel(axes: Axes, one: SetResult) -> None:
    """Plot each receiver's loss against the SNR: the counts as markers, and `per` as a line."""
    snr_db, trials = one.alone.snr_db, one.alone.trials
    seen = np.any([one.alone.lost(receiver) for receiver in RECEIVERS], axis=0)
    last_db = max([snr_db[0] + 3.5, *snr_db[seen]])
    line_db = np.linspace(snr_db[0] - 0.2, last_db + 0.2, 200)
    axes.axhline(TARGET_LOSS, color="0.85", linewidth=1)
    for receiver in RECEIVERS:
        each = [phymodel.per(snr_db=line_db, receiver=receiver, **f.packet) for f in one.frames]
        axes.plot(line_db, np.mean(each, axis=0), color=COLOURS[receiver])
        lost = one.alone.lost(receiver)
        bounds = [phymodel.FrameCount(*pair).interval for pair in zip(lost, trials, strict=True)]
        loss, shown = lost / trials, lost > 0
        bars = np.abs(np.transpose(bounds) - loss)[:, shown]
        axes.errorbar(
            snr_db[shown], loss[shown], bars, fmt="o", ms=4, lw=0.8, color=COLOURS[receiver]
        )
    axes.set(yscale="log", xlim=line_db[[0, -1]], ylim=(_LOWEST_LOSS, 1.2))
    axes.set(xlabel="SNR (dB)", ylabel="Share of frames lost")
    axes.set_title(f"{one.name}: {one.setting}\n{one.gain}", fontsize="medium")


def _key(axes: Axes, sets: Sequence[SetResult]) -> None:
    axes.set_axis_off()
    handles = [
        Line2D([], [], color=COLOURS[receiver], label=f"{_NAMES[receiver]}: {what}", **style)
        for receiver in RECEIVERS
        for what, style in _MARKS.items()
    ]
    axes.legend(handles=handles, loc="upper left")
    notes = [
        "Bars are 95% intervals. SNRs with no loss have no marker. Gains are at 10% loss, "
        "± one standard error.",
        f"Recorded by {', '.join(dict.fromkeys(one.source for one in sets))}.",
    ]
    text = "\n\n".join(textwrap.fill(note, 50, break_on_hyphens=False) for note in notes)
    axes.text(0.02, 0.55, text, va="top", fontsize="small", color="0.3", parse_math=False)
