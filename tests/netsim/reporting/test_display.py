"""What readers see: the terminal's tables, the plots and the report's terms."""

import dataclasses
import re

import pytest

import netsim
from netsim._display import numbers
from netsim._display.answers import answer
from netsim._display.tables import further_tables, main_tables


@pytest.fixture(scope="module")
def busy(cell):
    """Results of each kind with every column, from devices that cannot send all that falls due."""
    scenario = cell(
        receivers=["capture", "aloha"],
        duration_s=100,
        radio__duty_cycle=True,
        energy__battery_mah=2400,
        devices={"count": 5, "period_s": 0.3},
    )
    replying = scenario.replace({"devices.downlink_period_s": 50})
    long_keys = {"propagation.spread_db": [0, 3], "devices.payload_bytes": [10, 20]}
    swept = replying.replace(long_keys)
    goal = {"target": 0.5, "max_seeds": 2, "max_devices": 8, "workers": 1}
    return {
        "run": netsim.run(replying),
        "sweep": netsim.sweep(swept, seeds=2, workers=1),
        "capacity": netsim.capacity(scenario.replace({"propagation.spread_db": [0, 3]}), **goal),
    }


@pytest.mark.parametrize("kind", ["run", "sweep", "capacity"])
def test_the_report_explains_each_receiver_and_column(busy, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(netsim.Results, "figures", lambda self: {})
    busy[kind].report(tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    html = html.replace("<wbr>", "")
    headings = {text.removesuffix(" (95% interval)") for text in re.findall("<th>(.*?)<", html)}
    assert {"never sent", "p95 s", "out of range"} < headings
    assert headings | {"capture", "aloha"} <= set(re.findall("<dt>(.*?)</dt><dd>[^<]", html))
    assert ("<dt>Application downlinks" in html) == (kind != "capacity")


@pytest.mark.parametrize("kind", ["run", "sweep", "capacity"])
def test_tables_fit_100_columns_and_keep_every_cell(busy, kind):
    lines = str(busy[kind]).splitlines()
    assert max(len(line) for line in lines if not line.endswith(".")) <= 100
    for table in (main_tables(busy[kind]) | further_tables(busy[kind])).values():
        for name in table.columns.drop(busy[kind].metadata.get("keys", [])):
            assert all(any(cell in line for line in lines) for cell in (name, *table[name]))
    ratio = "devices (95% interval)" if kind == "capacity" else "pdr"
    assert "never sent" in next(line for line in lines if ratio in line)
    assert "of those due are never sent" in str(busy[kind])


@pytest.mark.parametrize(("kind", "name"), [("sweep", "delivery"), ("capacity", "capacity")])
def test_panels_share_their_axes_and_show_the_share_never_sent(busy, kind, name):
    panels = busy[kind].figures()[name].subfigs
    (first, unsent), (second, _) = (panel.axes for panel in panels if len(panel.axes) == 2)
    assert (first.get_xlim(), first.get_ylim()) == (second.get_xlim(), second.get_ylim())
    assert unsent.get_ylabel() == "never sent"
    rows = busy[kind].summary if kind == "sweep" else busy[kind].curve
    assert unsent.lines[0].get_ydata()[0] == rows["unsent_share"][0] > 0


def test_differences_are_labelled_by_the_pair(cell):
    scenario = cell(receivers=["coherent", "capture", "aloha"], duration_s=[5, 10])
    (panel,) = netsim.sweep(scenario, seeds=1, workers=1).figures()["differences"].subfigs
    assert [text.get_text() for text in panel.legends[0].get_texts()] == [
        "coherent − capture",
        "coherent − aloha",
        "capture − aloha",
    ]


@pytest.mark.parametrize("kind", ["run", "sweep", "capacity"])
def test_the_answer_comes_before_the_tables(busy, kind, tmp_path, monkeypatch):
    sentences = answer(busy[kind])
    assert str(busy[kind]).splitlines()[: len(sentences)] == sentences
    monkeypatch.setattr(netsim.Results, "figures", lambda self: {})
    busy[kind].report(tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert 0 < html.rindex('class="answer"') < html.index("<table>")


@pytest.mark.parametrize(
    ("value", "texts"),
    [
        (0.9798, ("97.9%", "0.9798")),
        (0.979999, ("97.9%", "0.9799")),
        (49 / 50, ("98.0%", "0.9800")),
        (0.29, ("29.0%", "0.2900")),
        (0.999999, ("99.9%", "0.9999")),
        (1.0, ("100.0%", "1.0000")),
        (0.0, ("0.0%", "0.0000")),
    ],
)
def test_a_ratio_is_rounded_down(value, texts):
    assert (numbers.cell(value, numbers.PERCENT), numbers.cell(value, numbers.RATIO)) == texts


def test_a_target_keeps_its_digits():
    assert [*map(numbers.percent, (0.9, 0.985, 0.9999999))] == ["90%", "98.5%", "99.99999%"]


@pytest.mark.parametrize("kind", ["run", "sweep", "capacity"])
def test_no_ratio_is_shown_as_meeting_a_target_that_it_misses(busy, kind):
    tables = {
        name: table.assign(
            **dict.fromkeys(table.filter(regex="pdr|coverage|chance"), 0.979999), status="coverage"
        )
        for name, table in vars(busy[kind]).items()
        if name != "metadata"
    }
    tables["summary"]["devices_at_target"] = 0
    metadata = busy[kind].metadata | {"options": {"target": 0.98}}
    results = dataclasses.replace(busy[kind], metadata=metadata, **tables)
    titles = [one.get_suptitle() for figure in results.figures().values() for one in figure.subfigs]
    shown = " ".join([str(results), *titles])
    assert "97.9%" in shown and "0.9799" in shown
    assert not re.search(r"98\.0+%|0\.980", shown)


@pytest.mark.parametrize(
    ("keys", "causes", "remarks"),
    [
        ({"propagation__snr_db": -60}, ["out of range"], []),
        ({}, [], ["No message was lost"]),
        ({"duration_s": 0.01}, [], ["No message was sent"]),
    ],
)
def test_the_losses_name_only_causes_that_occurred(cell, keys, causes, remarks):
    (figure,) = netsim.run(cell(devices__count=1, **keys)).figures()["losses"].subfigs
    assert [text.get_text() for one in figure.legends for text in one.get_texts()] == causes
    assert [text.get_text() for text in figure.axes[0].texts] == remarks


def test_a_sweep_that_delivers_nothing_shows_no_negative_ratio(cell):
    scenario = cell(devices__count=1, propagation__snr_db=[-70, -60])
    (axes,) = netsim.sweep(scenario, seeds=1, workers=1).figures()["delivery"].axes
    low, high = axes.get_ylim()
    assert min(tick for tick in axes.get_yticks() if low <= tick <= high) == 0


def test_three_figures_end_in_no_bare_point():
    assert [numbers.cell(value, "#.3g") for value in (325.2, 0.11)] == ["325", "0.110"]


def test_a_sweep_that_sends_nothing_says_so(cell):
    scenario = cell(devices__count=[1, 2], duration_s=0.01, receivers=["aloha", "capture"])
    figures = netsim.sweep(scenario, seeds=1, workers=1).figures()
    remarks = [text.get_text() for figure in figures.values() for text in figure.axes[0].texts]
    assert remarks == ["No message was sent"] * 3
