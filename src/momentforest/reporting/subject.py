"""A result with the data and settings behind it: what every topic of a report is computed from."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.coding import CodedTreatment, code_treatment
from momentforest.data.columns import is_categorical, numeric
from momentforest.data.describing import variable_labels
from momentforest.dml import DML, IRM
from momentforest.moments.did.panel import LONE_SIDE
from momentforest.moments.first_stage import has_many_labels
from momentforest.reporting.findings import STATISTICS, row_estimates
from momentforest.reporting.support import POOR_OVERLAP, Support, relative_floor


@dataclass(frozen=True, eq=False)
class Subject:
    """Holds what several topics must agree on, so that each is decided once."""

    kind: str  # "pooled", "forest" or "dml"
    model: Any  # or score
    fit: Any
    bootstrap: Any
    data: pd.DataFrame  # as given to the fit; its index is each row's place in the file, from 0
    roles: Mapping[str, list[str]]  # such as "outcome" -> its columns
    sampling: Mapping[str, Any] = field(default_factory=dict)  # the fit's weights, cluster and frequency
    settings: Mapping[str, Any] = field(default_factory=dict)
    filtered: Mapping[str, int] = field(default_factory=dict)  # rows left out before the fit, by reason

    @cached_property
    def labels(self) -> dict[str, str]:
        """The file's, for its columns. One that several columns share would not tell them apart."""
        labels = variable_labels(self.data)
        uses = Counter([*labels.values(), *self.data.columns])
        return {name: label for name, label in labels.items() if uses[label] == 1}

    @property
    def level(self) -> float:
        return float(self.settings.get("level", 0.95))

    @property
    def pooled(self) -> Any:
        """The result that knows the sample: a forest's pooled fit, or the fit itself."""
        return self.fit.pooled if self.kind == "forest" else self.fit

    def columns(self, *roles: str) -> list[str]:
        return list(dict.fromkeys(name for role in roles for name in self.roles.get(role, [])))

    def quoted(self, column: str) -> str:
        return f"“{self.labels.get(column, column)}”"

    def holds_labels(self, column: str) -> bool:
        return column in self.settings.get("categorical", ()) or is_categorical(self.data[column])

    @cached_property
    def panel(self) -> Any:
        """For difference-in-differences, the DML fit, which alone keeps the effects of each period."""
        if not self.columns("period"):
            return None
        if self.kind == "dml":
            return self.fit
        controls = self.columns("control", "splitting column")  # a forest adjusts for both
        labels = [name for name in controls if name in self.settings.get("categorical", ())]
        model = replace(self.model, controls=controls, categorical=labels)
        with quietly():
            return DML(model, seed=self.settings.get("seed", 0), n_jobs=1).fit(self.data, **self.sampling)

    @property
    def clustered_by(self) -> list[str]:
        """The columns named as clusters, or else a panel's unit, unless the units were too few."""
        return self.columns("cluster") or self.columns("unit") * (LONE_SIDE not in self.pooled.notes)

    @cached_property
    def positions(self) -> Ints:
        """Of the rows that the fit used, in `data`."""
        if self.kind == "dml" or self.panel is not None:
            folds = (self.fit if self.panel is None else self.panel).folds
            return np.flatnonzero(np.reshape(folds, (len(self.data), -1))[:, 0] >= 0)
        if self.kind == "forest":
            return np.asarray(self.fit.sample_rows)
        with quietly():
            return np.asarray(self.model._bind(self.data, **self.sampling, expand=False).sample.rows)

    @cached_property
    def used(self) -> pd.DataFrame:
        used = self.data.iloc[self.positions]
        if self.panel is None or self.kind != "forest" or self.model.repeated:
            return used
        # As in the forest, a unit keeps its first period's traits, which the treatment cannot have changed.
        unit = self.model.unit
        traits = self.fit.training.drop_duplicates(unit).set_index(unit, drop=False).reindex(used[unit])
        return used.assign(**{name: traits[name].array for name in self.columns("splitting column")})

    def _per_row(self, argument: str) -> Floats:
        name = self.sampling.get(argument)
        return np.ones(len(self.used)) if name is None else numeric(self.used[name])

    @cached_property
    def counts(self) -> Floats:
        """The observations that each row used stands for."""
        return self._per_row("frequency")

    @cached_property
    def weights(self) -> Floats:
        return self.counts * self._per_row("weights")

    def sizes(self, among: Bools | None = None) -> dict[str, int]:
        """The observations, `n`, and the clusters in all rows used or in some of them."""
        among = np.ones(len(self.used), bool) if among is None else among
        names = self.clustered_by
        clusters = {
            "clusters" if len(names) == 1 else f"clusters ({name})": int(self.used[name][among].nunique())
            for name in names
        }
        return {"n": round(self.counts[among].sum()), **clusters}

    def lines(
        self, quantity: str, table: pd.DataFrame, among: Bools | None = None, target: str = "all"
    ) -> pd.DataFrame:
        """A result's table as lines of the summary. An average over one arm also gives that arm's size."""
        shown = ["quantity", *STATISTICS, *table.columns.intersection(["p_adjusted"])]
        lines = table.assign(quantity=quantity)[shown].assign(**self.sizes(among))
        if target in ("treated", "untreated") and self.support is not None:
            members = self.support.members(target) & (True if among is None else among)
            lines["n_arm"] = pd.array([self.sizes(members)["n"]] * len(lines), dtype="Int64")
        return lines

    def coded(self, column: str) -> CodedTreatment:
        """A treatment or an instrument as the fit coded it."""
        base = getattr(self.model, "base", None) if column in self.columns("treatment") else None
        coded = code_treatment(self.used[column], base, quiet=True)
        if coded.arms is None and isinstance(self.model, IRM):  # it reads numbers as arms
            return code_treatment(self.used[column], self.used[column].min(), quiet=True)
        return coded

    @cached_property
    def assigned(self) -> str | None:
        """The one column whose values are taken to be as good as random, if there is one."""
        names = self.columns("instrument") or self.columns("treatment")
        if (
            len(names) != 1
            or self.columns("running variable", "period")
            or has_many_labels(self.used[names[0]])
        ):
            return None
        return names[0]

    @cached_property
    def support(self) -> Support | None:
        """The propensities, where the estimate divides by them."""
        coded = None if self.assigned is None else self.coded(self.assigned)
        if coded is None or coded.arms is None or self.kind == "pooled":
            return None
        if self.kind == "dml":
            if self.fit.overlap is None:
                return None
            chances = self.fit.predictions["instrument" if self.columns("instrument") else "treatment"]
            k = len(coded.levels)
            chance = np.reshape(chances, (len(self.data), 1 if k == 2 else k, -1))[self.positions].mean(
                axis=2
            )
            propensities = np.hstack([1 - chance, chance]) if k == 2 else chance
            floor = np.full(k, self.model.clip)
            notes = self.fit.notes
        else:
            try:
                with quietly():
                    propensities, notes = self.fit.propensities().to_numpy(), self.fit.average().notes
            except InputError:
                return None
            floor, notes = relative_floor(coded.arms, self.weights), (*self.fit.notes, *notes)
        warned = any(note.startswith(POOR_OVERLAP) for note in notes)
        return Support(propensities, coded.arms, self.weights, floor, warned)

    @cached_property
    def target(self) -> str:
        """Over whom the report averages: as asked, or else the widest population that the data support."""
        asked = self.settings.get("target") or {"average": "all", "treated": "treated"}.get(
            self.settings.get("effect", "")
        )
        if not asked and self.kind == "forest" and self.columns("instrument") and len(self.fit.terms) == 1:
            return "compliers"
        return str(asked or ("all" if self.support is None else self.support.widest))

    def require_overlap(self, what: str = "It") -> None:
        """Refuse what weights every row by its inverse propensity, if the data cannot bear that."""
        if self.support is not None and not self.support.holds("all"):
            raise InputError(f"{what} would rest on rows that have no counterpart in another arm.")

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """What was asked for: a line for each term or, from a forest, for each row and term."""
        if self.kind == "forest":
            return row_estimates(self.bootstrap, self.data, self.level, self.settings.get("keep", ()))
        if self.bootstrap is not None:
            return self.bootstrap.tidy(self.level, self.settings.get("interval", "percentile"))
        return self.fit.tidy(self.level)
