"""The moment forest: its specification, and the stage between growing and aggregating."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.cautions import Caution
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import check_choice, warn
from momentforest.core.types import Floats, Ints, PerRow
from momentforest.data.encoding import Encoding
from momentforest.forest._common import Common, CommonFit, as_common, check_terms
from momentforest.forest._fit import ForestFit
from momentforest.forest.components.blend import Estimated, blend, fit_components
from momentforest.forest.components.shrinkage import Shrinkage
from momentforest.forest.engine.options import AGGREGATES, PUBLISHED, Options, with_grid
from momentforest.forest.prepare.baseline import centre
from momentforest.forest.prepare.cross_validation import choose_rules
from momentforest.forest.prepare.problem import Given, Prepared
from momentforest.forest.prepare.training import Training
from momentforest.forest.scores.level import level_shift
from momentforest.forest.scores.populations import row_scores
from momentforest.forest.scores.robust import ForestScores, robust_scores
from momentforest.forest.structure import Growable, Structure
from momentforest.moments.model import Model
from momentforest.moments.pooled import PooledFit
from momentforest.storage.saving import Saveable
from momentforest.trees.arrays import Trees

_NO_TREE = Caution(
    "unidentified",
    "No tree's estimation rows identify the parameters (too few rows in an arm, or a weak first stage), "
    "so every prediction is the pooled estimate.",
)
_SMALL_LEAVES = (
    "The sampling weights are too unequal for leaves this small, so the trees' mean lies partway toward the "
    "unweighted estimate. Use aggregate='pooled', or raise `min_leaf`."
)


@dataclass(frozen=True, init=False, repr=False)
class MomentForest(Growable["Leaves"]):
    """An honest forest for how a moment model's parameters vary with the `by` columns.

    Parameters
    ----------
    model : Treatment, Linear, IV, RDD, Logit, Probit, Poisson, DiD or GMM
    by : list of str
        The columns to split on. Gaps are allowed.
    categorical : list of str
        Numeric columns of `by` that hold labels. Text, boolean and category columns need no listing.
    common : "auto" or list of str, optional
        Terms to hold at one value for all rows. "auto" holds those in which `heterogeneity_test` finds no
        variation at 5%, after Holm's correction. The fit's `common` is then a table of what was held.
    seed : int
        The source of all randomness. Results do not depend on `n_jobs`.
    n_jobs : int
        Threads; -1 uses every core.
    n_trees : int, optional
        By default 300, falling to 100 on large data.
    min_leaf : int, optional
        The fewest rows of each arm in a leaf. By default 3 to 5 at 2,000 rows, rising with their square root.
    min_share : float, default 0.01
        The least share of its parent's rows in a child.
    min_gain : float, default 0
        The least gain of a split, as a share of its node's residual sum of squares.
    max_depth : int, optional
    max_features : int or float, optional
        How many columns, or what share of them, each split may choose from. By default all.
    sample_share : float, optional
        The share of rows or clusters that each tree draws. By default 0.8, less beyond 50,000 rows.
    structure_share : float, optional
        The share of that draw on which the tree grows; the rest estimates its leaves. By default 0.7
        for a tuned least-squares model, else 0.5.
    sampling : {"subsample", "bootstrap"}
        With replacement, copies of a row may land in both halves.
    criterion : {"target", "fit"}
        Whether a split is scored on the target parameters alone, or on all.
    aggregate : {"pooled", "mean", "inverse_variance"}
        Solve once on the leaves' pooled moments, or average the trees' estimates.
    center : bool, scikit-learn learner or dict, default True
        Take what `by` and the controls predict out of outcomes and regressors, by cross-fitting. A dict gives
        learners for "outcome", "treatment" and "instrument". A classifier serves columns with two values.
    tune : bool or dict, default True
        True shrinks the splits by out-of-bag loss. A dict instead cross-validates the stopping rules:
        lists of `min_share`, `min_leaf` and `min_gain`, and `n_folds` or a `holdout` of rows.
    trend : bool, default True
        Let tuning mix in a sparse additive trend, with the trees fitting what it leaves.
    products : bool, default True
        Let tuning mix in a sparse sum of products of up to three columns, which also helps centring.
    smooth : bool, default False
        Let tuning mix in a Gaussian process, for effects that are smooth or depend a little on many columns.
        It also helps centring.
    studentize : bool, default True
        Weigh each child of a split by its own noise, and each centred row by the noise around it.
    keep_sibling : bool, default True
        When a child cannot be estimated and takes its parent's value, let its sibling keep its own.
    honest : bool, default True
        False grows and estimates on the same rows, which invalidates intervals.
    """

    common: str | tuple[str, ...] = ()

    def __init__(
        self,
        model: Model,
        by: str | Iterable[str],
        categorical: str | Iterable[str] = (),
        *,
        common: str | Iterable[str] | None = None,
        seed: int = 0,
        n_jobs: int = -1,
        **options: Any,
    ) -> None:
        self._settle(model, by, categorical, seed, n_jobs, Options().updated(options))
        object.__setattr__(self, "common", as_common(common))

    @classmethod
    def published(
        cls,
        model: Model,
        by: str | Iterable[str],
        categorical: str | Iterable[str] = (),
        *,
        common: str | Iterable[str] | None = None,
        seed: int = 0,
        n_jobs: int = -1,
        **options: Any,
    ) -> "MomentForest":
        """The forest of Nekipelov, Novosad and Ryan, which reproduces their tables.

        It averages 50 trees, each on a halved bootstrap sample, with `min_leaf=1`, `min_share=0.01`
        and `min_gain=0.01`, and no centring. `tune=True` cross-validates these three.
        """
        forest = cls.__new__(cls)
        forest._settle(model, by, categorical, seed, n_jobs, PUBLISHED.updated(with_grid(options)), True)
        object.__setattr__(forest, "common", as_common(common))
        return forest

    @one_blas_thread
    def fit(
        self, data: pd.DataFrame, weights: PerRow = None, cluster: PerRow = None, frequency: PerRow = None
    ) -> ForestFit:
        """Grow, estimate and aggregate.

        Parameters
        ----------
        data : DataFrame
        weights : str or array, optional
            Sampling weights: a column's name, or one value per row. Weight 0 drops a row.
        cluster : str, array or list of two, optional
            Groups of rows that may be dependent. They are sampled, halved and resampled whole; of two
            dimensions, the one by which the treatment was assigned is, or else that with fewer clusters.
        frequency : str or array, optional
            How many identical rows each row stands for.
        """
        return self._fit(data, weights, cluster, frequency).aggregate()

    @one_blas_thread
    def grow(
        self,
        data: pd.DataFrame,
        weights: PerRow = None,
        cluster: PerRow = None,
        trees: range | None = None,
        frequency: PerRow = None,
    ) -> Structure["Leaves"]:
        """Algorithm 1 for every tree, or for the shard `trees`, which `Structure.merge` joins to others."""
        return self._grow(data, Given(weights, cluster, frequency), trees)

    def _grow_trees(self, prepared: Prepared, indices: range) -> Trees:
        if self.common:
            prepared = self._hold_common(prepared)[2]
        return prepared.engine.grow(indices)

    def _estimate(self, prepared: Prepared, grown: Trees | None, tuning: pd.DataFrame | None) -> "Leaves":
        """The pipeline, from the rows that `prepare` checked, encoded and linearised."""
        check_terms(self.common, prepared.equations.terms)
        prepared = centre(prepared)
        prepared = choose_rules(prepared, tuning)
        if self.common:
            return self._estimate_with_common(prepared, grown)
        estimated, scores = self._set_level(prepared, _learn(prepared, grown))
        return self._leaves(prepared, estimated, scores)

    def _hold_common(self, prepared: Prepared) -> tuple[ForestFit, Common, Prepared]:
        """A forest in which every term varies, what it says to hold, and the problem that this leaves."""
        check_terms(self.common, prepared.equations.terms)
        estimated, scores = self._set_level(prepared, _learn(prepared, None))
        first = self._leaves(prepared, estimated, scores, cautious=False).aggregate()
        common = Common.of(first, self.common)
        options, training = common.options(prepared.options), common.training(prepared.training)
        return first, common, replace(prepared, options=options, training=training)

    def _estimate_with_common(self, prepared: Prepared, grown: Trees | None) -> "Leaves":
        first, common, rest = self._hold_common(prepared)
        estimated = _learn(rest, grown)
        if _is_levelled(prepared):
            predictor = common.widen(estimated.aggregate(prepared.options.aggregate))
            theta = predictor.predict_unseen(prepared.training.space.values, self.n_jobs)
            estimated = _shifted(estimated, level_shift(first._effects().scores, theta)[common.regrown])
        noted = replace(prepared, notes=(*prepared.notes, common.note(first.terms)))
        leaves = self._leaves(noted, estimated, None, cautious=not common.held.all())
        return CommonLeaves(
            **_values(leaves), _common=common, _first_shrinkage=first._shrinkage, _answers=first._answers
        )

    def _set_level(self, prepared: Prepared, estimated: Estimated) -> tuple[Estimated, ForestScores | None]:
        """A tuned and centred forest is moved toward its doubly robust average, if it lies far from it."""
        engine, training = prepared.engine, prepared.training
        if not _is_levelled(prepared):
            return estimated, None
        theta = estimated.aggregate(engine.options.aggregate).predict_unseen(
            training.space.values, self.n_jobs
        )
        scores = robust_scores(engine, training, theta, None)
        shift = level_shift(row_scores(scores, training, prepared.equations.terms), theta)
        return _shifted(estimated, shift), scores

    def _leaves(
        self, prepared: Prepared, estimated: Estimated, scores: ForestScores | None, cautious: bool = True
    ) -> "Leaves":
        notes = prepared.notes
        for note in _cautions(prepared, estimated) if cautious else ():
            warn(note)
            notes = (*notes, note)
        return Leaves(
            self,
            prepared.options,
            prepared.pooled,
            prepared.tuning,
            notes,
            prepared.encoding,
            estimated,
            prepared.training,
            scores,
        )


def _learn(prepared: Prepared, grown: Trees | None) -> Estimated:
    components = fit_components(prepared.engine, grown, prepared.shrinkage)
    return blend(prepared.engine, components, prepared.shrinkage)


def _is_levelled(prepared: Prepared) -> bool:
    options = prepared.options
    return options.tune is True and options.center is not False and prepared.training.centred


def _shifted(estimated: Estimated, shift: Floats) -> Estimated:
    offset = estimated.scale.offset + shift * estimated.values[:, 0].any()
    return replace(estimated, scale=estimated.scale._replace(offset=offset))


def _values(result: Any) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(result)}


def _cautions(prepared: Prepared, estimated: Estimated) -> Iterator[str]:
    counts, weights = estimated.values[:, 0], prepared.equations.sample.weights
    if not counts.any():
        yield _NO_TREE
    # A weighted mean of m rows goes back toward the plain one by about (Kish's design effect − 1) / m.
    elif prepared.options.aggregate != "pooled" and 2 * weights.var() > 0.05 * np.average(
        counts, weights=counts
    ):
        yield _SMALL_LEAVES


@dataclass(frozen=True, eq=False)
class Leaves(Saveable, Printable):
    """Honestly estimated and pruned trees: the result of `Structure.estimate`."""

    forest: MomentForest
    options: Options
    pooled: PooledFit
    tuning: pd.DataFrame | None
    _notes: tuple[str, ...]
    _encoding: Encoding
    _estimated: Estimated
    _training: Training | None
    _scores: ForestScores | None

    @property
    def n_leaves(self) -> Ints:
        """Each tree's leaves, after pruning."""
        return self._estimated.trees.n_leaves

    def without_data(self) -> "Leaves":
        """A copy with nothing about single rows. Its fit predicts, but cannot bootstrap or average."""
        return replace(self, _training=None, _scores=None, _estimated=self._estimated.for_prediction())

    def aggregate(self, rule: str | None = None) -> ForestFit:
        """Algorithm 2, by the forest's own rule or by "pooled", "mean" or "inverse_variance"."""
        options = self.options
        if rule is not None and rule != options.aggregate:
            check_choice("rule", rule, AGGREGATES)
            options = replace(options, aggregate=rule)
        predictor = self._estimated.aggregate(options.aggregate)
        return ForestFit(
            self.forest,
            options,
            self.pooled,
            self.tuning,
            self._notes,
            self._encoding,
            predictor,
            self._estimated.shrinkage,
            self._training,
            {} if self._scores is None else {"scores": self._scores},
        )

    def summary(self) -> str:
        facts = {"Trees": len(self.n_leaves), "Leaves per tree": float(self.n_leaves.mean())}
        return summarize(f"Estimated leaves: {self.pooled.description}", facts, notes=self._notes)


@dataclass(frozen=True, eq=False)
class CommonLeaves(Leaves):
    """The leaves of the terms that vary, beside those held common and what the first forest found."""

    _common: Common
    _first_shrinkage: Shrinkage | None
    _answers: dict[str, Any]

    def without_data(self) -> "Leaves":
        bare: Any = super().without_data()
        return replace(bare, _answers={})

    def aggregate(self, rule: str | None = None) -> ForestFit:
        second = super().aggregate(rule)
        predictor = self._common.widen(second._predictor)
        whole = replace(
            second, _predictor=predictor, _shrinkage=self._first_shrinkage, _answers=dict(self._answers)
        )
        return CommonFit(**_values(whole), _common=self._common, _second_shrinkage=second._shrinkage)
