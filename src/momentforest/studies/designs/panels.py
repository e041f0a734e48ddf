"""Random designs for difference-in-differences: one seed draws a panel or repeated cross-sections."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.designs.asking import NUMBERS, asked
from momentforest.studies.designs.features import stream

#: Each is drawn from its own stream, with equal chances; a value that is listed twice is twice as likely.
PANEL_FEATURES = {
    "sampling": ("panel", "panel", "unbalanced", "repeated", "repeated", "changing mix"),
    "adoption": ("one date", "staggered", "staggered", "everyone"),
    "comparison": ("not_yet_treated", "never_treated"),
    "anticipation": ("0", "0", "1"),
    "horizon": ("none", "none", "2"),
    "trends": ("parallel", "parallel", "linear", "curved"),
    "dynamics": ("constant", "growing", "by cohort"),
    "noise": ("normal", "skewed", "unequal"),
    "weights": ("none", "none", "informative"),
    "frequencies": ("no", "no", "yes"),
    "clusters": ("none", "none", "regions"),
    "units": ("few", "many"),
    "time_type": ("number", "date", "ordered"),
    "treatment_type": ("number", "bool", "text"),
    "unit_type": ("number", "text"),
}
N_PERIODS, PEOPLE = 6, 12  # the latter in an average unit and period of repeated cross-sections
#: Samples in the population. The truth's own error adds at most 1 / COPIES to an estimate's squared error.
COPIES = 64
_DATES = {"one date": (3, 99), "staggered": (2, 3, 5, 99), "everyone": (2, 3, 5)}
_TIMES = {
    "number": pd.Index(2001 + np.arange(N_PERIODS)),
    "date": pd.date_range("2020-01-01", periods=N_PERIODS, freq="MS"),
    "ordered": pd.CategoricalIndex(waves := [f"wave {n}" for n in range(8, 8 + N_PERIODS)], waves, True),
}


def draw_panel_features(seed: int, **fixed: str) -> dict[str, str]:
    f = {name: str(stream(seed, name).choice(values)) for name, values in PANEL_FEATURES.items()} | fixed
    if f["adoption"] == "everyone":
        f["comparison"] = "not_yet_treated"
    if not _is_repeated(f):
        f["frequencies"] = "no"
    return f


def _is_repeated(f: dict[str, str]) -> bool:
    return f["sampling"] in ("repeated", "changing mix")


def draw_table(f: dict[str, str], rng: np.random.Generator, copies: int = 1) -> pd.DataFrame:
    """Simulated rows, with each one's true `effect` and its unit's `cohort`."""
    repeated, regional = _is_repeated(f), f["clusters"] == "regions"
    n = copies * {"few": 90, "many": 300}[f["units"]] // (3 if repeated and not regional else 1)
    region = np.arange(n) // 3 if regional else np.arange(n)  # which adopts as a whole
    place, dates = rng.normal(size=n)[region], np.array(_DATES[f["adoption"]])
    pull = np.outer(place, np.linspace(0.6, -0.6, len(dates))) + rng.gumbel(size=(n, len(dates)))[region]
    cohort = dates[pull.argmax(axis=1)]
    unit, time = np.divmod(np.arange(n * N_PERIODS), N_PERIODS)
    level, gain = rng.normal(size=(2, n)) + 0.5 * place
    if repeated:  # where the mix changes, the sample also shifts toward the units whose levels are high
        shift = 0.1 * (f["sampling"] == "changing mix") * np.tanh(level[unit]) * (time - 2.5)
        sizes = 1 + rng.poisson(PEOPLE / (1 + regional) * rng.uniform(0.5, 1.5, n)[unit] * np.exp(shift))
        unit, time = unit.repeat(sizes), time.repeat(sizes)
    person = np.arange(len(unit)) if repeated else unit
    x, z = rng.normal(size=(2, person.max() + 1))[:, person]
    x = 0.8 * x + 0.6 * place[unit]
    if f["sampling"] == "changing mix" and f["trends"] != "parallel":
        x += 0.1 * time * (cohort[unit] < 5)
    since, urban = time - cohort[unit], 1 * (z > 0.3)
    path = {"constant": 1.0, "growing": 1 + 0.5 * since, "by cohort": 0.6 * cohort[unit] - 0.2 * time}
    effect = (since >= 0) * (path[f["dynamics"]] + 0.5 * x + 0.3 * gain[unit])
    effect += 0.6 * ((since < 0) & (since >= -int(f["anticipation"])))
    drift = {"parallel": 0.0, "linear": 0.3 * x + 0.2 * urban, "curved": 0.2 * x + 0.1 * x**2 + 0.2 * urban}
    noise = rng.exponential(size=len(unit)) - 1 if f["noise"] == "skewed" else rng.normal(size=len(unit))
    noise *= np.where(cohort[unit] < 5, 1.5, 0.7) if f["noise"] == "unequal" else 1.0
    shocks = 0.25 * rng.normal(size=(n, N_PERIODS)).cumsum(axis=1)[region[unit], time]
    y = level[unit] + x + np.sin(time) + drift[f["trends"]] * time + effect + shocks + noise
    weight = np.exp(0.4 * np.tanh(x) + 0.3 * np.tanh(z)) if f["weights"] != "none" else np.ones(len(unit))
    count = rng.integers(1, 4, len(unit)) if f["frequencies"] == "yes" else np.ones(len(unit), np.int64)
    table = pd.DataFrame(
        {"y": y, "unit": unit, "time": time, "x": x, "urban": urban, "region": region[unit]}
        | {"weight": weight, "count": count, "cohort": cohort[unit], "effect": effect}
    )
    if f["sampling"] == "unbalanced":  # gaps never hide a date of adoption, or a cohort's base period
        needed = (since <= 0) & (since >= -1 - int(f["anticipation"]))
        return table[needed | (rng.uniform(size=len(table)) > 0.15)]
    return table


class PanelCase:
    """A seed's table as a user would hold it, with the arguments that describe it."""

    def __init__(self, seed: int, **fixed: str) -> None:
        self.seed, self.features = seed, draw_panel_features(seed, **fixed)

    @cached_property
    def data(self) -> pd.DataFrame:
        f, rows = self.features, draw_table(self.features, stream(self.seed, "sample"))
        treated = rows["time"] >= rows["cohort"]
        w = {"number": 1 * treated, "bool": treated, "text": np.where(treated, "treated", "control")}
        table = rows.drop(columns=["cohort", "effect"]).assign(
            w=w[f["treatment_type"]],
            time=_TIMES[f["time_type"]][rows["time"]],
            unit=rows["unit"].map("u{}".format) if f["unit_type"] == "text" else rows["unit"],
            urban=np.where(rows["urban"], "town", "country"),
        )
        return table.sample(frac=1, random_state=self.seed)

    @property
    def model(self) -> Any:
        f = self.features
        return mf.DiD(
            "y", "w", "unit", "time", ["x", "urban"] * (f["trends"] != "parallel"),
            comparison=f["comparison"], horizon=None if f["horizon"] == "none" else int(f["horizon"]),
            repeated=_is_repeated(f), anticipation=int(f["anticipation"]),
        )  # fmt: skip

    @property
    def design(self) -> dict[str, Any]:
        """The arguments of `fit`."""
        f = self.features
        given = {
            "weights": "weight" * (f["weights"] != "none"),
            "cluster": "region" * (f["clusters"] != "none"),
        }
        given["frequency"] = "count" * (f["frequencies"] == "yes")
        return {argument: name for argument, name in given.items() if name}

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The population's `weight` and `total` effect in each cohort and period that can be compared."""
        f, model = self.features, self.model
        rows = draw_table(f, stream(self.seed, "population"), COPIES)
        weight = rows["weight"] * rows["count"]
        cells = rows.assign(weight=weight, total=weight * rows["effect"]).rename(columns={"time": "period"})
        cells = cells.groupby(["cohort", "period"], as_index=False)[["weight", "total"]].sum()
        cells["event_time"], last = cells["period"] - cells["cohort"], cells["cohort"].max()
        compared = (cells["cohort"] < last) & (cells["period"] < last - model.anticipation)
        return cells[compared & (cells["event_time"] < (model.horizon or N_PERIODS))]

    def means(self, names: list[str], leads: bool = False) -> pd.Series:
        """The true mean effects in the groups that these columns of `cells` define."""
        cells = self.cells if leads else self.cells.query("event_time >= 0")
        sums = cells.groupby(names)[["weight", "total"]].sum()
        return sums["total"] / sums["weight"]

    def overall(self, weighting: str) -> float:
        after = self.cells.query("event_time >= 0")
        if weighting == "cohorts":
            return float(np.average(self.means(["cohort"]), weights=after.groupby("cohort")["weight"].mean()))
        if weighting == "event_times":
            return float(self.means(["event_time"]).mean())
        return float(after["total"].sum() / after["weight"].sum())


def _overall(weighting: str, case: PanelCase, fit: Any) -> pd.DataFrame:
    return fit.overall(weighting).tidy().assign(truth=case.overall(weighting))


def _grouped(method: str, names: list[str], leads: bool, case: PanelCase, fit: Any) -> pd.DataFrame:
    table = getattr(fit, method)().tidy()
    for name in {"cohort", "period"}.intersection(names):
        table[name] = [fit.periods.index(each) for each in table[name]]
    return table.join(case.means(names, leads).rename("truth"), on=names)


def _contrast(case: PanelCase, fit: Any) -> pd.DataFrame:
    """The event study's last effect less its first, from its covariance."""
    study = fit.event_study()
    table, truths = study.tidy(), case.means(["event_time"], leads=True)
    ends, signs = table.iloc[[0, -1]], np.array([-1.0, 1.0])
    estimate, se = (
        signs @ ends["estimate"],
        np.sqrt(signs @ study.covariance[np.ix_([0, -1], [0, -1])] @ signs),
    )
    reach = se * ((ends["upper"] - ends["estimate"]) / ends["se"]).max()
    line = {"estimate": estimate, "se": se, "lower": estimate - reach, "upper": estimate + reach}
    return pd.DataFrame(
        [line | {"truth": signs @ truths[ends["event_time"]]}] * (len(table) > 1), columns=NUMBERS
    )


def _bootstrapped(case: PanelCase, fit: Any) -> pd.DataFrame:
    draws = fit.overall("cohorts").bootstrap("bayesian", 500, seed=case.seed, n_jobs=1)
    return draws.tidy().assign(truth=case.overall("cohorts"))


QUESTIONS: dict[str, Callable[[PanelCase, Any], pd.DataFrame]] = {
    "estimate": lambda case, fit: fit.tidy().assign(truth=case.overall("rows")),
    "overall by cohorts": partial(_overall, "cohorts"),
    "overall by event times": partial(_overall, "event_times"),
    "bootstrap": _bootstrapped,
    "by period": partial(_grouped, "by_period", ["period"], False),
    "by cohort": partial(_grouped, "by_cohort", ["cohort"], False),
    "event study": partial(_grouped, "event_study", ["event_time"], True),
    "group and time": partial(_grouped, "group_time", ["cohort", "period"], True),
    "covariance": _contrast,
}


def panel_answers(seed: int, **fixed: str) -> pd.DataFrame:
    """As `measures.answers`, for this seed's panel. `fixed` sets features in place of their draws."""
    case = PanelCase(seed, **fixed)
    lines = asked(
        lambda: mf.DML(case.model, seed=seed, n_jobs=1).fit(case.data, **case.design),
        {title: partial(question, case) for title, question in QUESTIONS.items()},
        "estimate",
    )
    return pd.DataFrame(
        [{"seed": seed, "estimator": "did", "fit": "did"} | case.features | line for line in lines]
    )
