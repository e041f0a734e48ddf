"""No decision rests on rounding, which differs between processors: the last bit of the data moves nothing."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from storage.cases import BY, MODELS, SCORES

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
MODELS = MODELS | {"quadratic": mf.RDD("y_sharp", "r", bandwidth=0.9, order=2)}
#: Exact fits tie many splits and leave only rounding as residual; a grid also gives round statistics.
WORLDS = ("noisy", "exact", "grid")
MEASURED = ["x", "c", "z2", "r", "dose", "weight", "y", "y_arms", "y_dose", "y_iv", "y_sharp", "y_fuzzy"]


def simulate(world, n, seed=1):
    rng = np.random.default_rng(seed)
    x, r = rng.uniform(-1, 1, (2, n))
    c, z2, noise = rng.normal(size=(3, n))
    w, z = rng.integers(2, size=(2, n))
    dose, arm = rng.uniform(0, 2, n), rng.choice(["control", "cash", "coach"], n)
    region, complies = rng.choice(list("abcdefghijkl"), n), rng.uniform(size=n) < 0.9
    if world == "grid":
        x, r, c, dose = x.round(1), r.round(1), 0.3 * c.round(), (2 * dose).round() / 2 + 0.1
    base = 0.3 + {"noisy": 0.5 * (noise + c) + x, "exact": 0.0, "grid": noise.round()}[world]
    effect, d, crossed = (
        1 + 2 * (x > 0) + 2 * (region < "d"),
        np.where(complies, z, w),
        np.where(complies, r >= 0, w),
    )
    columns = {"x": x, "region": region, "c": c, "w": w, "z": z, "z2": z2, "d": d, "r": r, "crossed": crossed}
    return pd.DataFrame(columns).assign(
        age=np.where(rng.uniform(size=n) < 0.05, np.nan, rng.integers(20, 60, n)),
        arm=arm,
        dose=dose,
        school=rng.integers(n // 6, size=n),
        wave=rng.integers(4, size=n),
        weight=rng.choice([0.7, 1.4], n),
        y=base + effect * w,
        y_arms=base + effect * (arm == "cash"),
        y_dose=base + effect * dose,
        y_iv=base + effect * d,
        y_sharp=base + r + effect * (r >= 0),
        y_fuzzy=base + r + effect * crossed,
        bought=(rng.logistic(size=n) < 3 * np.sign(x) * (w - 0.5)).astype(int),
        visits=rng.poisson(np.exp(1 + w * np.sign(x))),
    )


def nudge(data):
    """Each distinct measured value moves to a neighbouring double. Zeros stay, as the cutoff is one."""
    rng, nudged = np.random.default_rng(0), data.copy()
    for name in MEASURED:
        values, codes = np.unique(data[name].astype(float), return_inverse=True)
        nudged[name] = (np.nextafter(values, rng.choice([-np.inf, np.inf], len(values))) * (values != 0))[
            codes
        ]
    return nudged


def assert_unmoved(answer, data, tolerance=1e-9):
    np.testing.assert_allclose(answer(nudge(data)), answer(data), rtol=tolerance, atol=tolerance)


SMALL = {"n_trees": 10, "n_jobs": 1}
ESTIMATORS = {
    "forest": lambda model: mf.MomentForest(model, BY, **SMALL),
    "smallest_leaves": lambda model: mf.MomentForest(
        model, BY, min_leaf=1, tune=False, center=False, **SMALL
    ),
    "published_forest": lambda model: mf.MomentForest.published(model, BY, **SMALL),
    "tree": lambda model: mf.MomentTree(model, BY, n_jobs=1),
    "published_tree": lambda model: mf.MomentTree.published(model, BY, n_jobs=1),
}
TINY_LEAVES = ("smallest_leaves", "published_forest")  # nearly singular even with noise
# A median has no Jacobian where most values are tied, and is refused there.
CASES = [
    (model, world, estimator)
    for model, world, estimator in product(MODELS, WORLDS, ESTIMATORS)
    if (model, world) != ("median", "grid") and (world != "noisy" or estimator in TINY_LEAVES)
]


@pytest.mark.parametrize(("model", "world", "estimator"), CASES)
def test_predictions(model, world, estimator):
    specification = ESTIMATORS[estimator](MODELS[model])
    # The published forest averages leaves with as few rows as parameters, whose solutions lose digits
    # with no decision involved. A changed decision would move a tenth of some leaf's estimate.
    tolerance = 1e-6 if estimator == "published_forest" else 1e-9
    n = 150 if (model, estimator) == ("gmm", "published_tree") else 400  # it solves every node in Python
    assert_unmoved(lambda data: specification.fit(data).predict(data), simulate(world, n), tolerance)


@pytest.mark.parametrize("world", ["noisy", "exact"])
def test_a_large_discontinuity_whose_nodes_have_one_row_on_a_side(world):
    forest = mf.MomentForest(MODELS["sharp"], BY, n_trees=30, n_jobs=1)
    assert_unmoved(lambda data: forest.fit(data).predict(data), simulate(world, 8000))


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("model", ["treatment", "iv", "sharp"])
def test_inference_with_weights_and_clusters(model, world):
    def answers(data):
        fit = mf.MomentForest(MODELS[model], BY, **SMALL).fit(data, weights="weight", cluster="school")
        tables = [
            fit.average().tidy(),
            fit.bootstrap(n_draws=3, n_trees=3).tidy(data[:20]),
            fit.calibration(),
        ]
        others = [fit.heterogeneity_test()["statistic"], fit.importance(), fit.summary_tree().predict(data)]
        return np.concatenate(
            [np.ravel(part) for part in (*(t[["estimate", "se"]] for t in tables), *others)]
        )

    assert_unmoved(answers, simulate(world, 600))


def test_gains_where_a_node_is_fitted_all_but_exactly():
    """Pruning compares gains with fixed penalties, so every gain must keep its digits."""

    def gains(data):
        return mf.MomentTree(MODELS["treatment"], BY, significance=None).fit(data)._grown.gain

    data = simulate("exact", 600)
    assert_unmoved(gains, data.assign(y=data.y + 3e-6 * data.c))


def test_a_constant_effect_without_noise():
    def answers(data):
        fit = mf.MomentForest(MODELS["dose"], BY, **SMALL).fit(data)
        return np.r_[fit.predict(data)["dose"], fit.importance(), fit.heterogeneity_test()["statistic"]]

    assert_unmoved(answers, simulate("exact", 400).eval("y_dose = 0.3 + 1.7 * dose"))


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("score", ["plr", "irm", "pliv", "iivm", "qte"])
def test_dml_with_the_default_learner(score, world):
    estimator = mf.DML(SCORES[score], n_folds=2, n_jobs=1)
    assert_unmoved(lambda data: estimator.fit(data).tidy()[["estimate", "se"]], simulate(world, 400))
