"""One seed's design as a user would hold it: a table, and the arguments that describe it."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.designs.features import draw_features, model_of, stream
from momentforest.studies.designs.law import DRIVERS, HORIZON, Rows, draw_rows

#: Samples in the population. The truth's own error adds at most 1 / COPIES to an estimate's squared error.
COPIES = 64
_KNOWN = (
    "effect",
    "untreated",
    "weight",
    "chances",
    "compliance",
    "priority",
    "block",
    "period",
    "member",
    "trait",
    *"xzgd",
)
_WORDS = {
    "x": "value",
    "z": "index",
    "g": "group",
    "c": "level_0",
    "d": "count",
    "block": "label",
    "y": "outcome",
}
_WORDS |= {"w": "treatment", "member": "share", "weight": "weights", "period": "fold", "k": "score"}
_ARMS = ["control", "plan a", "plan b"]


def _typed(codes: Any, kind: str, labels: Any) -> Any:
    if kind in ("text", "category"):
        values = pd.Categorical.from_codes(codes, labels)
        return values if kind == "category" else np.asarray(values)
    return codes.astype(bool) if kind == "bool" else codes


class Case:
    """A seed's design. Columns go by their roles in `law`, and `name` gives what `data` calls them."""

    def __init__(self, seed: int, **fixed: str) -> None:
        self.seed, self.features = seed, draw_features(seed, **fixed)
        f, self.kind = self.features, model_of(self.features)
        self.rows = draw_rows(f, stream(seed, "sample"))
        self.driver = DRIVERS[f["effect"]]
        self.outside = "member" if self.driver == "g" else self.driver
        roles = [*self.rows, "frequency", "p1", "p2"]
        self.name = {role: role for role in roles} | {
            "plain": {},
            "awkward": {role: f"{role.upper()} (año {i}): %" for i, role in enumerate(roles)},
            "common words": _WORDS,
        }[f["names"]]
        self.blocks = ["block"] * (f["blocks"] != "none") + ["period"] * (f["second_factor"] == "yes")
        self.by = ["x", "z", "g"] + self.blocks * (f["block_as"] == "by")
        self.controls = ["c", "d"] * (f["control_type"] != "none") + ["k"] * (f["irrelevant"] != "none")
        self.controls += self.blocks * (f["block_as"] == "control")
        self.listed = ["g"] * (f["group_type"] == "listed") + self.blocks * (f["block_type"] == "listed")
        self.clusters = {"none": [], "one": ["cluster"], "two": ["cluster", "market"], "blocks": ["block"]}[
            f["clusters"]
        ]

    def names(self, roles: list[str]) -> list[str]:
        return [self.name[role] for role in roles]

    def table(self, rows: Rows, roles: list[str]) -> pd.DataFrame:
        """These columns, typed and named as the design has them. Labels sort as their codes do."""
        f = self.features
        types = {"g": (f["group_type"], ["f", "m"]), "d": (f["control_type"], ["rural", "urban"])}
        types |= dict.fromkeys(["w", "offer"], (f["treatment_type"], _ARMS[: self.kind.arms]))
        for role in self.blocks:
            types[role] = (f["block_type"], [f"{role[0]}{i:04}" for i in range(rows[role].max() + 1)])
        columns = {role: _typed(rows[role], *types.get(role, ("number", []))) for role in roles}
        if "k" in roles and f["irrelevant"] == "text":
            columns["k"] = _typed(np.digitize(rows["k"], [-0.4, 0.4]), "text", ["blue", "green", "red"])
        return pd.DataFrame(columns).rename(columns=self.name)

    @cached_property
    def data(self) -> pd.DataFrame:
        f, rows = self.features, self.rows
        roles = [
            "y",
            *(role for role in ("event", "w", "w1", "w2", "offer") if role in rows),
            *self.by,
            *self.controls,
        ]
        roles += [*self.blocks, *self.clusters, self.outside, "priority"]
        roles += ["weight"] * (f["weights"] != "none") + ["exposure"] * (self.kind.link == "log")
        data = self.table(rows, list(dict.fromkeys(roles)))
        for arm in range(1, self.kind.arms * (f["assignment"] == "known")):
            data[self.name[f"p{arm}"]] = rows["chances"][:, arm]
        if f["frequencies"] == "yes":
            data = (
                data.groupby(list(data), observed=True, sort=False, dropna=False)
                .size()
                .reset_index(name=self.name["frequency"])
            )
        return data.sample(frac=1, random_state=self.seed) if f["order"] == "shuffled" else data

    @cached_property
    def population(self) -> Rows:
        rng = stream(self.seed, "population")
        samples = [draw_rows(self.features, rng) for _ in range(COPIES)]
        return {
            role: np.concatenate([each[role] for each in samples]) for role in _KNOWN if role in self.rows
        }

    @property
    def design(self) -> dict[str, Any]:
        """The arguments of every `fit`."""
        clusters = self.names(self.clusters)
        given = {"cluster": clusters[0] if len(clusters) == 1 else clusters}
        given["weights"] = self.name["weight"] * (self.features["weights"] != "none")
        given["frequency"] = self.name["frequency"] * (self.features["frequencies"] == "yes")
        return {argument: value for argument, value in given.items() if value}

    def model(self, absorbing: bool = False) -> Any:
        """`absorbing` makes fixed effects of blocks in `by`, for the fits that do not adjust for `by`."""
        f, more = self.features, dict[str, Any]()
        if f["block_as"] == "fixed_effects" or (absorbing and f["block_as"] == "by"):
            more["fixed_effects"] = self.names(self.blocks)
        if f["treatment_type"] == "listed":
            more["base"] = 0
        if f["assignment"] == "known":
            arms = [1, 2] if "base" in more else _ARMS[1:]
            several = dict(zip(arms, self.names(["p1", "p2"]), strict=True))
            more["propensity"] = self.name["p1"] if self.kind.arms == 2 else several
        return self.build(self.names(self.controls), more, partial(self.kind.build, self.name))

    def build(self, controls: list[str], more: dict[str, Any], usual: Callable[..., Any]) -> Any:
        """The `usual` model or score, unless the outcome is censored or its quantile is wanted."""
        f, name = self.features, self.name
        how, _, scale = f["observed"].partition(": ")
        if how == "censored":
            return mf.Survival(
                name["y"], name["event"], name["w"], controls, horizon=HORIZON, scale=scale, **more
            )
        if f["quantile"] != "none":
            return mf.Quantile(name["y"], name["w"], controls, quantile=float(f["quantile"]), **more)
        return usual(controls, more | ({"lost": "adjust"} if how == "lost" else {}))

    @property
    def arms(self) -> list[Any]:
        """The treatment's values, base first."""
        return (
            self.table({"w": np.arange(self.kind.arms)} | dict.fromkeys(self.blocks, np.zeros(1, int)), ["w"])
            .iloc[:, 0]
            .tolist()
        )
