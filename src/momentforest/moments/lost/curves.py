"""Each arm's survival curve, had every row been in that arm and none been censored."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.display import summarize
from momentforest.core.errors import InputError
from momentforest.data.follow_up import FollowUp
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution, solve_means
from momentforest.moments.lost._assignment import assignment
from momentforest.moments.lost._censoring import EVEN_TIMES, Times
from momentforest.moments.lost._learning import Rows
from momentforest.moments.lost.attrition import raised_among

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class SurvivalCurves(Solution):
    """For each `arm` and `time`, the chance of surviving past it. It has `tidy`, `bootstrap` and `plot`."""

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row per arm and time: estimate, standard error and interval, kept within 0 and 1."""
        table = super().tidy(level).drop(columns="p_value")
        return table.assign(**{name: table[name].clip(0, 1) for name in ("estimate", "lower", "upper")})

    def plot(self, level: float = 0.95) -> "Figure":
        """The curves, with their pointwise intervals."""
        from momentforest.reporting._survival_plot import plot_survival_curves

        return plot_survival_curves(self.tidy(level))

    def summary(self) -> str:
        """The curves, as text."""
        return summarize("Adjusted survival, with 95% intervals", {}, self.tidy(), self.notes)


@one_blas_thread
def survival_curves(record: FollowUp, times: Any, cautions: tuple[str, ...]) -> SurvivalCurves:
    study = record.study
    if study.censoring is None:
        raise InputError("Survival curves need a fit of mf.Survival.")
    asked = _checked(times, study.censoring.horizon)
    known = record.frame[list(study.measured)].notna().all(axis=1).to_numpy()
    rows = Rows(FollowUp(study, record.frame[known], record.design.take(known)))
    assigned, followed = assignment(rows), Times(rows, asked)
    # The outcome's model is a second safeguard here, so estimated chances are no special doubt.
    notes = raised_among(tuple(each for each in assigned.notes if getattr(each, "kind", "") != "unsteady"))
    scores, weights = [], assigned.design.weights
    for time, step in zip(followed.grid, followed.steps(every_arm=True), strict=True):
        if time in asked:
            errors = [assigned.mean(arm, step.completed - own) for arm, own in enumerate(step.survival)]
            scores.append(step.survival + np.array([mean + influence for mean, influence in errors]))
    values = np.transpose(scores, (2, 1, 0)).reshape(len(rows), -1)
    arms = [level for level in assigned.levels for _ in asked]
    labels = pd.DataFrame({"term": study.outcomes[0], "arm": arms, "time": np.tile(asked, rows.n_arms)})
    terms = tuple(f"{arm}, {time:g}" for arm, time in zip(arms, labels["time"], strict=True))
    riesz = assigned.stand_for.repeat(len(asked), axis=1)
    solution = solve_means(RowScores(terms, values, assigned.design, riesz).take(weights > 0))
    notes = tuple(dict.fromkeys((*notes, *solution.notes, *cautions)))
    return SurvivalCurves(**vars(replace(solution, labels=labels, notes=notes)))


def _checked(times: Any, horizon: float) -> np.ndarray:
    if times is None:
        return np.linspace(0, horizon, EVEN_TIMES + 1)[1:]
    try:
        asked = np.unique(np.asarray(times, np.float64))
    except (TypeError, ValueError):
        asked = np.empty(0)
    if not (len(asked) and asked[0] >= 0 and asked[-1] <= horizon):
        raise InputError(f"times must be numbers from 0 to the horizon, {horizon:g}; got {times!r}.")
    return asked
