import io

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from skrecip import (
    GroupedReciprocity,
    ReciprocityTest,
    ReciprocityWarning,
    plot,
)
from skrecip.datasets import make_p1
from tests.networks import make_random_matrix

A = make_random_matrix(40, 0.15)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()  # text is parsed only when it is laid out


def test_the_forest_plot_draws_intervals_and_leaves_labels_as_text(ax):
    grouped = GroupedReciprocity().fit({r"$\broken{$": A, "tiny": np.eye(2)})
    plot.GroupsDisplay.from_estimator(grouped, ax=ax)
    bar = ax.collections[0].get_segments()[0][:, 0]
    assert list(bar) == list(grouped.results_.iloc[0][["low", "high"]])
    assert [text.get_text() for text in ax.texts] == ["no estimate"]


def test_the_matrix_is_ordered_by_group_and_coloured_by_dyad(ax):
    B = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, np.nan], [0, 0, 0, 0]])
    plot.AdjacencyDisplay.from_network(B, groups=["y", "x", "y", "x"], ax=ax)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["1", "3", "0", "2"]
    image = np.asarray(ax.images[0].get_array())
    assert [to_hex(image[cell]) for cell in ((0, 1), (1, 0), (2, 3), (1, 3))] == [
        "#e69f00",
        "#ffffff",
        "#0072b2",
        "#cccccc",
    ]


def test_a_large_matrix_is_binned_without_losing_an_arc(ax):
    B = make_p1(80_000, rho=8, mean_degree=4, random_state=0)
    display = plot.AdjacencyDisplay.from_network(B, groups=np.arange(80_000) % 42, ax=ax)
    assert display.mutual.shape == (250, 250)
    assert (display.mutual.sum(), display.one_way.sum()) == (
        B.multiply(B.T).nnz,
        B.nnz - B.multiply(B.T).nnz,
    )


def test_plots_need_no_tex_whatever_the_settings(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("TeX was called")

    monkeypatch.setattr("matplotlib.texmanager.TexManager.make_dvi", refuse)
    test, grouped = ReciprocityTest().fit(A), GroupedReciprocity().fit({"50% a_b & $c": A})
    drawings = [
        lambda ax: plot.PValueDisplay.from_estimator(test, ax=ax),
        lambda ax: plot.GroupsDisplay.from_estimator(grouped, ax=ax),
        lambda ax: plot.AdjacencyDisplay.from_network(make_random_matrix(60), ax=ax),
    ]
    with matplotlib.rc_context({"text.usetex": True}):
        for draw in drawings:
            figure = draw(Figure(layout="constrained").subplots()).figure_
            figure.savefig(image := io.BytesIO())
            assert image.getvalue().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error")
def test_a_glyph_that_the_font_lacks_comes_from_another():
    with matplotlib.rc_context({"font.family": "cmss10"}):  # which has no Cyrillic
        grouped = GroupedReciprocity().fit({"класс": A})
        ax = plot.GroupsDisplay.from_estimator(grouped, ax=Figure().subplots()).ax_
        ax.figure.savefig(io.BytesIO())  # Matplotlib would warn of each box
    assert len(ax.get_yticklabels()[0].get_fontfamily()) > 1


def test_a_label_that_no_font_can_show_is_named():
    grouped = GroupedReciprocity().fit({"a\U0010fffd": A, "b": A})
    with pytest.warns(ReciprocityWarning, match="No installed font .* of 'a\U0010fffd', so"):
        plot.GroupsDisplay.from_estimator(grouped, ax=Figure().subplots())
