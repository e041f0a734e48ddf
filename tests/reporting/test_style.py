import matplotlib as mpl
import pytest

from momentforest.reporting.style import figure_bytes, new_figure, styled


@styled()
def draw():
    figure, axes = new_figure()
    axes.barh([r"$\notacommand$", "b"], [1, 2])
    axes.set_xlabel("$5 to $10")
    return figure


@pytest.mark.parametrize("kind", ["pdf", "png", "svg"])
def test_the_same_figure_gives_the_same_bytes(kind):
    assert figure_bytes(draw(), kind) == figure_bytes(draw(), kind)


def test_text_is_literal_and_settings_are_left_alone():
    before = mpl.rcParams["text.parse_math"], mpl.rcParams["font.size"]
    assert b"$5 to $10" in figure_bytes(draw(), "svg")
    assert (mpl.rcParams["text.parse_math"], mpl.rcParams["font.size"]) == before
