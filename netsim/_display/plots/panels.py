"""How every plot is laid out, styled and written to a file.

A figure is one column of panels. Each panel is narrow and has its own title and legend, so it can
be read alone, even at the width of a phone. A plot's file holds the whole column. The report cuts
the column into its panels, and sets them side by side where the window has room.
"""

import functools
import io
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import imsave
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter

from netsim._results.contents import MAKER
from phymodel.gateway import DEFAULT_RECEIVER, RECEIVER_NAMES

PANEL_WIDTH_IN = 4.6
FONT_PT = 10
"""No text is smaller. It is 10.8 pixels high where a panel fills a phone's 358 pixels."""
LINE_IN = 0.18
"""The height of a line of that text."""
MAX_BARS = 36
"""A chart of rows shows no more than these."""

_ROW_LABEL_IN = 1.6
_X_AXIS_IN = 0.55
"""The height that the ticks and the label of an x axis take."""
_TITLE_PT, _TITLE_LINE_IN = 11.5, 0.2
_TEXT_WIDTH_IN = PANEL_WIDTH_IN - 0.3
_MARGIN_IN = 0.08
_PADDING_IN = 0.4
"""The margins around a panel's title, charts and legend come to about this height."""
_LEGEND_ROW_IN, _LEGEND_SYMBOL_IN = 0.2, 0.48
_MAX_TITLE_LINES = 3
_MAX_PARTS, _MAX_HEIGHT_IN = 12, 100
_DPI = 160

_STYLE: Any = {
    "text.parse_math": False,  # A $ in a user's name stays a $.
    "text.usetex": False,
    "font.size": FONT_PT,
    "axes.labelsize": FONT_PT,
    "xtick.labelsize": FONT_PT,
    "ytick.labelsize": FONT_PT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "legend.fontsize": FONT_PT,
    "legend.title_fontsize": FONT_PT,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.35,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.hashsalt": MAKER,  # With this and no date, equal results give equal files.
}
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": MAKER},
    "pdf": {"Creator": MAKER, "CreationDate": None},
    "svg": {"Creator": MAKER, "Date": None},
}

# Okabe and Ito's colours stay apart for the colour-blind. Some of Paul Tol's follow them.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#44AA99", "#999933", "#AA4499", "#999999"),
)
_RULES = ("capture", "aloha", "energy_goursaud", "energy_croce")
_BUILT_IN = dict.fromkeys(("coherent", "noncoherent", *_RULES, DEFAULT_RECEIVER, *RECEIVER_NAMES))
_RECEIVER_COLOURS = dict(zip(_BUILT_IN, _COLOURS, strict=False))

_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Chart:
    """One pair of axes in a panel.

    Attributes:
        draw: It draws on the axes, and labels them.
        height_in: The height of the axes, with their ticks and labels.
        x_scale, y_scale: A figure's charts that give one name here share that axis's limits.
    """

    draw: Callable[[Axes], None]
    height_in: float
    x_scale: str = ""
    y_scale: str = ""


@dataclass(frozen=True)
class Panel:
    """Charts, one under another, between a title and a legend.

    Attributes:
        title: Its lines. One that is too long is wrapped.
        legend: The symbols to explain, each with its label set.
        note: A few words under the charts, which head the legend if there is one.
    """

    title: Sequence[str]
    charts: Sequence[Chart]
    legend: Sequence[Artist] = ()
    note: str = ""


def column_of(parts: Sequence[_Part], panels_of: Callable[[_Part], Iterable[Panel]]) -> Figure:
    """A figure with the panels of each part of the results, such as each receiver or each point.

    If there are too many parts, it shows the first and says so.
    """
    with _styled():
        layouts: list[_Layout] = []
        shown = 0
        while shown < min(len(parts), _MAX_PARTS) and _height_in(layouts) < _MAX_HEIGHT_IN:
            layouts += map(_Layout, panels_of(parts[shown]))
            shown += 1
        if shown < len(parts):
            layouts[-1].note += f"\nOnly {shown} of {len(parts):,} cases are drawn: see the tables."

        figure = Figure((PANEL_WIDTH_IN, _height_in(layouts)), dpi=_DPI)
        figure.set_layout_engine("constrained", h_pad=_MARGIN_IN, w_pad=_MARGIN_IN)
        heights = [layout.height_in for layout in layouts]
        places = figure.subfigures(len(layouts), squeeze=False, height_ratios=heights, hspace=0)
        scales: dict[tuple[str, str], Axes] = {}
        for layout, place in zip(layouts, places.flat, strict=True):
            layout.draw(place, scales)
        return figure


def figure_of(panel: Panel) -> Figure:
    """A figure of one panel."""
    return column_of([panel], lambda only: [only])


def empty_chart(reason: str) -> Chart:
    """The reason why there is nothing to draw, in place of axes that would measure nothing."""

    def draw_reason(axes: Axes) -> None:
        axes.text(0.5, 0.5, reason, ha="center", va="center", color="0.35")
        axes.set_axis_off()

    return Chart(draw_reason, height_in=1.0)


def row_chart(
    labels: Sequence[str], draw: Callable[[Axes], None], marks_in: float = 0, x_scale: str = ""
) -> Chart:
    """A chart with a labelled row at each of y = 0, 1, 2 and so on, from the top down.

    `draw` adds the marks and the x axis. `marks_in` is the height that the marks of one row need.
    """
    ticks = [
        "\n".join(wrapped(line, _ROW_LABEL_IN) for line in label.split("\n")) for label in labels
    ]
    if len(set(ticks)) < len(set(labels)):  # Long labels differed only in what was cut out.
        ticks = [wrapped(f"{n}: {label}", _ROW_LABEL_IN) for n, label in enumerate(labels, 1)]
    lines = max(tick.count("\n") + 1 for tick in ticks)

    def draw_rows(axes: Axes) -> None:
        draw(axes)
        axes.set_yticks(range(len(ticks)), ticks)
        axes.set_ylim(len(ticks) - 0.5, -0.5)
        axes.grid(axis="x")

    row_in = max(lines * LINE_IN, marks_in) + 0.1
    return Chart(draw_rows, _X_AXIS_IN + row_in * len(ticks), x_scale)


def note_on_cut(rows: int) -> str:
    """A panel's note for a chart of so many rows, or "" if all of them are drawn."""
    return f"Only {MAX_BARS} of {rows:,} rows are drawn." if rows > MAX_BARS else ""


class _Layout:
    """A panel with its text wrapped and its legend set in columns, which fixes its height."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.title = "\n".join(
            wrapped(line, _TEXT_WIDTH_IN, _MAX_TITLE_LINES, _TITLE_PT) for line in panel.title
        )
        self.note = wrapped(panel.note, _TEXT_WIDTH_IN)
        room_in = _TEXT_WIDTH_IN - _LEGEND_SYMBOL_IN
        self.labels = [wrapped(str(symbol.get_label()), room_in, 1) for symbol in panel.legend]
        self.columns = max(
            (count for count in (2, 3) if self._legend_width_in(count) <= _TEXT_WIDTH_IN), default=1
        )

    def _legend_width_in(self, columns: int) -> float:
        widths = np.array([width_in(label) + _LEGEND_SYMBOL_IN for label in self.labels])
        return sum(column.max(initial=0) for column in np.array_split(widths, columns))

    @property
    def height_in(self) -> float:
        title_in = _TITLE_LINE_IN * len(self.title.splitlines())
        note_in = LINE_IN * len(self.note.splitlines())
        legend_in = _LEGEND_ROW_IN * np.ceil(len(self.labels) / self.columns)
        charts_in = sum(chart.height_in for chart in self.panel.charts)
        return float(title_in + charts_in + note_in + legend_in + _PADDING_IN)

    def draw(self, place: SubFigure, scales: dict[tuple[str, str], Axes]) -> None:
        """`scales` holds the first axes of each shared scale, and gains those that begin one."""
        place.suptitle(self.title, x=0.02, ha="left", size=_TITLE_PT)
        charts = self.panel.charts
        grid = place.add_gridspec(len(charts), height_ratios=[one.height_in for one in charts])
        for row, chart in enumerate(charts):
            x, y = ("x", chart.x_scale), ("y", chart.y_scale)
            axes = place.add_subplot(grid[row], sharex=scales.get(x), sharey=scales.get(y))
            for side, name in (x, y):
                if name:
                    scales.setdefault((side, name), axes)
            chart.draw(axes)
        note = self.note.strip()
        if self.labels:
            below: Any = {"loc": "outside lower center", "ncols": self.columns, "title": note}
            place.legend(self.panel.legend, self.labels, **below)
        elif note:
            place.supxlabel(note, size=FONT_PT)


def _height_in(layouts: Iterable[_Layout]) -> float:
    return sum(layout.height_in for layout in layouts)


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # `wrapped` replaces the letters that the font lacks, but not in what a user has added.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


# Colours and scales


def colours_of(lines: Iterable[str]) -> dict[str, str]:
    """A colour for each name. A built-in receiver has the same one in every plot."""
    names = list(dict.fromkeys(lines))
    fixed = {name: colour for name, colour in _RECEIVER_COLOURS.items() if name in names}
    spare = itertools.cycle(colour for colour in _COLOURS if colour not in fixed.values())
    return {name: fixed.get(name) or next(spare) for name in names}


def in_hundredths(unit: str = "%") -> FuncFormatter:
    """Ticks that show a share as a percentage, or with no `unit` in percentage points."""
    return FuncFormatter(lambda share, _: f"{round(100 * share, 9):z.9g}{unit}".replace("-", "−"))


# Text


def wrapped(text: str, most_in: float, most_lines: int = 3, size_pt: float = FONT_PT) -> str:
    """Text in lines of at most `most_in` inches, with "?" for each letter that the font lacks.

    If it needs more than `most_lines`, the last line shows its end after "…". Numbered names, EUIs
    and paths differ at their ends.
    """
    rest = text if can_draw(text) else "".join(one if can_draw(one) else "?" for one in text)
    lines: list[str] = []
    while (fitting := _letters_that_fit(rest, most_in, size_pt)) < len(rest):
        if len(lines) + 1 == most_lines:
            start = "…" if lines else f"{rest[: fitting // 2]}…"
            room_in = most_in - width_in(start, size_pt)
            rest = start + rest[-_letters_that_fit(rest[::-1], room_in, size_pt) :]
            break
        # Break at the last space that fits, or else after the last / or _, or else anywhere.
        line = rest[:fitting]
        end = rest.rfind(" ", 0, fitting + 1) + 1 or max(line.rfind("/"), line.rfind("_")) + 1
        line = rest[:end] if end else line
        lines.append(line.rstrip())
        rest = rest[len(line) :]
    return "\n".join([*lines, rest])


def width_in(text: str, size_pt: float = FONT_PT) -> float:
    """The width of one line of text, in inches."""
    return sum(_letter_widths_in(text, size_pt))


def can_draw(text: str) -> bool:
    """Whether the font has every letter of the text."""
    font = font_manager.get_font(_font_file())
    return text.isprintable() and all(font.get_char_index(ord(letter)) for letter in text)


def _letters_that_fit(text: str, most_in: float, size_pt: float) -> int:
    """How many of the text's first letters fit a line. At least one does."""
    ends_in = np.cumsum(_letter_widths_in(text, size_pt))
    return max(int(np.count_nonzero(ends_in <= most_in)), 1)


def _letter_widths_in(text: str, size_pt: float) -> list[float]:
    font_file = _font_file()
    return [_width_em(letter, font_file) * size_pt / 72 for letter in text]


@functools.cache
def _width_em(letter: str, font_file: str) -> float:
    """How far a letter advances the text, as a share of the font's size."""
    properties = font_manager.FontProperties(fname=font_file, size=1)
    # The bars on both sides make the blank around the letter count too.
    between, bars = (
        text_to_path.get_text_width_height_descent(text, properties, ismath=False)[0]
        for text in (f"|{letter}|", "||")
    )
    return between - bars


def _font_file() -> str:
    return font_manager.findfont(font_manager.FontProperties())


# Files


def write_plot(path: Path, figure: Figure) -> None:
    """Write a figure as PNG, PDF or SVG, by the path's suffix."""
    form = path.suffix[1:]
    with _styled(), path.open("wb") as file:
        if form == "png" and not _user_has_settings_for_saving():
            # The bytes are those of `savefig`, which draws twice: first only to lay the figure out.
            FigureCanvasAgg(figure).print_png(file, metadata=_METADATA[form])
        else:
            figure.savefig(file, format=form, metadata=_METADATA[form])


def panel_pictures(figure: Figure) -> Iterator[tuple[str, bytes]]:
    """The title and the PNG picture of each panel. A figure with no panels is one picture."""
    canvas = FigureCanvasAgg(figure)
    with _styled():
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    panels: Sequence[Figure | SubFigure] = figure.subfigs
    for panel in panels or [figure]:
        # A figure counts its pixels from the bottom, and a picture its rows from the top.
        top, bottom = (len(pixels) - round(y) for y in (panel.bbox.y1, panel.bbox.y0))
        picture = io.BytesIO()
        imsave(picture, pixels[max(top, 0) : bottom], format="png", metadata=_METADATA["png"])
        yield " ".join(panel.get_suptitle().split()), picture.getvalue()


def _user_has_settings_for_saving() -> bool:
    """Whether a matplotlibrc sets `savefig.dpi` or the like, which only `savefig` obeys."""
    # Only these keys are read, since reading "backend" loads pyplot and looks for a screen.
    keys = [key for key in mpl.rcParams if key.startswith("savefig.")]
    return any(mpl.rcParams[key] != mpl.rcParamsDefault[key] for key in keys)
