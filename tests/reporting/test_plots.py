from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from command_line import trial
from matplotlib.text import Text

import momentforest as mf
from momentforest.reporting.style import figure_bytes


@pytest.fixture(scope="module")
def fit():
    model = mf.Treatment(["y", "x"], "w")
    return mf.MomentForest(model, ["age", "region"], n_trees=60, n_jobs=1).fit(trial())


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_a_tree_shows_each_node_without_overlap_and_marks_what_pruning_removed():
    options = {"min_leaf": 2, "max_depth": 5, "significance": None}
    tree = mf.MomentTree(mf.Treatment("y", "w"), ["age", "region", "x"], **options)
    tree = tree.fit(trial(200))
    nodes = tree.nodes(pruned=False)
    assert nodes["removed"].any()
    grown, pruned = tree.plot(pruned=False), tree.plot()
    boxes = grown.axes[0].patches
    assert [box.get_linestyle() == "--" for box in boxes] == list(nodes["removed"])
    assert len(pruned.axes[0].patches) == (~nodes["removed"]).sum()
    assert all(box.get_bbox().count_overlaps([other.get_bbox() for other in boxes]) == 1 for box in boxes)
    assert "region = 'north'" in texts(pruned)
    assert "n = 100, splits further" in texts(mf.plot.tree(nodes, max_depth=0))


@pytest.mark.parametrize(
    ("draw", "compute"),
    [
        ("averages", lambda fit: fit.average(by="region").tidy()),
        ("projection", lambda fit: fit.projection(["age", "region"]).tidy()),
        ("calibration", lambda fit: fit.calibration()),
    ],
)
def test_each_term_has_a_panel_with_its_own_estimates_and_intervals(draw, compute, fit):
    table = compute(fit)
    figure, along = getattr(mf.plot, draw)(table), int(draw == "calibration")
    for axes, term in zip(figure.axes, fit.terms, strict=True):
        rows = table[table["term"] == term]
        np.testing.assert_array_equal(axes.lines[0].get_xydata()[:, along], rows["estimate"])
        ends = np.array(axes.collections[0].get_segments())[:, :, along]
        np.testing.assert_array_equal(ends, rows[["lower", "upper"]])


def test_effects_are_sorted_with_their_own_intervals():
    table = pd.DataFrame({"term": "w", "estimate": [3.0, 1.0], "lower": [2.5, -1.0], "upper": [3.5, 2.0]})
    band, line = (patch.get_data() for patch in mf.plot.effects(table).axes[0].patches)
    assert (list(band.baseline), list(line.values), list(band.values)) == ([-1, 2.5], [1, 3], [2, 3.5])


def test_heterogeneity_heads_each_panel_with_its_test(fit):
    figure = mf.plot.heterogeneity(fit.predict(trial()), fit.heterogeneity_test())
    assert figure.axes[0].get_title("left").endswith("p <0.001")
    assert figure.axes[0].patches[0].get_data().values.sum() == pytest.approx(1)


def test_bootstrap_draws_are_divided_by_the_schemes_constant(fit):
    bootstrap = fit.average().bootstrap("gamma", n_draws=2000)
    shares, edges, _ = mf.plot.bootstrap(bootstrap).axes[0].patches[0].get_data()
    middles = (edges[1:] + edges[:-1]) / 2
    spread = np.sqrt(shares @ (middles - shares @ middles) ** 2)
    assert spread == pytest.approx(fit.average().se[0], rel=0.1)


def test_a_constant_prediction_and_no_importance_can_be_drawn():
    for figure in (
        mf.plot.heterogeneity(pd.DataFrame({"w": [0.0] * 3})),
        mf.plot.importance(pd.Series({"a": 0.0})),
    ):
        assert figure_bytes(figure, "png").startswith(b"\x89PNG")


def test_the_wrong_input_names_the_right_one(fit):
    with pytest.raises(mf.InputError, match=r"calibration\(\)"):
        mf.plot.calibration(fit)
    with pytest.raises(mf.InputError, match=r"tidy\(data\)"):
        mf.plot.effects(fit.bootstrap(n_draws=2, n_trees=2))


@pytest.mark.parametrize("name", ["averages", "calibration", "estimates"])
def test_long_names_are_neither_clipped_nor_crowded(name):
    offer = "segment[A personalised e-mail with a discount on this season's merchandise for {}]"
    table = pd.DataFrame({"term": [offer.format(whom) for whom in ("men", "women")] * 4})
    table = table.assign(estimate=0.05, lower=-0.035, upper=0.145, predicted=np.linspace(0.001, 0.0025, 8))
    figure = getattr(mf.plot, name)(table.assign(region="The far north and the islands"))
    figure.draw_without_rendering()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        corners = axis.label.get_window_extent().corners() if axis.label.get_text() else ()
        assert all(figure.bbox.contains(*corner) for corner in corners)
        boxes = [label.get_window_extent() for label in axis.get_ticklabels()]
        assert not any(first.overlaps(second) for first, second in pairwise(boxes))
    assert any("women]" in text.get_text() for text in figure.findobj(Text))
