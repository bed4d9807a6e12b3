"""Every kind of result reads well: in its plots on a phone, and in its sentences."""

import dataclasses
import itertools
import re

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import Circle
from matplotlib.text import Text

import netsim
from netsim._display.answers import answer
from netsim._display.numbers import cell as number_cell
from netsim._display.plots.check import draw_check, draw_replay
from netsim._display.plots.panels import width_in, wrapped
from netsim._display.points import value_names
from netsim._display.tables import main_tables

PHONE_PX = 390 - 2 * 16  # A phone's window, less the page's margins.
LEAST_TEXT_PX = 10
THREE = ["sx1301", "noncoherent", "coherent"]
ODD_NAMES = ['<b> $\\frac{$ "', "東京", "W" * 90]
QUICK = {"max_seeds": 2, "workers": 1}


def sites(names, ring_m):
    angles = np.linspace(0, 2 * np.pi, len(names), endpoint=False)
    return [
        {"name": name, "x_m": ring_m * np.cos(angle), "y_m": ring_m * np.sin(angle)}
        for name, angle in zip(names, angles, strict=True)
    ]


def town(**keys):
    """Its devices at the rim are out of range, so that holes lie at the map's edge."""
    settings = {
        "duration_s": 600,
        "receivers": ["capture"],
        "devices": {"count": 200, "extra_loss_db": 15, "centre": {"x_m": 0, "y_m": 0}},
        "propagation.model": "okumura_hata",
        "gateways.sites": sites(ODD_NAMES, 1900),
    }
    return netsim.Scenario(settings).replace({k.replace("__", "."): v for k, v in keys.items()})


@pytest.fixture(scope="module")
def results(cell):
    left_out = [[], *([name] for name in ODD_NAMES), ODD_NAMES[:2]]
    channels = [[868.1], [867.1, 867.3, 867.5, 867.7, 867.9, 868.1, 868.3, 868.5]]
    small = cell(receivers=THREE, duration_s=100, devices={"period_s": 10, "count": 10})
    run = netsim.run(town(receivers=THREE), target=0.99999)
    nowhere = {"x_m": np.nan, "y_m": np.nan}
    return {
        "run": run,
        "run with no places": dataclasses.replace(run, gateways=run.gateways.assign(**nowhere)),
        "leaving out": netsim.sweep(town(gateways__without=left_out), seeds=2, workers=1),
        "lists": netsim.sweep(
            small.replace({"radio.channels_mhz": channels, "devices.confirmed": [False]}),
            seeds=2,
            workers=1,
        ),
        "numbers": netsim.sweep(
            small.replace({"devices.period_s": [1000, 100_000], "duration_s": 1000}),
            seeds=2,
            workers=1,
        ),
        "capacity": netsim.capacity(small.replace({"propagation.snr_db": [10, -30]}), **QUICK),
    }


KINDS = ["run", "run with no places", "leaving out", "lists", "numbers", "capacity"]


def drawn_texts(figure, monkeypatch):
    """Each text that drawing the figure writes, with its box in pixels."""
    texts, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            texts[text] = Text.get_window_extent(text, renderer)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", record)
        FigureCanvasAgg(figure).draw()
    return texts


def lies_within(inner, outer):
    return (inner.min >= outer.min - 1).all() and (inner.max <= outer.max + 1).all()


def check_legible(figure, monkeypatch):
    texts = drawn_texts(figure, monkeypatch)
    assert texts and all(panel.get_suptitle() for panel in figure.subfigs)
    px_per_pt = PHONE_PX / (72 * figure.get_figwidth())
    for text, box in texts.items():
        assert text.get_fontsize() * px_per_pt >= LEAST_TEXT_PX, text
        assert any(lies_within(box, panel.bbox) for panel in figure.subfigs), text
        assert not re.search(r'\[\]|\["|\{"', text.get_text())
    for (one, box), (other, other_box) in itertools.combinations(texts.items(), 2):
        assert not box.padded(-1).overlaps(other_box), (one, other)
    for axes in figure.axes:
        assert axes.bbox.width > figure.bbox.width / 2
        assert axes.get_xlabel() or not axes.axison


@pytest.mark.parametrize("kind", KINDS)
def test_all_text_is_large_enough_for_a_phone_whole_and_clear_of_other_text(
    results, kind, monkeypatch
):
    for figure in results[kind].figures().values():
        check_legible(figure, monkeypatch)


def test_so_is_that_of_a_fits_plots(monkeypatch):
    shares = dict.fromkeys(("measured", "predicted", "replayed"), [0.0, 1.0])  # noqa: RUF024
    rows = pd.DataFrame({"device": "d", "gateway": ["", "g"], "miss": True, **shares})
    for figure in (draw_check(rows), draw_replay(rows), draw_check(rows[:0])):
        check_legible(figure, monkeypatch)


def test_the_users_font_sizes_do_not_upset_the_layout(results, monkeypatch):
    with mpl.rc_context({"font.size": 20, "legend.fontsize": 6}):
        figure = results["run"].figures()["losses"]
    check_legible(figure, monkeypatch)


def test_every_hole_and_name_lies_within_its_map(results):
    figure = results["run"].figures()["map"]
    figure.draw_without_rendering()
    assert len(figure.axes) == len(THREE)
    for axes in figure.axes:
        circles = axes.findobj(Circle)
        assert len(circles) == 3 and len(axes.texts) > 3
        assert any(np.hypot(*one.center) + one.radius > 2.2 for one in circles)  # Past the rim.
        assert all(lies_within(one.get_window_extent(), axes.bbox) for one in circles + axes.texts)


def test_the_capacity_plot_states_each_capacity_its_interval_and_the_gain_of_coherence(results):
    bars, _, no_bars = results["capacity"].figures()["capacity"].subfigs
    rows = results["capacity"].summary[:3]
    (axes,) = bars.axes
    assert [bar.get_width() for bar in axes.patches] == rows["capacity"].tolist()
    assert [text.get_text() for text in axes.texts] == [
        f"{row.receiver}: {int(row.capacity)} ({int(row.capacity_low)} to {int(row.capacity_high)})"
        for row in rows.itertuples()
    ]
    gain = rows["capacity"][2] / rows["capacity"][1]
    assert f"Gain of coherence: {gain:.2f} (" in bars.get_suptitle()
    assert no_bars.axes[0].texts[0].get_text() == "sx1301: none (0.0% arrive with no load)"


@pytest.mark.parametrize("kind", KINDS)
def test_the_report_gives_each_panel_a_picture_of_its_own(results, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(FigureCanvasAgg, "draw", lambda canvas: canvas.get_renderer())
    monkeypatch.setattr(FigureCanvasAgg, "buffer_rgba", lambda canvas: blank_like(canvas.figure))
    results[kind].report(tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text("utf-8")
    assert html.count("<img") == sum(len(one.subfigs) for one in results[kind].figures().values())
    assert not re.search(r"\[\]|\[&quot;", html.partition("<h2>Scenario")[0])


def blank_like(figure):
    return np.zeros((round(figure.bbox.height), 1, 4), np.uint8)


@pytest.mark.parametrize("kind", KINDS)
def test_no_sentence_is_repeated_with_other_receivers_and_figures(results, kind):
    sentences = re.split(r"(?<=\.) ", " ".join(answer(results[kind])))
    patterns = [re.sub("|".join([*THREE, r"[\d.,]+"]), "", one) for one in sentences]
    assert len(set(patterns)) == len(patterns)
    assert not re.search(r'\[\]|\["', str(results[kind]))


def test_a_verdict_names_the_receivers_that_meet_the_target_and_those_that_miss_it(results):
    run = results["run"]
    summary = run.summary.assign(pdr=[0.899, 0.95, 0.96], sent=1000, devices_at_target=[1, 2, 3])
    metadata = run.metadata | {"options": {"target": 0.9}}
    assert answer(dataclasses.replace(run, summary=summary, metadata=metadata))[1:3] == [
        "The network meets 90% delivery with noncoherent and coherent, and misses it with sx1301. "
        "The margin with sx1301 is so small that another seed could reverse that.",
        "About 1 of 200 devices reach the target with sx1301, 2 with noncoherent and 3 with "
        "coherent.",
    ]


def test_searches_that_fail_alike_share_a_sentence(results):
    assert answer(results["capacity"])[-1].startswith(
        "Coverage alone misses 90% delivery for sx1301, noncoherent and coherent at "
        "propagation.snr_db = -30: with no load, 0.0% of messages arrive."
    )


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        (["[]", '["Hill"]', '["a", "b", "c"]'], ["none", "Hill", "a, b and c"]),
        ([str(list(range(10)))], ["0, 1, 2, 3, 4, 5, 6 and 3 more"]),
        (['{"x_m": 0, "y_m": 5}'], ["x_m 0, y_m 5"]),
        (['[{"x_m": 0}]', '[{"x_m": 1}]'], ["1 site (value 1)", "1 site (value 2)"]),
        (['[{"name": "A"}, {"name": "B"}]'], ["A and B"]),
        ([True, False], ["true", "false"]),
        (["[old] list.csv", "7"], ["[old] list.csv", "7"]),
    ],
)
def test_swept_values_read_as_words_and_stay_distinct(stored, words):
    assert list(value_names(stored).values()) == words


def test_wrapping_breaks_no_number_and_keeps_the_end_of_a_long_name():
    room_in = width_in("868.1, 868.3 and 868.")
    assert wrapped("868.1, 868.3 and 868.5", room_in) == "868.1, 868.3 and\n868.5"
    for lines in (1, 2):
        text = wrapped("0123456789" * 9 + "ab", room_in, lines)
        assert text.startswith("0123") and text.endswith("789ab") and "…" in text
        assert [width_in(line) <= room_in for line in text.split("\n")] == [True] * lines


def leaving_out(results, ratios):
    """The sweep that leaves gateways out, with these delivery ratios for its two seeds."""
    swept = results["leaving out"]
    stored = {"[]" if name is None else f'["{name}"]': pdr for name, pdr in ratios.items()}
    count = len(stored)
    runs = swept.runs[: 2 * count].assign(pdr=np.concatenate(list(stored.values())))
    runs["gateways.without"] = np.repeat(list(stored), 2)
    summary = swept.summary[:count].assign(**{"gateways.without": list(stored)})
    return dataclasses.replace(swept, runs=runs, summary=summary)


def test_a_sweep_says_which_gateway_matters_least_by_paired_seeds(results):
    """The seeds differ by 10 points, and Hill's losses are 1.0 and 1.2 points.

    Their mean is 1.1, and its interval is ±12.706 × 0.1, by Student's t for two seeds.
    """
    ratios = {"Lake": [0.7, 0.8], None: [0.8, 0.9], "Hill": [0.79, 0.888], "Mill": [0.75, 0.849]}
    swept = leaving_out(results, ratios)
    least, most, *_ = answer(swept)
    assert least == (
        "Leaving out Hill matters least: delivery goes from 85.0% to 83.9%, a loss of 1.10 "
        "percentage points (95% interval -0.17 to 2.37)."
    )
    assert most.startswith("Leaving out Lake matters most: delivery goes from 85.0% to 75.0%")
    _, table = main_tables(swept).values()
    assert table["gateways.without"].tolist() == ["Hill", "Mill", "Lake"]
    assert table["points lost (95% interval)"][0] == "1.10 (-0.17 to 2.37)"
    losses, delivery = swept.figures()["delivery"].axes
    assert [tick.get_text() for tick in losses.get_yticklabels()] == [
        f"without {name}" for name in ("Hill", "Mill", "Lake")
    ]
    assert losses.lines[0].get_xdata().tolist() == pytest.approx([0.011, 0.0505, 0.1])
    assert delivery.get_yticklabels()[1].get_text() == "with all gateways"


def test_it_says_when_the_seeds_cannot_rank_two_gateways(results):
    """Mill's runs failed, and the sweep has no point with all gateways."""
    ratios = {"Lake": [0.8, 0.8], "Hill": [0.79, 0.83], "Mill": [np.nan, np.nan]}
    assert answer(leaving_out(results, ratios))[:-1] == [
        "Leaving out Hill matters least: delivery is then 81.0%.",
        "With 2 seeds, that cannot be told apart from delivery without Lake. More --seeds may "
        "separate them.",
    ]


def test_a_capacity_search_says_which_gateway_matters_least(results):
    found = results["capacity"]
    counts = np.array([900, 300, 500, 480])
    summary = found.summary.iloc[[0] * 4].reset_index(drop=True)
    summary = summary.assign(capacity=counts, capacity_low=counts - 20, capacity_high=counts + 20)
    summary["gateways.without"] = ["[]", '["Lake"]', '["Hill"]', '["Mill"]']
    metadata = found.metadata | {"keys": ["gateways.without"], "synchronisations": ["ideal"] * 4}
    first, *ranking = answer(dataclasses.replace(found, summary=summary, metadata=metadata))[:4]
    assert "300 to 900 devices, depending on which gateways are left out." in first
    assert ranking == [
        "Leaving out Hill matters least: sx1301 then serves 500 devices, against 900 with all "
        "gateways.",
        "That count's interval overlaps the one without Mill. A smaller --precision may separate "
        "them.",
        "Leaving out Lake matters most: sx1301 then serves 300.",
    ]


def test_a_large_energy_has_no_exponent():
    texts = [number_cell(joules, "#.3g") for joules in (0.21, 325.2, 999.7, 1090.2)]
    assert texts == ["0.210", "325", "1,000", "1,090"]


def test_notes_name_their_points_in_words_and_a_moving_map_has_one():
    sites = [
        {"name": "Hill", "latitude": 47.0, "longitude": 8.0, "height_m": 300},
        {"name": "Lake", "latitude": 47.0, "longitude": 8.01},
    ]
    keys = {"gateways__without": [[], ["Hill"], ["Lake"]], "devices__centre": None}
    swept = netsim.sweep(town(gateways__sites=sites, **keys), seeds=1, workers=1)
    notes = swept.metadata["notes"]
    assert sum("The map" in note for note in notes) == 1
    assert any(note.startswith("With gateways.without = none, Lake: Okumura") for note in notes)


@pytest.mark.parametrize("kind", ["run", "numbers", "capacity"])
def test_tables_with_plain_names_keep_their_columns_at_900_pixels(
    results, kind, tmp_path, monkeypatch
):
    """A table of the class fits-N has columns from N + 3 rem, and 900 pixels are 56 rem."""
    monkeypatch.setattr(netsim.Results, "figures", lambda self: {})
    results[kind].report(tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text("utf-8").partition("By gateway")[0]
    widths = [int(rem) for rem in re.findall(r'class="table fits-(\d+)"', html)]
    assert len(widths) == html.count("<table>") and max(widths) + 3 <= 56
