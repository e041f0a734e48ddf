"""One forest on linear rows: fit the components, then blend them.

Centring, the bootstrap and the held-out checks all repeat these two steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.forest.components.contract import Base, Component, Recipe
from momentforest.forest.components.products import PRODUCTS
from momentforest.forest.components.shrinkage import Shrinkage, grade, shrink, tune
from momentforest.forest.components.smooth import SMOOTH
from momentforest.forest.components.trees import Ensemble, grow_forest
from momentforest.forest.components.trend import TREND
from momentforest.forest.engine.aggregate import leaf_table
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.rows import Scale
from momentforest.trees.arrays import LEAF, Sampling, Trees, check_trees

#: What the trees may build on, by the name that summaries print and files store.
BASES: dict[str, Recipe] = {
    "an additive trend": TREND,
    "a sum of products": PRODUCTS,
    "a Gaussian process": SMOOTH,
}


class Held(NamedTuple):
    """Terms that have one value for all rows. Arrays run over all terms."""

    learnt: Bools  # the components' terms, of which some may be held all the same
    held: Bools
    offset: Floats  # a held term's value, or what is added to the others

    def widen(self, theta: Floats) -> Floats:
        wide = np.zeros((len(theta), len(self.held)))
        wide[:, self.learnt] = theta
        return np.where(self.held, 0.0, wide) + self.offset


@dataclass(frozen=True, eq=False)
class Predictor:
    """θ(z) = the pooled estimate + the sum of the components, beside any terms that are `held`."""

    ensemble: Ensemble
    bases: dict[str, Base]  # each times its weight
    scale: Scale
    held: Held | None = None

    @property
    def trees(self) -> Trees:
        return self.ensemble.trees

    @property
    def _components(self) -> list[Component]:
        return [self.ensemble, *self.bases.values()]

    def predict(self, values: Floats, n_jobs: int = 1) -> Floats:
        """(rows, terms) at encoded splitting values."""
        return self._theta([part.predict(values, n_jobs) for part in self._components])

    def predict_unseen(self, values: Floats, n_jobs: int = 1, rows: Ints | None = None) -> Floats:
        """The same for these training rows, or for all, from the parts that never saw them."""
        rows = np.arange(len(values)) if rows is None else rows
        return self._theta([part.predict_unseen(rows, values, n_jobs) for part in self._components])

    def _theta(self, deltas: list[Floats]) -> Floats:
        theta = self.scale.offset + self.scale.factor * sum(deltas[1:], deltas[0])
        return theta if self.held is None else self.held.widen(theta)

    def for_prediction(self) -> "Predictor":
        return replace(self, ensemble=self.ensemble.for_prediction(), bases=_for_prediction(self.bases))


@dataclass(frozen=True, eq=False)
class Estimated:
    """A blend whose trees keep the values of their leaves, ready for any rule of aggregation."""

    trees: Trees
    values: Floats  # (leaves, k)
    scale: Scale
    sampling: Sampling | None
    bases: dict[str, Base]
    shrinkage: Shrinkage | None

    def _after_load(self) -> None:
        check_trees(self.trees, len(self.values))

    def aggregate(self, rule: str) -> Predictor:
        layout = self.scale.layout
        table = leaf_table(rule, self.values, layout)
        return Predictor(Ensemble(self.trees, table, rule, layout, self.sampling), self.bases, self.scale)

    def for_prediction(self) -> "Estimated":
        return replace(self, sampling=None, bases=_for_prediction(self.bases))


def _for_prediction(bases: dict[str, Base]) -> dict[str, Base]:
    return {name: base.for_prediction() for name, base in bases.items()}


class Components(NamedTuple):
    """The parts of a forest before they are weighted."""

    bases: dict[str, Base]
    unseen: list[Floats]  # each base's prediction of the rows that it did not see
    trees: Trees
    versions: list[Floats]  # the nodes' values: for the trees alone, then about each base


def fit_components(engine: Engine, grown: Trees | None, shrinkage: Shrinkage | None = None) -> Components:
    """The bases that the options ask for, or that a fixed `shrinkage` gives weight; then the trees."""
    if shrinkage is None:
        tuned = engine.options.tune is True
        names = [name for name, recipe in BASES.items() if tuned and recipe.wanted(engine.options)]
    else:
        names = [name for name in shrinkage.bases if shrinkage.weight_of(name) > 0]
    bases = {name: base for name in names if (base := BASES[name].fit(engine)) is not None}
    everyone = np.arange(len(engine.space))
    unseen = [base.predict_unseen(everyone, engine.space.values, engine.n_jobs) for base in bases.values()]
    return Components(bases, unseen, *grow_forest(engine, grown, unseen))


def blend(engine: Engine, components: Components, shrinkage: Shrinkage | None = None) -> Estimated:
    """Weigh the components and shrink the splits: as `shrinkage` says, by out-of-bag loss, or not at all."""
    bases, unseen, trees, versions = components
    values, weighted = versions[0], {}
    if shrinkage is not None or engine.options.tune is True:
        grades = grade(trees) if shrinkage is None else grade(trees, shrinkage.strengths)
        if shrinkage is None:
            priors = {name: _prior(engine, BASES[name], unseen, j) for j, name in enumerate(bases)}
            shrinkage = tune(engine, trees, grades, versions, unseen, priors)
        trees, values = shrink(trees, grades, dict(zip((None, *bases), versions, strict=True)), shrinkage)
        weights = {name: shrinkage.weight_of(name) for name in bases if values[:, 0].any()}
        weighted = {name: bases[name].times(weight) for name, weight in weights.items() if weight}
    at_leaves = values.compress(trees.column == LEAF, axis=0)  # several times as fast as indexing by a mask
    return Estimated(trees, at_leaves, engine.rows.scale, engine.sampling, weighted, shrinkage)


def _prior(engine: Engine, recipe: Recipe, unseen: list[Floats], own: int) -> float:
    if recipe.favour is None or not (others := unseen[:own] + unseen[own + 1 :]):
        return recipe.prior
    return recipe.prior * recipe.favour(engine, unseen[own] - np.mean(others, axis=0))


def learn(engine: Engine, shrinkage: Shrinkage | None = None) -> Predictor:
    """Fit the components, blend them, and aggregate the trees by the options' rule."""
    return blend(engine, fit_components(engine, None, shrinkage), shrinkage).aggregate(
        engine.options.aggregate
    )


def relearner(
    engine: Engine, fitted: Predictor, shrinkage: Shrinkage | None
) -> Callable[[Engine, float], Predictor]:
    """`learn` for a bootstrap draw, which takes the one version of the forest at its place in [0, 1).

    Draws are not tuned, so a base is fitted once, and not by folds.
    """
    refits = {name: BASES[name].refitter(engine, base) for name, base in fitted.bases.items()}

    def relearn(draw: Engine, place: float) -> Predictor:
        own = shrinkage and shrinkage.version_at(place)
        bases = {name: refit(draw) for name, refit in refits.items() if own and own.weight_of(name)}
        seen = [base.predict(draw.space.values) for base in bases.values()]
        components = Components(bases, seen, *grow_forest(draw, None, seen))
        return blend(draw, components, own).aggregate(draw.options.aggregate)

    return relearn


def learn_out_of_bag(engine: Engine) -> Floats:
    """Each row's θ, from the parts of a new forest that never saw it."""
    return learn(engine).predict_unseen(engine.space.values, engine.n_jobs)
