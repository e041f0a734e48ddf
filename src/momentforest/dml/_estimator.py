"""Double/debiased machine learning: cross-fit the nuisances, then solve an orthogonal score."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.errors import InputError, as_names, check_choice, check_integer, warn
from momentforest.core.parallel import map_threads, n_workers
from momentforest.core.types import Floats, Ints, PerRow
from momentforest.data.coding import outcome_notes
from momentforest.data.columns import require_columns
from momentforest.data.follow_up import Study
from momentforest.data.row_table import RowTable, WholeTable
from momentforest.data.sample import Sample, select_rows
from momentforest.data.synopsis import Synopsis
from momentforest.data.tables import as_frame
from momentforest.dml._diagnostics import cautions, first_stage_f, unsteady_folds
from momentforest.dml._did import fit_did
from momentforest.dml._fit import DMLFit, Overlap
from momentforest.dml._levels import adjust_for_levels
from momentforest.dml._sensitivity import imprint_of
from momentforest.dml._supplied import supplied_folds, supplied_predictions
from momentforest.dml.fitting import BaseScore, Fitting, Problem, Received
from momentforest.dml.scores.iivm import IIVM
from momentforest.dml.scores.irm import IRM
from momentforest.dml.scores.pliv import PLIV
from momentforest.dml.scores.plr import PLR
from momentforest.dml.scores.qte import QTE
from momentforest.dml.scores.survival import CensoredIRM
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Variances, solve_scores
from momentforest.learners.adapter import Learner, check_learner, is_classifier
from momentforest.learners.cross_fit import unweighted_note
from momentforest.learners.features import Features
from momentforest.learners.folds import draw_folds
from momentforest.moments import Survival
from momentforest.moments.did.model import DiD
from momentforest.moments.lost.completing import follow

_Fit = TypeVar("_Fit", bound=Callable[..., Any])


def _doubting_a_fourth_argument(fit: _Fit) -> _Fit:
    @wraps(fit)
    def checked(self: "DML", *given: Any, **named: Any) -> Any:
        if len(given) > 3 and given[3] is not None:
            warn(
                "The fourth argument of DML.fit is `folds`, where that of every other fit is `frequency`. It "
                "is read as folds; write folds= or frequency= to say which you mean."
            )
        return fit(self, *given, **named)

    return cast(_Fit, checked)


@dataclass(frozen=True)
class DML:
    """Double/debiased machine learning.

    Parameters
    ----------
    score : PLR, IRM, PLIV, IIVM, QTE, DiD, Survival or Score
        What to estimate, and from which columns.
    learner : estimator or dict, optional
        A scikit-learn regressor or classifier, or one for each nuisance by name; "outcome" also stands for
        "outcome_0" and "outcome_1". Nuisances without one get `DefaultLearner`.
    n_folds : int
        Folds are balanced on a binary treatment or instrument, and keep clusters whole.
    n_repeats : int
        Cross-fit this many times and report the median, with a variance that counts their spread.
    solve : {"per_fold", "pooled"}, optional
        Average each fold's solution, or solve once over all rows, which is steadier in small samples.
        The default is "pooled" for `QTE`, `PLIV` and `IIVM`, and "per_fold" for the others. `DiD` is always
        solved once.
    seed : int
        Fixes the folds, and every learner that has no seed of its own.
    n_jobs : int
        Threads over folds and nuisances; -1 uses every core. The result does not depend on it.
    """

    score: BaseScore | DiD
    learner: Any = None
    n_folds: int = 5
    n_repeats: int = 1
    solve: str | None = None
    seed: int = 0
    n_jobs: int = -1

    def __post_init__(self) -> None:
        if isinstance(given := cast(Any, self.score), Survival):
            object.__setattr__(self, "score", CensoredIRM.of(given))
        if not isinstance(self.score, BaseScore | DiD):
            raise InputError(
                "score must be a PLR, IRM, PLIV, IIVM, QTE, DiD, Survival or Score, such as "
                f"PLR('y', 'd', controls=['x']); got {self.score!r}."
            )
        if isinstance(self.learner, Mapping):
            object.__setattr__(self, "learner", dict(self.learner))
            for name, learner in self.learner.items():
                if learner is not None:
                    check_learner(learner, f"learner[{name!r}]")
        elif self.learner is not None:
            check_learner(self.learner)
        check_integer("n_folds", self.n_folds, 2)
        check_integer("n_repeats", self.n_repeats, 1)
        check_integer("seed", self.seed, 0)
        if self.solve is None:  # one fold has few rows in a tail, and only its share of the first-stage F
            fragile = isinstance(self.score, QTE | PLIV | IIVM)
            object.__setattr__(self, "solve", "pooled" if fragile else "per_fold")
        check_choice("solve", self.solve, ("per_fold", "pooled"))
        n_workers(self.n_jobs)

    @one_blas_thread
    @_doubting_a_fourth_argument
    def fit(
        self,
        data: pd.DataFrame,
        weights: PerRow = None,
        cluster: PerRow = None,
        folds: Any = None,
        predictions: Mapping[str, Any] | None = None,
        frequency: PerRow = None,
    ) -> DMLFit:
        """Estimate θ. Rows with a gap anywhere but in the controls are dropped, with a warning.

        Parameters
        ----------
        data : DataFrame
        weights, cluster : str or array, optional
            Sampling weights and cluster labels: a column's name, or one value per row. A list of two
            names clusters both ways.
        folds : str or array, optional
            Each row's fold, in place of `n_folds`; for repeated cross-fitting, one column for each repeat.
        predictions : dict, optional
            Out-of-fold predictions of any of the nuisances, which are then not learned: a column's name,
            an array, or one known number. Several treatments or quantiles add an axis; so do repeats, last.
        frequency : str or array, optional
            How many identical observations each row stands for. Each row is repeated that often.
        """
        data = as_frame(data)
        if isinstance(self.score, DiD):
            return cast(DMLFit, fit_did(self, data, weights, cluster, frequency, folds, predictions))
        require_columns(data, [*self.score.variables, *self.score.controls])
        sampling, record, losses = (weights, cluster, frequency), None, tuple[str, ...]()
        if isinstance(self.score, IRM):
            study = self._study(self.score, data, predictions)
            sample, completed, record, losses = follow(
                data, study, self.score.variables, sampling, expand=True
            )
        else:
            outcomes = as_names("outcome", getattr(self.score, "outcome", ()))
            sample = select_rows(data, self.score.variables, *sampling, outcomes).expanded()
        splits = None if folds is None else supplied_folds(data, folds, sample)
        imprint = imprint_of(sample.frame, self.score.controls) if isinstance(self.score, PLR | IRM) else None
        adjusted = adjust_for_levels(self.score, self.learner, sample, self.n_folds, splits)
        sample = adjusted.sample
        problem = adjusted.score._bind(sample.frame if record is None else completed)
        if record is not None and (record.study.censoring is not None or (study.lost == "adjust" and losses)):
            adjusted = adjusted._replace(learner=_for_completed(adjusted.learner, problem))
        splits = splits or self._draw_folds(sample, problem)
        if self.n_repeats not in (1, len(splits)):
            raise InputError(
                f"n_repeats is {self.n_repeats}, so folds needs that many columns; got {len(splits)}."
            )
        supplied = supplied_predictions(data, predictions, problem.nuisances, sample, len(splits))
        learners = _Learners(replace(self, score=adjusted.score, learner=adjusted.learner), sample, problem)
        fittings = [
            Fitting(
                sample,
                split,
                learners.get,
                supplied[repeat],
                (self.seed, repeat),
                self.n_jobs,
                adjusted.absorbed,
            )
            for repeat, split in enumerate(splits)
        ]
        scores = list(map_threads(problem.scores, fittings, 1, "Cross-fitting" if len(splits) > 1 else None))
        per_fold = self.solve == "per_fold"

        def variances(estimates: Floats) -> Variances:
            parts = [
                [fitting.variance(each, theta, per_fold, problem.strata)]
                for fitting, each, theta in zip(fittings, scores, estimates, strict=True)
            ]
            return Variances(parts, fittings[0].sample.design, problem.strata)

        solution = solve_scores(scores, problem.terms, per_fold, variances)
        warnings = [
            *adjusted.warnings,
            *learners.cautions(),
            *cautions(self.score, problem, fittings, per_fold),
            *unsteady_folds(solution),
        ]
        for message in warnings:
            warn(message)
        coding = outcome_notes(sample.frame, getattr(self.score, "outcome", ()))
        notes = (*coding, *losses, *filter(None, problem.notes), *adjusted.notes, *warnings, *solution.notes)
        return DMLFit(
            **vars(replace(solution, notes=notes)),
            **_record(sample, fittings),
            dml=self,
            _table=_row_table(sample, adjusted.score, problem),
            _imprint=imprint,
            _synopsis=Synopsis.of(self.score, sample),
            _follow_up=record,
            _guess=fittings[0].guess,
            _bias_scores=tuple(each.bias_scores for each in fittings if each.bias_scores is not None),
            _row_scores=_row_scores(problem, [each.row_scores for each in fittings]),
            _outcomes=problem.observed,
            _own=_received(problem, fittings),
            n_instruments=problem.nuisances.get("instrument", 0)
            if fittings[0].first_stage_f is not None
            else 0,
        )

    def _study(self, score: IRM, data: pd.DataFrame, predictions: Mapping[str, Any] | None) -> Study:
        given = predictions.get("treatment") if isinstance(predictions, Mapping) else None
        chances = data.get(given) if isinstance(given, str) else pd.Series([given] * np.isscalar(given))
        # Only a number, or a column that the lost rows have too, gives their chances of assignment.
        known = isinstance(chances, pd.Series) and chances.dtype.kind == "f"
        known = known and bool(((chances > 0) & (chances < 1)).fillna(False).all())
        return Study(
            (score.outcome,),
            (score.treatment,),
            tuple(score.controls),
            tuple(score.categorical),
            base=score.base,
            propensity=(given if isinstance(given, str) else float(chances[0])) if known else None,
            supplied=given is not None and not known,
            lost=score.lost,
            censoring=score.censoring if isinstance(score, CensoredIRM) else None,
            seed=self.seed,
            n_jobs=self.n_jobs,
        )

    def _draw_folds(self, sample: Sample, problem: Problem) -> list[Ints]:
        # A stream apart from default_rng(seed), with which the user may well have simulated the data.
        streams = np.random.SeedSequence(self.seed).spawn(self.n_repeats)
        return [
            draw_folds(
                len(sample), self.n_folds, np.random.default_rng(stream), sample.clusters, problem.strata
            )
            for stream in streams
        ]


class _Learners:
    """Each nuisance's learner, prepared when first asked for: supplied predictions need no scikit-learn."""

    def __init__(self, dml: DML, sample: Sample, problem: Problem) -> None:
        self._dml, self._sample = dml, sample
        self._prepared: dict[int, Learner] = {}
        if isinstance(dml.learner, dict):
            known = list(dict.fromkeys([*problem.nuisances, *map(_family, problem.nuisances)]))
            for name in dml.learner:
                check_choice("Each key of learner", name, known)

    @cached_property
    def _controls(self) -> Features:
        return Features(self._sample.frame, self._dml.score.controls, self._dml.score.categorical)

    def get(self, name: str) -> Learner | None:
        if not self._dml.score.controls:
            return None
        given = self._dml.learner
        estimator = given.get(name, given.get(_family(name))) if isinstance(given, dict) else given
        if id(estimator) not in self._prepared:
            self._prepared[id(estimator)] = Learner(estimator, self._controls)
        return self._prepared[id(estimator)]

    def cautions(self) -> list[str]:
        if not self._prepared:
            return []
        copies = self._controls.copies.items()
        found = [f"Control {name!r} duplicates {original!r} and was dropped." for name, original in copies]
        note = unweighted_note(list(self._prepared.values())) if np.ptp(self._sample.weights) > 0 else None
        return [*found, note] if note else found


def _for_completed(learner: Any, problem: Problem) -> dict[str, Any]:
    """A completed outcome takes many values, so the default learns it in place of a classifier."""
    named = dict(learner) if isinstance(learner, dict) else dict.fromkeys(problem.nuisances, learner)
    return {
        name: None if name.startswith("outcome") and each is not None and is_classifier(each) else each
        for name, each in named.items()
    }


def _family(name: str) -> str:
    return re.sub(r"(?<=^outcome)_\d+$|_[01]$", "", name)


def _row_table(sample: Sample, score: BaseScore, problem: Problem) -> RowTable:
    """A saved fit keeps the index, the fixed effects and, for a policy to name the arms, the treatment."""
    kept = sample.frame[[*getattr(score, "fixed_effects", ()), *filter(None, [problem.assigned])]]
    return RowTable(kept, sample.rows, sample.n_given, WholeTable(sample.frame.copy(deep=False)))


def _received(problem: Problem, fittings: Sequence[Fitting]) -> Received | None:
    found = [each.received for each in fittings if each.received is not None]
    scores = _row_scores(problem, [each.scores for each in found])
    return None if scores is None else Received(scores, found[0].guess)


def _row_scores(problem: Problem, repeats: Sequence[RowScores | None]) -> RowScores | None:
    """Each row's score, averaged over the cross-fittings."""
    found = [each for each in repeats if each is not None]
    if not found:
        return None
    values, riesz, slopes = (
        None if getattr(found[0], name) is None else np.mean([getattr(each, name) for each in found], axis=0)
        for name in ("values", "riesz", "slopes")
    )
    assert values is not None
    return RowScores(problem.terms, values, found[0].design, riesz, problem.strata, slopes)


def _record(sample: Sample, fittings: Sequence[Fitting]) -> dict[str, Any]:
    """What a result keeps of its sample and its cross-fittings."""

    def over_given_rows(by_repeat: list[np.ndarray], dropped: float) -> np.ndarray:
        used = np.stack(by_repeat, axis=-1)
        values = np.full((sample.n_given, *(n for n in used.shape[1:] if n > 1)), dropped, used.dtype)
        values[sample.rows] = used.reshape(len(sample), *values.shape[1:])
        return values

    ranges = [each.propensity_range for each in fittings if each.propensity_range]
    n_clipped = max(each.n_clipped for each in fittings)
    return {
        "n_given": sample.n_given,
        "n_used": len(sample),
        "n_clusters": None if sample.clusters is None else int(sample.clusters.max()) + 1,
        "n_crossing": None if sample.design.crossing is None else int(sample.design.crossing.max()) + 1,
        "_rows": sample.rows,
        "weighted": bool(np.ptp(sample.weights) > 0),
        "dropped": sample.dropped,
        "folds": over_given_rows([each.folds for each in fittings], -1),
        "predictions": {
            name: over_given_rows([each.predictions[name] for each in fittings], np.nan)
            for name in fittings[0].predictions
        },
        "overlap": Overlap(float(np.min(ranges)), float(np.max(ranges)), n_clipped) if ranges else None,
        "first_stage_f": first_stage_f(fittings),
        "quality": tuple(
            (*rows[0][:3], *np.mean([row[3:] for row in rows], axis=0).tolist())
            for rows in zip(*(each.quality for each in fittings), strict=True)
        ),
    }
