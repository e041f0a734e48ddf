"""A fitted forest, and everything that can be asked of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from momentforest.analysis.averages import average
from momentforest.analysis.corrections import Scoring
from momentforest.analysis.doses import Adjustment
from momentforest.analysis.effects import Effects
from momentforest.analysis.held_out import HeldOut
from momentforest.analysis.levels import Observed
from momentforest.analysis.policy import Choices
from momentforest.analysis.questions import Questions, Rows, late_columns
from momentforest.analysis.ranking import Ranking
from momentforest.analysis.sensitivity import (
    Benchmarks,
    Confounder,
    Sensitivity,
    benchmark_groups,
    bound,
    with_benchmarks,
)
from momentforest.core.blas import one_blas_thread
from momentforest.core.cautions import Caution, quietly
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError, as_names, check_choice, check_integer, warn
from momentforest.core.types import Floats, Ints
from momentforest.data.coding import code_outcome, code_treatment
from momentforest.data.encoding import Encoding
from momentforest.data.follow_up import FollowUp
from momentforest.data.row_table import RowTable
from momentforest.data.tables import as_frame
from momentforest.forest._bootstrap import (
    ForestBootstrap,
)
from momentforest.forest._held_out import hold_out
from momentforest.forest._importance import Importance, grid_of, importance, partial_dependence
from momentforest.forest._intervals import bootstrap_forest
from momentforest.forest._sensitivity import droppable, less
from momentforest.forest.components.blend import Predictor
from momentforest.forest.components.shrinkage import Shrinkage
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.rows import LinearRows
from momentforest.forest.engine.space import subkey
from momentforest.forest.prepare.overlap import has_arms
from momentforest.forest.prepare.training import Training
from momentforest.forest.scores.populations import forest_effects, row_scores
from momentforest.forest.scores.robust import ForestScores, own_centring, robust_scores
from momentforest.forest.single_tree.fit import TreeFit
from momentforest.forest.single_tree.summary import summary_tree
from momentforest.forest.specification import Specification
from momentforest.moments import IV, RDD, Treatment
from momentforest.moments.did.model import DiD
from momentforest.moments.did.panel import qualifying
from momentforest.moments.lost.questions import LostOutcomes
from momentforest.moments.pooled import PooledFit
from momentforest.resampling import Scheme
from momentforest.resampling.intervals import normal_table
from momentforest.storage.saving import Saveable


@dataclass(frozen=True, eq=False)
class ForestFit(Saveable, Printable, LostOutcomes, Questions):
    """A fitted moment forest.

    Attributes
    ----------
    forest : MomentForest
        The specification.
    options
        Its options, with automatic and cross-validated values filled in.
    pooled : PooledFit
        The model's estimate without any split.
    tuning : DataFrame or None
        Each cross-validated candidate with its loss.
    """

    forest: Specification
    options: Options
    pooled: PooledFit
    tuning: pd.DataFrame | None
    _notes: tuple[str, ...]
    _encoding: Encoding
    _predictor: Predictor
    _shrinkage: Shrinkage | None
    _training: Training | None
    _answers: dict[str, Any]  # whatever took further learning; a file keeps these, so they never change

    @property
    def terms(self) -> tuple[str, ...]:
        return self.pooled.terms

    @property
    def n_leaves(self) -> Ints:
        """Each tree's leaves, after honest pruning and tuning."""
        return self._predictor.trees.n_leaves

    @property
    def n_given(self) -> int:
        return self.pooled.n_given

    @property
    def dropped(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return dict(self.pooled.dropped)

    @property
    def notes(self) -> tuple[str, ...]:
        """Choices made from the data, and warnings."""
        return (*self.pooled.notes, *self._notes)

    @property
    def training(self) -> pd.DataFrame:
        """The rows used, with the columns of the model and of `by`."""
        return self._data.frame.take(self._table.first_copies)

    @property
    def sample_rows(self) -> Ints:
        """The positions of the rows used in the table given."""
        return self._data.positions[self._table.first_copies]

    @property
    def _data(self) -> Training:
        if self._training is None:
            raise InputError(
                "This fit was made `without_data`, so it can only predict; fit again for the rest."
            )
        return self._training

    @property
    def _follow_up(self) -> FollowUp | None:
        return self._data.follow_up

    @cached_property
    def _engine(self) -> Engine:
        return self._data.engine(self.options, self.forest.n_jobs)

    @cached_property
    def _table(self) -> RowTable:
        return RowTable(self._data.frame, self._data.positions, self.n_given, self._data.table)

    @one_blas_thread
    def predict(self, new: pd.DataFrame) -> pd.DataFrame:
        """Each row's parameters: `new`'s index, and one column per term. Only `by` columns are read."""
        new = as_frame(new)
        theta = self._predictor.predict(self._encoding.encode(new), self.forest.n_jobs)
        return pd.DataFrame(theta, index=new.index, columns=list(self.terms))

    @cached_property
    @one_blas_thread
    def _out_of_bag(self) -> tuple[Floats, np.ndarray]:
        """Each training row's θ, and whether no tree left that row out."""
        theta = self._predictor.predict_unseen(self._data.space.values, self.forest.n_jobs)
        return theta, self._predictor.ensemble.always_drawn()

    def predict_oob(self) -> pd.DataFrame:
        """Each training row's parameters from the trees that drew neither it nor its cluster."""
        theta, never = self._out_of_bag
        if never.any():
            warn(
                f"{never.sum():,} rows are in every tree's sample and get no prediction; lower "
                "`sample_share` or raise `n_trees`."
            )
        return self._table.by_row(np.where(never[:, None], np.nan, theta), self.terms)

    @one_blas_thread
    def bootstrap(
        self,
        scheme: str | Scheme | None = None,
        n_draws: int | None = None,
        n_trees: int | None = None,
        seed: int = 0,
    ) -> ForestBootstrap:
        """Regrow the forest under exchangeable weights, with its centring and tuning held.

        Parameters
        ----------
        scheme : str or scheme, optional
            By default "jackknife", which takes half-samples; for the published forest, "efron".
        n_draws : int, optional
            By default 50. Simultaneous bands are steadier with 200.
        n_trees : int, optional
            In each draw. By default 12, or more if the forest is untuned or the scheme's c is below 1;
            for the published forest, as many as it has.
        seed : int
        """
        return bootstrap_forest(
            self.forest, self._data, self.options, self.pooled, self._encoding, self._predictor,
            self._shrinkage, scheme, n_draws, n_trees, seed,
        )  # fmt: skip

    @property
    @one_blas_thread
    def _scores(self) -> ForestScores:
        if "scores" not in self._answers:
            self._answers["scores"] = robust_scores(
                self._engine, self._data, self._out_of_bag[0], self._scoring
            )
        return self._answers["scores"]

    @property
    def _scoring(self) -> Scoring | None:
        return getattr(self.forest.model, "_scoring", None)

    def _effects(self, target: str | None = None) -> Effects:
        centring = own_centring(self._engine, self._data)
        effects = forest_effects(
            self._scores, self._data, self.terms, target or "all", centring, self._scoring
        )
        # Overlap is judged anew for each population.
        inherited = (each for each in self.cautions if each.kind != "overlap")
        meaning = (*effects.meaning, *qualifying(self.notes, event_time=False))
        return replace(effects.noted(*inherited), meaning=meaning)

    def _population(self, target: str | None) -> str:
        return self.forest.model._population(target or "all")

    @property
    def _used(self) -> Rows:
        forest = self.forest
        columns = tuple(
            name for name, levels in zip(forest.by, self._encoding.levels, strict=True) if levels != ()
        )
        return Rows(
            self._table, columns or forest.by, forest.categorical, forest.n_jobs, late_columns(forest.model)
        )

    def _choices(self) -> Choices:
        model = self.forest.model
        if isinstance(model, DiD | RDD):
            where = "for the treated" if isinstance(model, DiD) else "at the cutoff"
            raise InputError(
                f"A policy needs the effects of all rows, but this design shows them only {where}."
            )
        if not isinstance(model, Treatment | IV):
            raise InputError(
                "A policy needs each row's effect of a treatment with arms, as from Treatment, IV or IRM; "
                f"{type(model).__name__} does not give that."
            )
        treatments, outcomes = as_names("treatment", model.treatment), as_names("outcome", model.outcome)
        return Choices(treatments, model.base, outcomes, getattr(model, "instruments", ()))

    def _observed(self, question: str) -> Observed:
        model: Any = self.forest.model
        training = self._data
        if not isinstance(model, Treatment):
            raise InputError(
                f"{question}() needs a forest of Treatment; {type(model).__name__} does not show the mean "
                "outcome under each value of a treatment."
            )
        names, outcomes = as_names("outcome", model.outcome), training.outcome
        if outcomes is None:  # versions that did not keep the outcomes used the columns as they were
            outcomes = np.column_stack([code_outcome(training.frame[name], True).values for name in names])
        return Observed(outcomes, names, self._arms if has_arms(training.rows, training.kind) else ())

    @property
    def _arms(self) -> tuple[Any, ...]:
        model: Any = self.forest.model
        names = as_names("treatment", model.treatment)
        coded = [code_treatment(self._data.frame[name], model.base, quiet=True) for name in names]
        return coded[0].levels if len(coded) == 1 else ("none", *(t for each in coded for t in each.terms))

    def _adjustment(self) -> Adjustment:
        forest, training, center = self.forest, self._data, self.options.center
        model: Any = forest.model
        factors = {}
        if training.absorbed is not None:
            controls = training.absorbed.controls
            factors = dict(zip(controls.labels, controls.fixed_effects, strict=False))
            if len(factors) < len(controls.fixed_effects):
                raise InputError("This fit was saved without the names of its fixed effects; fit it again.")
        return Adjustment(
            training.frame, as_names("treatment", model.treatment), (*forest.by, *model.controls),
            forest.categorical, factors, training.design, None if isinstance(center, bool) else center,
            None, subkey(training.key, "doses"), forest.n_jobs, self.cautions,
        )  # fmt: skip

    def _own_ranking(self, doubting: bool) -> Ranking:
        if doubting:
            self._held_out.warn_if_noise()
        return self._held_out.ranking()

    def _judge_priority(self, ranking: Ranking) -> tuple[str, ...]:
        """Even out of bag, each row's prediction holds the noise of the others, which then judge it."""
        given, own = ranking.priorities[0], np.hstack([self._out_of_bag[0], self.predict(self._data.frame)])
        seen = any(
            (np.isnan(given) | np.isclose(given, column[:, None], 1e-9, 0)).all(axis=0).any()
            for column in own.T[np.ptp(own, axis=0) > 0]
        )
        note = (
            "The priority is this forest's own prediction, which has seen the outcomes, so the gain is "
            "biased and its test invalid. Leave `priority` out for a held-out ranking."
        )
        return (Caution("unsteady", note),) * seen

    @one_blas_thread
    def propensities(self) -> pd.DataFrame:
        """Each training row's probability of each arm, base first: known, or cross-fitted and not clipped."""
        fitted = self._scores.propensities
        if fitted is None or isinstance(self.forest.model, DiD):
            raise InputError("Propensities need a Treatment with arms.")
        return self._table.by_row(np.clip(fitted, 0, 1), self._arms)

    @one_blas_thread
    def sensitivity(
        self,
        outcome_share: float = 0.03,
        treatment_share: float = 0.03,
        rho: float = 1.0,
        *,
        benchmark: Benchmarks = None,
        target: str = "all",
        null: float = 0.0,
    ) -> Sensitivity:
        """Bounds on the average effect if a confounder was left out. The result has `tidy` and `plot`.

        Parameters
        ----------
        outcome_share : float
            The share of the outcome's residual variance that the confounder explains.
        treatment_share : float
            Its share in the variance of the Riesz weight; in a partially linear model, that is the share of
            the treatment's residual variance that it explains.
        rho : float
            The correlation of its two influences. 1 is the worst case, and the sign does not matter.
        benchmark : list, optional
            Controls whose strength to measure, by fitting again without each. A list within it is left out
            together, and a dict gives such lists labels.
        target : str
            As in `average`.
        null : float
            The effect to which the robustness value refers.
        """
        if isinstance(self.forest.model, DiD):
            raise InputError(
                "Difference-in-differences has no such bounds; see its event study's pre-trends."
            )
        confounder, forest = Confounder(outcome_share, treatment_share, rho, null).checked(), self.forest
        groups = benchmark_groups(benchmark, droppable(forest))
        result = self._bound(confounder, target)
        if any(set(forest.by) <= set(names) for names in groups.values()):
            raise InputError("A benchmark must leave the forest at least one column of `by`.")

        def without(names: tuple[str, ...]) -> Sensitivity:
            frame, design = self._data.frame.reset_index(drop=True), self._data.design
            with quietly():  # the fit itself has given the warnings
                return (
                    less(forest, names)
                    .fit(frame, design.weights, design.clusters)
                    ._bound(Confounder(), target)
                )

        return with_benchmarks(result, groups, result, without)

    def _bound(self, confounder: Confounder, target: str) -> Sensitivity:
        effects = self._effects(target)
        overall = replace(average(effects, self._data.frame[[]]), terms=self.terms)
        return bound(overall, [effects.bias_scores], confounder)

    @property
    @one_blas_thread
    def _held_out(self) -> HeldOut:
        if "held_out" not in self._answers:
            # Nothing that was chosen by looking at all rows' effects may reach these forests.
            shrinkage = None if self._data.centred or self.options.center is False else self._shrinkage
            scores = row_scores(self._scores, self._data, self.terms)
            self._answers["held_out"] = hold_out(self._engine, scores, self._scores.precision, shrinkage)
        return self._answers["held_out"]

    @one_blas_thread
    def heterogeneity_test(self) -> pd.DataFrame:
        """For each term, a one-sided test that held-out predictions explain none of its variation."""
        return self._held_out.test()

    @one_blas_thread
    def calibration(self, n_groups: int = 5, level: float = 0.95) -> pd.DataFrame:
        """In groups from the lowest held-out prediction to the highest: the mean predicted and estimated."""
        return self._held_out.calibration(self._effects(), n_groups, level)

    @one_blas_thread
    def targeting_curve(self, level: float = 0.95) -> pd.DataFrame:
        """The mean effect in the top `share` of rows by held-out prediction, less the overall mean."""
        return self._held_out.targeting_curve(self._effects(), level)

    @one_blas_thread
    def importance(self) -> pd.Series:
        """Each column's share in the out-of-bag accuracy; all zero if no column clearly adds any."""
        return pd.Series(self._importance.shares, index=list(self.forest.by), name="importance")

    @one_blas_thread
    def importance_table(self, level: float = 0.95) -> pd.DataFrame:
        """Each column's `share`, and the rise in out-of-bag loss that it rests on, with an interval.

        The loss is in units of the outcome's residual variance. The interval holds the fitted forest fixed.
        """
        shares, rise, se = self._importance
        table = normal_table(self.forest.by, rise, se, level).rename(columns={"term": "column"})
        return table.assign(share=shares)[["column", "share", "estimate", "se", "lower", "upper"]]

    @cached_property
    def _importance(self) -> Importance:
        if self._out_of_bag[1].all():
            raise InputError("Importance needs out-of-bag rows; fit with `sample_share` below 1.")
        rows = self._engine.rows if self._data.centred else self._scores.rows
        return importance(self._engine, rows, self._predictor)

    @one_blas_thread
    def partial_dependence(self, column: str, n_points: int = 25) -> pd.DataFrame:
        """The mean prediction when every row's `column` is set to each value: term, value and estimate."""
        check_choice("column", column, self.forest.by)
        check_integer("n_points", n_points, 2)
        position = self.forest.by.index(column)
        grid = grid_of(self._data.space, position, n_points)
        means = partial_dependence(self._engine, self._data.design.weights, self._predictor, position, grid)
        values = list(self._encoding.decode(position, grid))
        terms = np.repeat(np.array(self.terms, dtype=object), len(grid))
        return pd.DataFrame({"term": terms, "value": values * len(self.terms), "estimate": means.T.ravel()})

    @one_blas_thread
    def summary_tree(self, max_depth: int = 3) -> TreeFit:
        """One honest tree: grown on half the centred rows, with doubly robust leaf means from the rest."""
        engine = self._engine if self._data.centred else replace(self._engine, rows=self._scores.rows)
        return summary_tree(self.forest, self.pooled, self._encoding, engine, self._effects(), max_depth)

    @one_blas_thread
    def summary(self) -> str:
        """The sample, the trees, and for each term the pooled estimate and the spread of predictions."""
        pooled = self.pooled
        clusters = "" if pooled.n_clusters is None else f", in {pooled.n_clusters:,} clusters"
        facts = {
            "Rows": f"{pooled.n:,} of {pooled.n_given:,}{clusters}",
            "Varying by": ", ".join(self.forest.by),
            "Trees": f"{len(self.n_leaves):,}, with {self.n_leaves.mean():,.1f} leaves on average"
            + "".join(f", and {name}" for name in self._predictor.bases),
            "Seed": str(self.forest.seed),
        }
        table = pd.DataFrame(
            {"term": self.terms, "pooled": pooled.estimates, "se": np.sqrt(np.diag(pooled.covariance))}
        )
        if self._training is not None:
            space = self._training.space
            theta = self._predictor.predict(space.values[space.at_most(20_000, 0)], self.forest.n_jobs)
            table[["forest 10%", "median", "90%"]] = np.quantile(theta, [0.1, 0.5, 0.9], axis=0).T
        dropped = pooled._dropped_notes()
        if (
            self._training is not None
            and self._training.centred
            and isinstance(self._training.rows, LinearRows)
            and not isinstance(self.forest.model, DiD)
        ):
            dropped.append("The pooled estimate ignores the splitting columns; the forest adjusts for them.")
        return summarize(f"Moment forest: {pooled.description}", facts, table, [*dropped, *self.notes])
