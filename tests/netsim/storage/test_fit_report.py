"""`netsim report` on a fit's folder: what the page says, and where it may be written."""

import html
import re
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import netsim
from netsim._display.plots.panels import write_plot

FORMAT_1 = Path(__file__).parents[1] / "fitting/format_1"
SHORT = ("--set", "duration_s=600", "--set", "receivers=aloha")


def write_log(path):
    """From 14 November 2023, 22:13 UTC. Gateway g hears all 40 frames of "good", and h 10 of them.

    h alone hears "poor", which loses every fourth of its 41 frames.
    """
    heard = [("good", n, "g") for n in range(40)] + [("good", n, "h") for n in range(0, 40, 4)]
    heard += [("poor", n, "h") for n in range(41) if n % 4 != 2]
    rows = (f"{1_700_000_000 + 600 * n},{name},{n},7,{at},{n % 5}\n" for name, n, at in heard)
    path.write_text("time,dev_eui,f_cnt,sf,gateway_id,snr\n" + "".join(rows) + "?,good,?,7,g,1\n")
    return path


@pytest.fixture(autouse=True)
def blank_plots(monkeypatch):
    def blank(*_):
        return Figure((0.1, 0.1))

    monkeypatch.setattr(netsim.Fit, "figure", blank)
    monkeypatch.setattr(netsim.Results, "figures", lambda results: {"map": blank()})
    for name in ("draw_check", "draw_replay"):
        monkeypatch.setattr(f"netsim._display.fit_report.{name}", blank)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """Its log is gone."""
    log = write_log(tmp_path_factory.mktemp("log") / "log.csv")
    found = netsim.fit(log)
    log.unlink()
    return found


def sections(path):
    """Each heading's text, with a space between the cells of a table."""
    body = Path(path).read_text("utf-8").split("<body>")[1]
    parts = ["top", *re.split("</?h2>", body)]
    texts = [" ".join(html.unescape(re.sub("<.*?>", " ", part)).split()) for part in parts]
    return dict(zip(texts[::2], texts[1::2], strict=True))


def test_the_page_has_the_log_its_replay_its_gateways_and_its_weakest_devices(found, command):
    found.save("mine")
    assert command("report", "mine")[:2] == (0, f"Wrote {Path('mine/report.html')}\n")
    page = sections("mine/report.html")
    assert "and the log has 87.6%" in page["top"]  # 71 of 81
    assert "First frame 2023-11-14 22:13 UTC Last frame 2023-11-15 04:53 UTC" in page["The log"]
    assert "Messages sent 81 Messages arrived 71 Copies at gateways 81" in page["The log"]
    assert re.search("Ghosts 0 .* Also skipped .*: 1", page["The log"])
    assert "poor 41 75.6%" in page["Replay"] and "error assuming no change" in page["Check"]
    assert re.search("h 41 50.6% 31 2 .* g 40 49.3% 30 1 ", page["Gateways"])
    assert re.search("poor 7 41 75.6% 1 .* good 7 40 100.0% 2 ", page["The weakest devices"])
    assert "transmit power" in page["What the log cannot tell"]
    assert all(" ".join(note.split()) in " ".join(page.values()) for note in found.notes)


def test_a_fit_of_format_1_gives_what_it_holds_and_says_what_it_lacks(command):
    shutil.copytree(FORMAT_1, "old")
    assert command("report", "old")[0] == 0
    page = sections("old/report.html")
    assert "lacks the log's dates" in page["top"] and "Replay" not in page
    assert "gw0" in page["Gateways"] and "only here" not in page["Gateways"]
    assert "d0001 9" in page["The weakest devices"] and "not stored" in page["Check"]
    write_plot(Path("old/check.png"), Figure((0.1, 0.1)))
    assert command("report", "old", "--overwrite")[0] == 0
    assert "<img" in Path("old/report.html").read_text("utf-8")


def test_a_new_fit_renews_the_report_and_results_leave_it(found, command):
    shutil.copytree(FORMAT_1, "mine")
    assert command("report", "mine")[0] == 0
    assert "--overwrite" in command("report", "mine")[2]
    found.save("mine", overwrite=True)
    assert "Replay" in sections("mine/report.html")
    assert command("run", "mine/scenario.toml", *SHORT, "--out", "mine")[0] == 0
    assert "Replay" in sections("mine/report.html")

    assert command("report", "mine", "--overwrite")[0] == 0
    found.save("mine", overwrite=True)
    assert "Loss causes" in sections("mine/report.html")
    assert command("report", "mine/network.parquet", "--out", "fit.html")[0] == 0
    assert "Replay" in sections("fit.html")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ((), "was not written by netsim"),
        (("--out", "mine/scenario.toml"), "no output may replace an input"),
        (("--out", "mine/network.parquet"), "no output may replace an input"),
        (("--format", "csv"), "links.csv"),
    ],
)
def test_it_replaces_neither_the_fit_nor_a_users_page(found, command, options, reason):
    found.save("mine")
    Path("mine/report.html").write_text("my own")
    before = {path: path.read_bytes() for path in Path("mine").iterdir()}
    status, _, error = command("report", "mine", *options, "--overwrite")
    assert status == 2 and reason in error
    assert {path: path.read_bytes() for path in Path("mine").iterdir()} == before


@pytest.mark.parametrize("page", ["page.html", "r/summary.csv"])
def test_no_page_is_written_unless_the_tables_can_be(cell, command, page):
    netsim.run(cell(devices__count=3, duration_s=10)).save("r")
    if page == "page.html":
        Path("r/gateways.csv").write_text("x_m,y_m\n0,0\n")
    assert command("report", "r", "--out", page, "--format", "csv", "--overwrite")[0] == 2
    assert not Path(page).exists() and not Path("r/summary.csv").exists()
