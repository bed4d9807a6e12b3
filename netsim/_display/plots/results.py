"""The plots of each kind of results. Those that only a run has are in `maps`."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from netsim._display.leaving_out import delivery_lost
from netsim._display.numbers import PERCENT, cell, counted, percent, with_interval
from netsim._display.plots.maps import delivery_map, gateway_bars
from netsim._display.plots.panels import (
    LINE_IN,
    MAX_BARS,
    Chart,
    Panel,
    can_draw,
    colours_of,
    column_of,
    empty_chart,
    in_hundredths,
    note_on_cut,
    row_chart,
    wrapped,
)
from netsim._display.points import WITHOUT, settings_of, swept_keys, value_names
from netsim._display.tables import (
    LEAST_UNSENT,
    capacity_cell,
    cause_name,
    coherence_gains,
    has_places,
    loss_rows,
)
from netsim._results.contents import CapacityContents, ResultContents, RunContents, SweepContents
from netsim._results.tables import LOSS_COLUMNS, loss_columns

_MAX_PAIRS = 6
_CURVES_HEIGHT_IN, _UNSENT_HEIGHT_IN = 2.9, 1.6
_X_LABEL_WIDTH_IN, _BAR_LABEL_WIDTH_IN = 3.4, 4.1
_MARKERS = "osD^vPX"
_LEVEL_LINE: Any = {"color": "0.4", "linestyle": "--", "linewidth": 1}
_CAUSE_COLOURS = dict(
    zip(
        LOSS_COLUMNS,
        ("#999999", "#CC79A7", "#E69F00", "#56B4E9", "#D55E00", "#009E73", "#332288"),
        strict=True,
    )
)
_UNITS = {
    "db": "dB",
    "dbm": "dBm",
    "khz": "kHz",
    "mhz": "MHz",
    "m": "metres",
    "s": "seconds",
    "rad": "radians",
    "ma": "mA",
    "ua": "µA",
    "mah": "mAh",
    "v": "volts",
}
"""By the last word of a key's name."""


class _Measure(NamedTuple):
    """A column of results that is plotted, with its interval if it has `_low` and `_high`.

    Attributes:
        unit: That of its ticks: "%" or "points" for a share, or "" for a plain number.
        level: Where a dashed line is drawn: at the target, or where there is no difference.
        limits: The ends of its axis, unless the values are to set them.
    """

    column: str
    title: str
    label: str
    unit: str = ""
    level: float | None = None
    limits: tuple[float, float] | None = None


_DELIVERY = _Measure("pdr", "Delivery ratio", "messages delivered", "%")
_UNSENT = _Measure("unsent_share", "", "never sent", "%")
_DIFFERENCE = _Measure(
    "difference", "Difference in delivery between receivers", "percentage points", "points", 0
)
_LOSS = _Measure(
    "loss", "Delivery lost by leaving gateways out", "percentage points lost", "points", 0
)
_LOST_SHARE = _Measure("", "Messages lost, by cause", "share of the messages sent", "%")
_GAIN = _Measure("gain", "Gain in capacity", "ratio of capacities", level=1)


def draw(results: ResultContents) -> dict[str, Figure]:
    """The figures by name, which is also the name of each one's file."""
    figures = {}
    if isinstance(results, RunContents):
        if has_places(results):
            figures["map"] = delivery_map(results)
        else:
            figures["gateway_shares"] = gateway_bars(results)
    elif isinstance(results, SweepContents):
        figures["delivery"] = _delivery(results)
        if len(results.differences):
            figures["differences"] = _differences(results)
    elif isinstance(results, CapacityContents):
        if len(results.curve):
            figures["capacity"] = _capacities(results)
        if swept_keys(results) and len(gains := _gains(results)):
            figures["gain"] = _Comparison(results, gains, _GAIN).figure()
    if len(rows := loss_rows(results)):
        figures["losses"] = _losses(results, rows)
    return figures


# A measure against the swept keys


class _Comparison:
    """A measure at each point, with a series for each name in the rows' column `receiver`.

    One key runs along an axis, and each combination of the other keys gets a panel. A key whose
    values are numbers gives curves. Any other gives a row for each value, so its words lie level.
    """

    def __init__(self, results: ResultContents, rows: pd.DataFrame, measure: _Measure) -> None:
        self.results, self.rows, self.measure = results, rows, measure
        self.along = _key_along_axis(results)
        self.others = [key for key in swept_keys(results) if key != self.along]
        self.series = _series_styles(rows["receiver"])

    def figure(self) -> Figure:
        return column_of(_split_by(self.rows, self.others), lambda part: [self.panel(part)])

    def panel(self, part: pd.DataFrame) -> Panel:
        """The panel of the rows `part`, which are alike in the other keys."""
        measure, along = self.measure, self.along
        title = [measure.title, *settings_of(self.results, part.iloc[0], self.others)]
        if self.rows[measure.column].isna().all():
            return Panel(title, [empty_chart("No message was sent")])
        measures = _with_unsent(measure, self.rows) if measure.column == "pdr" else [measure]
        legend = [] if along == "receiver" else _series_legend(self.series)
        note = "Whiskers are 95% intervals." if part[f"{measure.column}_low"].notna().any() else ""
        if part[along].dtype.kind in "if":
            charts = [_curve_chart(part, along, one, self.series, self._x_axis) for one in measures]
            return Panel(title, charts, legend, note)
        values = list(part[along].unique())
        charts = [self._row_chart(part, values[:MAX_BARS], one) for one in measures]
        if along not in ("receiver", WITHOUT):
            title.append(f"Rows: {_with_unit(along)}")
        return Panel(title, charts, legend, f"{note} {note_on_cut(len(values))}".strip())

    def _x_axis(self, axes: Axes) -> None:
        values = self.results.summary[self.along]
        # The axis spans every value that was swept, even one at which there is nothing to draw.
        axes.update_datalim([(values.min(), 0), (values.max(), 0)], updatey=False)
        axes.autoscale(axis="x")
        axes.set_xlabel(wrapped(_with_unit(self.along), _X_LABEL_WIDTH_IN, 2))
        _number_ticks(axes, values, logarithmic=values.max() >= 50 * values.min() > 0)

    def _row_chart(self, part: pd.DataFrame, values: list[Any], measure: _Measure) -> Chart:
        part = part[part[self.along].isin(values)]
        levels = {value: level for level, value in enumerate(values)}
        in_a_row = 1 if self.along == "receiver" else len(self.series)
        # The series of one row lie a little above and below its middle.
        steps = (np.arange(in_a_row) - (in_a_row - 1) / 2) * 0.7 / in_a_row
        offsets = dict(zip(self.series, itertools.cycle(steps)))

        def draw_means(axes: Axes) -> None:
            for name, rows in part.groupby("receiver", sort=False):
                y = rows[self.along].map(levels) + offsets[str(name)]
                errors, style = _errors(rows, measure.column), self.series[str(name)]
                axes.errorbar(rows[measure.column], y, xerr=errors, ls="", capsize=2, **style)
            if measure.level is not None:
                axes.axvline(measure.level, **_LEVEL_LINE)
            _measure_axis(axes.xaxis, measure)
            if measure.limits:
                axes.set_xlim(measure.limits)

        labels = _value_labels(self.results, self.along, values)
        return row_chart(labels, draw_means, 0.12 * in_a_row, x_scale=measure.column)


def _delivery(results: SweepContents) -> Figure:
    """Where gateways are left out, what each one costs comes before the delivery itself."""
    measure = _DELIVERY
    if results.summary["pdr"].max() == 0:  # By itself the axis would centre on 0.
        measure = measure._replace(limits=(-0.02, 1.02))
    delivery, lost = _Comparison(results, results.summary, measure), delivery_lost(results)
    if lost.empty:
        return delivery.figure()
    loss, others = _Comparison(results, lost, _LOSS), delivery.others

    def panels(part: pd.DataFrame) -> Iterator[Panel]:
        if len(own := _rows_at(lost, part.iloc[0], others)):
            yield loss.panel(own)
        yield delivery.panel(part)

    return column_of(_split_by(results.summary, others), panels)


def _differences(results: SweepContents) -> Figure:
    """A series for each pair of receivers, or if those are many, for each pair with the first."""
    pairs = results.differences
    named = pairs.assign(receiver=pairs["receiver"] + " − " + pairs["baseline"])
    if named["receiver"].nunique() > _MAX_PAIRS:
        named = named[pairs["receiver"] == pairs["receiver"].iloc[0]]
    return _Comparison(results, named, _DIFFERENCE).figure()


def _gains(results: CapacityContents) -> pd.DataFrame:
    """The gain of coherence and each gain over the baseline, where they are known."""
    rows = pd.concat([coherence_gains(results), results.summary], ignore_index=True)
    rows = rows[(rows["receiver"] != rows["baseline"]) & rows["gain"].notna()]
    rows = rows.assign(receiver=rows["receiver"] + " over " + rows["baseline"])
    return rows.drop_duplicates([*swept_keys(results), "receiver"])


def _key_along_axis(results: ResultContents) -> str:
    """The gateways left out, or else the key with the most values, or else "receiver"."""
    keys = swept_keys(results)
    if WITHOUT in keys:
        return WITHOUT
    return max(keys, key=lambda key: results.summary[key].nunique(), default="receiver")


def _value_labels(results: ResultContents, key: str, values: Sequence[Any]) -> list[str]:
    """The words for these values of a key. One that the font cannot draw goes by its place."""
    if key == "receiver":
        return list(values)
    names = value_names(results.summary[key])
    labels = []
    for value in values:
        if not can_draw(names[value]):
            labels.append(f"value {list(names).index(value) + 1} of the sweep")
        elif key == WITHOUT:
            labels += settings_of(results, {key: value}, [key])
        else:
            labels.append(names[value])
    return labels


def _with_unit(key: str) -> str:
    unit = _UNITS.get(key.rpartition("_")[2])
    return f"{key} ({unit})" if unit else key


# Capacities


def _capacities(results: CapacityContents) -> Figure:
    """For each point, the capacities as bars, and then the curves that they were read from."""
    keys, series = swept_keys(results), _series_styles(results.summary["receiver"])

    def panels(answers: pd.DataFrame) -> Iterator[Panel]:
        settings = settings_of(results, answers.iloc[0], keys)
        yield _capacity_bars(results, answers, settings, series)
        if len(curves := _rows_at(results.curve, answers.iloc[0], keys)):
            yield _capacity_curves(results, curves, settings, series)

    return column_of(_split_by(results.summary, keys), panels)


def _capacity_bars(
    results: CapacityContents, answers: pd.DataFrame, settings: list[str], series: dict[str, Any]
) -> Panel:
    target = percent(results.metadata["options"]["target"])
    title = [f"Capacity at {target} delivery, with 95% intervals", *settings]
    coherence = _rows_at(coherence_gains(results), answers.iloc[0], swept_keys(results))
    for _, row in coherence.dropna(subset="gain").iterrows():
        gain = with_interval(row["gain"], row["gain_low"], row["gain_high"], ".2f")
        title.append(f"Gain of coherence: {gain} times")
    longest = results.summary[["capacity", "capacity_high"]].max(axis=None)

    def draw_bars(axes: Axes) -> None:
        levels, errors = np.arange(len(answers)), _errors(answers, "capacity")
        colours = [series[name]["color"] for name in answers["receiver"]]
        axes.barh(levels, answers["capacity"].fillna(0), 0.36, color=colours, alpha=0.6)
        axes.errorbar(answers["capacity"], levels, xerr=errors, ls="", color="black", capsize=3)
        for level, (_, row) in enumerate(answers.iterrows()):
            label = wrapped(f"{row['receiver']}: {_capacity_label(row)}", _BAR_LABEL_WIDTH_IN, 1)
            at: Any = {"xycoords": axes.get_yaxis_transform(), "va": "bottom"}
            axes.annotate(label, (0.01, level - 0.22), **at).set_in_layout(False)
        axes.set(yticks=[], ylim=(len(answers) - 0.6, -0.75), xlabel="devices")
        if math.isnan(longest):
            axes.set(xticks=[], xlabel="")
        else:
            axes.set_xlim(0, 1.04 * longest)
            _number_ticks(axes, results.curve["count"], logarithmic=False)

    return Panel(title, [Chart(draw_bars, 0.6 + (LINE_IN + 0.3) * len(answers))])


def _capacity_label(answer: Any) -> str:
    if answer["status"] == "coverage":
        return f"none ({cell(answer['coverage'], PERCENT)} arrive with no load)"
    return capacity_cell(answer)


def _capacity_curves(
    results: CapacityContents, curves: pd.DataFrame, settings: list[str], series: dict[str, Any]
) -> Panel:
    """The axes show the part of the curves around the target, and are alike at every point."""
    target, every = results.metadata["options"]["target"], results.curve
    floor = max(every["pdr"].min(), target - 3 * max(1 - target, 0.02), 0)
    last_shown = every.loc[every["pdr"] >= floor, "count"].max()
    right = 1.05 * np.fmin(1.5 * last_shown, every["count"].max())
    capacities = results.summary["capacity"]
    logarithmic = capacities.max() >= 10 * capacities.min()

    def x_axis(axes: Axes) -> None:
        axes.set_xlabel("devices")
        _number_ticks(axes, every["count"], logarithmic)
        axes.set_xlim(every["count"].min() / 1.2 if logarithmic else 0, right)

    delivery = _DELIVERY._replace(level=target, limits=(min(floor, target) - 0.01, 1.002))
    charts = [
        _curve_chart(curves, "count", measure, series, x_axis)
        for measure in _with_unsent(delivery, every)
    ]
    legend = [*_series_legend(series), Line2D([], [], label="target", **_LEVEL_LINE)]
    return Panel(["Delivery as devices are added", *settings], charts, legend)


# Causes of loss


def _losses(results: ResultContents, rows: pd.DataFrame) -> Figure:
    """The share of the messages sent that each cause lost, as stacked bars."""
    along = _key_along_axis(results)
    others = [key for key in swept_keys(results) if key != along]
    causes = [column for column in loss_columns(rows) if rows[column].any()]
    widest = (rows[causes].sum(axis=1) / rows["sent"]).max()

    def panel(part: pd.DataFrame) -> list[Panel]:
        title = [_LOST_SHARE.title, *settings_of(results, part.iloc[0], others)]
        if not causes:
            reason = "No message was lost" if rows["sent"].any() else "No message was sent"
            return [Panel(title, [empty_chart(reason)])]
        shown = part.head(MAX_BARS)

        def draw_bars(axes: Axes) -> None:
            left = np.zeros(len(shown))
            for column in causes:
                shares = (shown[column] / shown["sent"]).fillna(0).to_numpy()
                axes.barh(range(len(shown)), shares, 0.7, left, color=_CAUSE_COLOURS[column])
                left = left + shares
            axes.set_xlim(0, 1.04 * widest)
            _measure_axis(axes.xaxis, _LOST_SHARE)

        if along not in ("receiver", WITHOUT):
            title.append(f"Rows: {_with_unit(along)}")
        legend = [Patch(color=_CAUSE_COLOURS[one], label=cause_name(one)) for one in causes]
        chart = row_chart(_bar_labels(results, shown, along), draw_bars)
        return [Panel(title, [chart], legend, note_on_cut(len(part)))]

    return column_of(_split_by(rows, others), panel)


def _bar_labels(results: ResultContents, rows: pd.DataFrame, along: str) -> list[str]:
    """Each row's value of the key `along`, its receiver if there are several, and its devices."""
    labels = _value_labels(results, along, list(rows[along]))
    if along != "receiver" and results.summary["receiver"].nunique() > 1:
        labels = [f"{one}, {name}" for one, name in zip(labels, rows["receiver"], strict=True)]
    if "count" in rows:
        sizes = (counted(count, "device") for count in rows["count"])
        labels = [f"{one}\nat {size}" for one, size in zip(labels, sizes, strict=True)]
    return labels


# What these plots share


def _curve_chart(
    rows: pd.DataFrame,
    x: str,
    measure: _Measure,
    series: dict[str, Any],
    x_axis: Callable[[Axes], None],
) -> Chart:
    """A curve of the measure against the column `x` for each series. `x_axis` sets that axis."""

    def draw_curves(axes: Axes) -> None:
        for name, line in rows.sort_values(x).groupby("receiver", sort=False):
            errors, style = _errors(line, measure.column), series[str(name)]
            axes.errorbar(line[x], line[measure.column], errors, capsize=2, lw=1.2, **style)
        if measure.level is not None:
            axes.axhline(measure.level, **_LEVEL_LINE)
        _measure_axis(axes.yaxis, measure)
        x_axis(axes)
        axes.grid()
        if measure.limits:
            axes.set_ylim(measure.limits)

    height_in = _UNSENT_HEIGHT_IN if measure is _UNSENT else _CURVES_HEIGHT_IN
    return Chart(draw_curves, height_in, x_scale=x, y_scale=measure.column)


def _with_unsent(delivery: _Measure, rows: pd.DataFrame) -> list[_Measure]:
    """Delivery counts only the messages sent, so the share of the others is drawn under it."""
    if "unsent_share" in rows and rows["unsent_share"].max() >= LEAST_UNSENT:
        return [delivery, _UNSENT]
    return [delivery]


def _errors(rows: pd.DataFrame, column: str) -> Any:
    """How far each interval reaches below and above its value, or None if none is stored."""
    if f"{column}_low" not in rows:
        return None
    ends = rows[[f"{column}_low", f"{column}_high"]]
    return ends.sub(rows[column], axis=0).abs().to_numpy(float).T


def _measure_axis(axis: Any, measure: _Measure) -> None:
    axis.set_label_text(measure.label)
    if axis.axis_name == "x":  # The labels of the rows leave room for few ticks.
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    if measure.unit:
        axis.set_major_formatter(in_hundredths("%" if measure.unit == "%" else ""))


def _number_ticks(axes: Axes, values: pd.Series, logarithmic: bool) -> None:
    """Ticks on x that are written out in full, and are few enough to stay apart."""
    if logarithmic:
        axes.set_xscale("log")
        steps = (1, 3) if values.max() <= 200 * values.min() else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=steps, numticks=6))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        bins = 5 if values.abs().max() < 100_000 else 3
        is_whole = values.dtype.kind == "i"
        axes.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], integer=is_whole))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:z,.10g}"))


def _series_styles(names: pd.Series) -> dict[str, Any]:
    """A colour and a marker for each name. The markers are open, so that none hides another."""
    colours = colours_of(names)
    return {
        name: {"color": colour, "marker": marker, "markersize": 5, "markerfacecolor": "none"}
        for (name, colour), marker in zip(colours.items(), itertools.cycle(_MARKERS))
    }


def _series_legend(series: dict[str, Any]) -> list[Artist]:
    return [Line2D([], [], label=name, **style) for name, style in series.items()]


def _split_by(rows: pd.DataFrame, keys: list[str]) -> list[pd.DataFrame]:
    return [part for _, part in rows.groupby(keys, sort=False)] if keys else [rows]


def _rows_at(rows: pd.DataFrame, point: Any, keys: list[str]) -> pd.DataFrame:
    """The rows that have the same values of these keys as the row `point`."""
    return rows[(rows[keys] == point[keys]).all(axis=1)]
