"""Figures as a journal wants them."""

import io
from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.text import Text

import qptwin
from qptwin.paper.drawing import label, panels

COLUMN = 3.4


def paper_figure(rows, columns):
    figure, grid = panels("A title that is a good deal too long for one line of a journal's column", rows, columns)
    for axes in grid:
        label(axes, "x", "y", "panel")
    return figure


@pytest.fixture(scope="module")
def fits():
    device = qptwin.Device(depolarizing=0.03)
    one = qptwin.fit(qptwin.simulate("X90", device, repeats=[1, 5]), repeated=True)
    return one, qptwin.fit(qptwin.simulate("CNOT", device, runs=2))


DRAWINGS = {
    "bars of one": lambda one, two: qptwin.plot_chi_bars(one[-1]),
    "bars of two": lambda one, two: qptwin.plot_chi_bars(two[-1]),
    "chi": lambda one, two: qptwin.plot_chi(two[-1]),
    "ptm": lambda one, two: qptwin.plot_ptm(two[-1]),
    "repeats": lambda one, two: qptwin.plot_repeats(one[-1]),
    "distributions": lambda one, two: qptwin.plot_distributions(one + two),
    "runs": lambda one, two: qptwin.plot_runs(two),
    "paper": lambda one, two: paper_figure(2, 2),
}


@pytest.mark.parametrize("name", DRAWINGS)
def test_text_has_seven_points_in_a_column_and_lies_on_the_page(name, fits, monkeypatch):
    figure, drawn, draw = DRAWINGS[name](*fits), [], Text.draw
    figure.draw_without_rendering()
    monkeypatch.setattr(Text, "draw", lambda text, renderer: (drawn.append(text), draw(text, renderer)))
    figure.draw_without_rendering()
    texts = [text for text in drawn if text.get_visible() and text.get_text()]
    assert min(text.get_fontsize() for text in texts) * COLUMN / figure.get_figwidth() >= 7
    page = figure.bbox.padded(1)
    assert [text for text in texts if page.count_contains(text.get_window_extent().corners()) < 4] == []


def test_fonts_are_truetype_and_the_settings_stay(fits):
    figure, before = qptwin.plot_chi(fits[0][-1]), matplotlib.rcParams["pdf.fonttype"]
    pdf, eps, pages = io.BytesIO(), io.BytesIO(), io.BytesIO()
    figure.savefig(pdf, format="pdf")
    figure.savefig(eps, format="eps")
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()
    assert b"/FontType 42" in eps.getvalue() and b"/FontType 3" not in eps.getvalue()
    assert matplotlib.rcParams["pdf.fonttype"] == before == 3
    with matplotlib.rc_context({"pdf.compression": 0}), PdfPages(pages) as book:
        book.savefig(figure)
    assert b"(R" in pages.getvalue()  # of "Re χ": one byte a letter, for the fonts that it embeds on closing


def test_the_labels_of_two_qubits_bars_stand_in_two_rows(fits):
    axes = qptwin.plot_chi_bars(fits[1][-1]).axes[0]
    labels = [label.get_text() for label in axes.get_xticklabels()]
    assert (len(labels), labels[:3]) == (16, ["II", "IX      ", "IY"])


def test_the_curve_of_a_leaky_gate_runs_through_its_points():
    data = qptwin.simulate("X90", qptwin.Device(leakage=0.01, t1=20), repeats=[1, 4, 17], shots=None)
    result = qptwin.fit(data, repeated=True)[-1]
    top = qptwin.plot_repeats(result).axes[0]
    (grid, curve), (depths, points) = top.lines[0].get_data(), top.containers[0][0].get_data()
    assert result.leakage.value > 0.004 and "stayed" in top.get_ylabel()
    np.testing.assert_allclose(np.interp(np.array(depths, float), grid, curve), np.array(points, float), atol=1e-3)


def test_no_bar_of_one_qubit_hides_another():
    channel = qptwin.random_channel(1)
    figure = qptwin.plot_chi_bars(channel)
    for axes, part in zip(figure.axes, (channel.chi.real, channel.chi.imag), strict=True):
        np.testing.assert_allclose([bar.get_height() for bar in axes.patches], part.ravel())
        assert not any(a.get_bbox().overlaps(b.get_bbox()) for a, b in combinations(axes.patches, 2))
