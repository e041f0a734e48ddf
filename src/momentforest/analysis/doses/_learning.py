"""Cross-fitting what a dose-response curve needs: who gets which dose, and who does how well at each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.blas import one_openmp_thread
from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError
from momentforest.core.parallel import map_threads
from momentforest.core.types import Floats, Ints
from momentforest.data.adjusters import unlearnable
from momentforest.data.design import SMALL_BLOCK, Design
from momentforest.data.encoding import MAX_LEVELS
from momentforest.learners.adapter import Learner, estimator_for, selects_by_name
from momentforest.learners.features import Features
from momentforest.learners.folds import draw_folds
from momentforest.storage.saving import NotStored

N_FOLDS = 3  # of a forest, which has none of its own


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What a fit adjusts for, and how it learns."""

    frame: pd.DataFrame
    treatments: tuple[str, ...]
    columns: tuple[str, ...]
    categorical: tuple[str, ...]
    factors: Mapping[Any, Ints]  # the fixed effects, by name
    design: Design
    learner: Any  # the user's, a dict of them, or None
    folds: Ints | None
    seed: int
    n_jobs: int
    cautions: tuple[Caution, ...]

    @cached_property
    def hidden(self) -> dict[Any, Ints]:
        """The fixed effects whose levels no learner could learn."""
        return {
            name: codes
            for name, codes in self.factors.items()
            if codes.max() >= min(MAX_LEVELS, len(codes) / SMALL_BLOCK)
            or unlearnable(pd.DataFrame({"level": codes}), ["level"], ["level"], self.design)
        }

    @cached_property
    def _seen(self) -> tuple[pd.DataFrame, list[str]]:
        """The columns that learners see, and which of them are labels."""
        names = [name for name in dict.fromkeys(self.columns) if name not in self.factors]
        levels = {name: codes for name, codes in self.factors.items() if name not in self.hidden}
        table = self.frame[names].reset_index(drop=True).assign(**levels)
        return table, [*(name for name in self.categorical if name in names), *levels]

    @cached_property
    def features(self) -> Features | None:
        table, labels = self._seen
        return Features(table, list(table), labels) if table.shape[1] else None

    @cached_property
    def _folds(self) -> Ints:
        if self.folds is not None:
            return self.folds
        rng = np.random.default_rng(np.random.SeedSequence(self.seed).spawn(1)[0])
        return draw_folds(len(self.design), min(N_FOLDS, self.design.n_units), rng, self.design.groups)

    def _estimator(self, role: str, target: Floats) -> Any:
        given = self.learner.get(role) if isinstance(self.learner, Mapping) else self.learner
        if isinstance(given, NotStored):
            raise InputError("A dose-response curve needs the fit's learner; give it to load as `center`.")
        return estimator_for(given, role, target)

    def mean(self, target: Floats) -> Floats:
        """Each row's conditional mean of a function of the dose."""
        if self.features is None:
            return np.full(len(target), np.average(target, weights=self.design.weights))
        return self._cross_fit(Learner(self._estimator("treatment", target), self.features), target, 1)[:, 0]

    def at_doses(self, outcome: Floats, own: Floats, others: Floats) -> Floats:
        """(rows, others): each row's mean outcome at other doses. A dose is a line of several columns."""
        (table, labels), n_rows = self._seen, len(outcome)
        if not table.shape[1]:
            return np.zeros((n_rows, len(others)))
        estimator = self._estimator("outcome", outcome)
        if estimator is not None and selects_by_name(estimator):  # it would not select the dose
            estimator = None
        # The default learner finds curves itself.
        doses = np.vstack([own, others.repeat(n_rows, axis=0)])[:, : 1 if estimator is None else None]
        stacked = pd.concat([table] * (1 + len(others)), ignore_index=True)
        prefix = max(map(str, table), key=len)  # so that no name is taken
        stacked = stacked.assign(**{f"{prefix} dose {at}": column for at, column in enumerate(doses.T)})
        learner = Learner(estimator, Features(stacked, list(stacked), labels))
        return self._cross_fit(learner, outcome, 1 + len(others))[:, 1:]

    def _cross_fit(self, learner: Learner, target: Floats, n_copies: int) -> Floats:
        """(rows, copies), where the learner's table has copies of the rows, of which the first teaches."""
        design, folds, n_rows = self.design, self._folds, len(target)
        weights = design.weights if np.ptp(design.weights) > 0 else None

        def predict(fold: int) -> Floats:
            train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
            if np.ptp(target[train]) == 0:
                return np.full((len(test), n_copies), target[train[0]])
            copies = (test[:, None] + n_rows * np.arange(n_copies)).ravel()
            seed = int(np.random.SeedSequence([self.seed, fold]).generate_state(1)[0] >> 2)
            try:
                with one_openmp_thread():
                    found = learner.fit_predict(target, train, copies, weights, design.groups, seed)
            except (ValueError, TypeError) as error:
                raise InputError(f"{learner.name} failed to learn a dose-response curve: {error}") from error
            return found.reshape(len(test), n_copies)

        predicted, present = np.empty((n_rows, n_copies)), np.unique(folds).tolist()
        n_jobs = self.n_jobs if learner.is_thread_safe else 1
        for fold, found in zip(present, map_threads(predict, present, n_jobs, "Cross-fitting"), strict=True):
            predicted[folds == fold] = found
        if not np.isfinite(predicted).all():
            raise InputError(f"{learner.name} predicted NaN or infinite values; try another learner.")
        return predicted
