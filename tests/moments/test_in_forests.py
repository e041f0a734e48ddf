"""Every model on the common engine, against worlds whose effects are known."""

import numpy as np
import pytest

import momentforest as mf
from momentforest.studies.recovery.worlds import WORLDS, by_hand


def draw(name, n):
    return WORLDS[name](np.random.default_rng(0), n)


def forest(world):
    return mf.MomentForest(world.model, world.by, n_trees=50, n_jobs=1).fit(world.data, cluster=world.cluster)


def tree(world):
    return mf.MomentTree(world.model, world.by).fit(world.data, cluster=world.cluster)


def steps(estimates, data):
    """The rise in the mean estimate from the lower to the upper half of each covariate."""
    return [estimates.groupby(data[name] > 0.5).mean().diff().iloc[1] for name in ("x1", "x2", "x3")]


@pytest.mark.parametrize(("name", "n"), [("iv", 4000), ("fuzzy_rdd", 8000)])
@pytest.mark.parametrize(("variant", "step"), [("", 2), ("_constant", 0)])
def test_forest_follows_the_effect_and_not_the_decoys(name, n, variant, step):
    world = draw(name + variant, n)
    assert steps(forest(world).predict(world.data).d, world.data) == pytest.approx([step, 0, 0], abs=0.3)


def test_the_decoys_do_mislead_simpler_models():
    world = draw("iv", 4000)
    confounded = forest(world._replace(model=mf.Treatment("y", "d"))).predict(world.data).d
    reduced_form = forest(world._replace(model=mf.Treatment("y", "z"))).predict(world.data).z
    assert abs(steps(confounded, world.data)[1]) > 1
    assert steps(reduced_form, world.data)[2] > 0.3


def test_no_leaf_has_a_weak_first_stage():
    data = draw("iv", 3000).data
    leaves = {
        least: mf.MomentTree(mf.IV("y", "d", "z", min_first_stage_f=least), ["x1", "x3"], significance=None)
        .fit(data)
        .leaves()
        for least in (0, 30)
    }
    assert leaves[0].first_stage_f.min() < 30 <= leaves[30].first_stage_f.min()
    assert len(leaves[30]) > 2


@pytest.mark.parametrize("fit", [tree, forest])
def test_logit_by_hand_gives_the_built_in_result(fit):
    world = draw("logit", 4000)
    built_in, own = (fit(each).predict(world.data) for each in (world, by_hand(world)))
    noise = world.model.fit(world.data[world.data.x1 > 0.5].iloc[::2]).tidy().se.to_numpy()
    assert ((built_in - own).abs().mean() < noise).all()
    assert steps(-own.hazard / own.bonus, world.data) == pytest.approx([1.5, 0, 0], abs=0.4)


@pytest.mark.parametrize(("name", "n"), [("arms", 4000), ("outcomes", 1500)])
def test_a_tree_groups_arms_or_outcomes_without_effect(name, n):
    world = draw(name, n)
    leaf, idle = tree(world).apply(world.data), world.data.truth == 0
    assert leaf[idle].nunique() == 1
    assert leaf[idle].iloc[0] not in set(leaf[~idle])


def test_markets_are_grouped_by_equilibrium():
    world = draw("entry", 12_000)
    assert (world.data.group.groupby(tree(world).apply(world.data)).nunique() == 1).all()


def test_separated_logit_leaves_are_merged():
    world = draw("logit", 2000)
    data = world.data.assign(stays=lambda d: d.stays.where(d.x2 > 0.3, (d.bonus > 0) * 1))
    fit = mf.MomentTree(world.model, ["x2"], significance=None).fit(data)
    assert fit.nodes(pruned=False).removed.any()
    assert np.isfinite(fit.leaves().se).all()
    assert fit.predict(data).bonus.max() < 100
