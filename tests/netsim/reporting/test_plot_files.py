"""A plot's PNG file, against the one that matplotlib's own `savefig` writes."""

import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from netsim._display.plots.panels import write_plot


def labelled_plot(draws):
    figure = Figure((3, 2), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel="km east", ylabel="km north", title="A title")
    (line,) = axes.plot([0, 1], [1, 3])
    draw = line.draw
    line.draw = lambda renderer: (draws.append(renderer), draw(renderer))
    return figure


@pytest.mark.parametrize("settings", [{}, {"savefig.dpi": 200}])
def test_a_png_is_that_of_savefig_under_the_users_settings(settings, tmp_path):
    theirs = io.BytesIO()
    with mpl.rc_context(settings):
        labelled_plot([]).savefig(theirs, format="png")
        write_plot(tmp_path / "ours.png", labelled_plot([]))
    np.testing.assert_array_equal(
        imread(tmp_path / "ours.png"), imread(io.BytesIO(theirs.getvalue()))
    )


def test_a_png_is_drawn_once(tmp_path):
    draws = []
    write_plot(tmp_path / "plot.png", labelled_plot(draws))
    assert len(draws) == 1
