"""The results that the fixtures hold: one small, seeded case of everything that can be saved.

Each case is a function of the simulated `sample` and gives a dictionary of results. To cover a new stored
class, add a case here and run make_fixtures.py.
"""

import datetime as dt
import subprocess
import sys
import tempfile
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

import momentforest as mf
from momentforest.data.encoding import learn_encoding

BY = ["x", "age", "region"]
CONTROLS = ["x", "c", "region"]
SCHEMES = {
    "efron": mf.Efron(),
    "bayesian": mf.Bayesian(),
    "gamma": mf.Gamma(2.0),
    "multiplier": mf.Multiplier("lognorm", {"s": 0.5}),
    "double": mf.Double(),
    "jackknife": mf.Jackknife(0.4),
}


def sample(n=300):
    """Simulated rows with an outcome for every model, gaps in `age` and `y`, and an index of their own."""
    rng = np.random.default_rng(2024)
    x, c, noise = rng.uniform(-1, 1, n), rng.normal(size=n), 0.4 * rng.normal(size=n)
    region, r = rng.choice(["north", "south", "west"], n), rng.uniform(-1, 1, n)
    w, z, school = rng.integers(2, size=n), rng.integers(2, size=n), rng.integers(50, size=n)
    arm, dose = rng.choice(["control", "cash", "coach"], n), rng.uniform(0, 2, n)
    complies, z2 = rng.uniform(size=n) < 0.9, rng.normal(size=n)
    d, crossed = np.where(complies, z, w), np.where(complies, r >= 0, w)
    effect, base = 1 + 2 * x + 2 * (region == "north"), 0.5 * c + x + 0.2 * np.sin(school) + noise
    columns = {
        "x": x,
        "age": np.where(rng.uniform(size=n) < 0.05, np.nan, rng.integers(20, 60, n)),
        "region": region,
        "c": c,
        "w": w,
        "z": z,
        "z2": z2,
        "d": d,
        "r": r,
        "crossed": crossed,
        "arm": arm,
        "dose": dose,
        "school": school,
        "wave": rng.integers(4, size=n),
        "weight": rng.uniform(0.5, 2, n),
        "y": np.where(np.arange(n) == 7, np.nan, base + effect * w),
        "y_arms": base + effect * (arm == "cash") - x * (arm == "coach"),
        "y_dose": base + effect * dose,
        "y_iv": base + effect * d,
        "y_sharp": base + r + effect * (r >= 0),
        "y_fuzzy": base + r + effect * crossed,
        "bought": (rng.logistic(size=n) < 3 * np.sign(x) * (w - 0.5)).astype(int),
        "visits": rng.poisson(np.exp(1 + w * np.sign(x))),
    }
    return pd.DataFrame(columns, index=pd.Index(1000 + 2 * np.arange(n), name="person")).round(3)


def line_moments(theta, data):
    residual = data["y_dose"].to_numpy() - theta[0] - theta[1] * data["dose"].to_numpy()
    return residual[:, None] * np.column_stack([np.ones(len(data)), data["dose"], data["z2"]])


def line_jacobian(theta, data):
    instruments = np.column_stack([np.ones(len(data)), data["dose"], data["z2"]])
    return -instruments[:, :, None] * instruments[:, None, :2]


def median_moments(theta, data):
    return (data["y_dose"].to_numpy() <= theta[0])[:, None] - 0.5


def partialled_moments(theta, data):
    dose = (data["dose"] - data["m"]).to_numpy()
    return (((data["y_dose"] - data["l"]).to_numpy() - theta[0] * dose) * dose)[:, None]


MODELS = {
    "treatment": mf.Treatment("y", "w"),
    "controls": mf.Treatment("y", "w", ["c"]),
    "arms": mf.Treatment("y_arms", "arm", base="control"),
    "outcomes": mf.Treatment(["y", "visits"], "w"),
    "dose": mf.Treatment("y_dose", "dose"),
    "fixed_effects": mf.Treatment("y", "w", fixed_effects=["wave"]),
    "linear": mf.Linear("y_dose", ["dose"], common=["c"]),
    "mean": mf.Linear("y_dose"),
    "iv": mf.IV("y_iv", "d", ["z"], ["c"]),
    "overidentified": mf.IV("y_iv", "d", ["z", "z2"]),
    "sharp": mf.RDD("y_sharp", "r", bandwidth=0.9),
    "fuzzy": mf.RDD("y_fuzzy", "r", treatment="crossed", bandwidth=1.0, kernel="uniform"),
    "logit": mf.Logit("bought", ["w"]),
    "probit": mf.Probit("bought", ["w"], targets=["w"]),
    "poisson": mf.Poisson("visits", ["w"], exposure="weight"),
    "gmm": mf.GMM(line_moments, {"a": 0.0, "b": 0.0}, line_jacobian, columns=("y_dose", "dose", "z2")),
    "median": mf.GMM(median_moments, {"median": 1.0}, columns=("y_dose",)),
}
SCORES = {
    "plr": mf.PLR("y_dose", "dose", CONTROLS),
    "plr_arms": mf.PLR("y_arms", "arm", CONTROLS, base="control"),
    "plr_fixed_effects": mf.PLR("y_dose", "dose", CONTROLS, fixed_effects=["school"]),
    "irm": mf.IRM("y", "w", CONTROLS),
    "irm_treated": mf.IRM("y", "w", CONTROLS, effect="treated"),
    "pliv": mf.PLIV("y_iv", "d", CONTROLS, "z"),
    "iivm": mf.IIVM("y_iv", "d", CONTROLS, "z"),
    "qte": mf.QTE("y", "w", CONTROLS, [0.25, 0.5]),
    "score": mf.Score(
        partialled_moments, {"b": 0.0}, {"l": "y_dose", "m": "dose"}, CONTROLS, columns=["y_dose", "dose"]
    ),
}
DESIGN = {"weights": "weight", "cluster": "school"}

#: What `load` must be given again, by the ending of a case's name.
CODE = {
    "gmm": {"moments": line_moments, "jacobian": line_jacobian},
    "median": {"moments": median_moments},
    "score": {"moments": partialled_moments},
    "learner_centre": {"center": LinearRegression()},
}


def code_for(name):
    return CODE.get(name.partition("-")[2], {})


def forest(model, make=mf.MomentForest, design=None, **options):
    def case(data):
        specification = make(MODELS[model], BY, **{"n_trees": 12, "seed": 3, "n_jobs": 1} | options)
        structure = specification.grow(data, **design or {})
        fit = structure.estimate(data).aggregate()
        return {"structure": structure, "fit": fit, "bootstrap": fit.bootstrap(n_draws=3, n_trees=2)}

    return case


def tree(model, make=mf.MomentTree, design=None, **options):
    def case(data):
        structure = make(MODELS[model], BY, n_jobs=1, **options).grow(data, **design or {})
        return {"structure": structure, "tree": structure.estimate(data)}

    return case


def dml(score, design=None, **options):
    def case(data):
        settings = {"learner": LinearRegression(), "n_folds": 3, "n_jobs": 1} | options
        fit = mf.DML(SCORES[score], **settings).fit(data, **design or {})
        return {"fit": fit, "bootstrap": fit.bootstrap(n_draws=99, n_jobs=1)}

    return case


def small_blocks(data):
    model = mf.Treatment("y", "w", fixed_effects=["school"])
    return {"fit": mf.MomentForest(model, BY, n_trees=12, n_jobs=1).fit(data)}


def effects(data):
    """What solving on a basis needs, with cautions, held terms and the held-out checks."""
    model = mf.Treatment("y", "w", ["c"], fixed_effects=["school"])
    lopsided = data.assign(w=data["w"] * (data["school"] < 40))
    forest = partial(mf.MomentForest, by=BY, n_trees=8, n_jobs=1)
    blocks = forest(model).fit(lopsided, weights="weight")
    blocks.calibration()
    score = mf.IRM("y", "w", ["x", "school"], categorical=["school"])
    unit, year = np.divmod(np.arange(len(data)), 5)
    rare = data.assign(unit=unit, year=year, w=1 * ((year > 2) & (unit < 12)), y=1 * (data["c"] > 1.5))
    return {
        "blocks": blocks,
        "average": blocks.average("region"),
        "counts": forest(mf.Poisson("visits", ["w"], exposure="weight")).fit(data),
        "held": forest(mf.Linear("y", ["w", "c"]), common=["c"]).fit(data),
        "dml": mf.DML(score, LinearRegression(), n_folds=3, n_jobs=1).fit(data),
        "jackknife": forest(mf.IV("y", "d", ["z", "z2"], jackknife=True)).fit(data),
        "rare": mf.DML(mf.DiD("y", "w", "unit", "year"), n_jobs=1).fit(rare),
    }


def lost(data):
    seen = (data["c"] < 1) | (data["w"] == 1)
    data = data.assign(time=np.exp(data["y"] / 3), event=1 * seen, y=data["y"].where(seen))
    model = mf.Survival("time", "event", "w", horizon=1.0)
    dropped, timed = mf.Treatment("y", "w").fit(data, **DESIGN), mf.DML(model, n_jobs=1).fit(data)
    forest = partial(mf.MomentForest, by=BY, n_trees=8, n_jobs=1)
    return {
        "dropped": dropped,
        "attrition": dropped.attrition(),
        "adjusted": forest(mf.Treatment("y", "w", lost="adjust")).fit(data),
        "survival": forest(model).fit(data),
        "dml": timed,
        "curves": timed.survival_curves([0.5, 1.0]),
    }


def pooled(data):
    fits = {name: model.fit(data) for name, model in MODELS.items()}
    return fits | {
        "design": MODELS["controls"].fit(data, **DESIGN),
        "chosen_bandwidth": mf.RDD("y_sharp", "r").fit(data),
    }


def stages(data):
    specification = mf.MomentForest(MODELS["treatment"], BY, n_trees=12, n_jobs=1)
    arrays = {"weights": data["weight"].to_numpy(), "cluster": data["school"].to_numpy()}
    shards = [specification.grow(data, trees=trees, **arrays) for trees in (range(5), range(5, 12))]
    leaves = shards[0].merge(shards).estimate(data)
    return {"shards": shards, "leaves": leaves, "without_data": leaves.without_data()}


def analyses(data):
    fit = mf.MomentForest(MODELS["treatment"], BY, n_trees=12, n_jobs=1).fit(data)
    groups = fit.average(by="region")
    return {
        "average": fit.average(),
        "groups": groups,
        "groups_bootstrap": groups.bootstrap(n_draws=99, n_jobs=1),
        "projection": fit.projection(["x", "region"]),
        "summary_tree": fit.summary_tree(2),
        "band": fit.bootstrap("bayesian", n_draws=20, n_trees=1),
    }


def decisions(data):
    fit = mf.MomentForest(MODELS["treatment"], BY, n_trees=4, n_jobs=1).fit(data)
    rewards = pd.DataFrame({"no": 0.0, "yes": data["y_dose"] - data["y_dose"].mean()})
    return {
        "groups": fit.average(by="region"),
        "targeting": fit.targeting("x", "qini"),
        "policy": fit.policy(cost=0.1, budget=0.4),
        "policy_tree": mf.policy_tree(rewards, data[BY], n_jobs=1),
        "sensitivity": fit.sensitivity(0.05, 0.1, benchmark="x"),
    }


def priced(data):
    fit = mf.DML(SCORES["irm"], LinearRegression(), n_jobs=1).fit(data)
    rewards = pd.DataFrame({"no": 0.0, "yes": data["y_dose"] - data["y_dose"].mean()})
    return {
        "policy": fit.policy(["x"], depth=1, cost=data["weight"] / 10, min_leaf=40),
        "policy_tree": mf.policy_tree(rewards, data[["x"]], depth=1, min_leaf=40, n_jobs=1),
    }


def levels(data):
    settings = {"learner": LinearRegression(), "n_folds": 3, "n_jobs": 1}
    score = mf.IRM("y_arms", "arm", ["x", "school"], categorical=["school"], base="control")
    fit = mf.DML(score, **settings).fit(data.assign(y_arms=data["y_arms"] + 5))
    return {
        "fit": fit,
        "levels": fit.levels(),
        "ratio": fit.compare("cash", "coach", "ratio"),
        "curve": mf.DML(SCORES["plr"], **settings).fit(data).dose_response([0.5, 1.0, 1.5]),
    }


def common(data):
    specification = mf.MomentForest(mf.Linear("y", ["w", "c"]), BY, common=["c"], n_trees=4, n_jobs=1)
    leaves = specification.grow(data).estimate(data)
    fit = leaves.aggregate()
    return {"leaves": leaves, "fit": fit, "bootstrap": fit.bootstrap(n_draws=8, n_trees=2)}


def panel(data):
    unit, year = np.divmod(np.arange(len(data)), 5)
    table = data.assign(unit=unit, year=2000 + year, w=1 * (year >= 2 + unit % 4))
    fit = mf.DML(mf.DiD("y", "w", "unit", "year", ["x"]), n_jobs=1).fit(table)
    return {"fit": fit, "event_study": fit.event_study()}


def surveys_and_quantiles(data):
    unit, year = np.divmod(np.arange(len(data)) % 40, 5)
    table = data.assign(unit=unit, year=2000 + year, w=1 * (year >= 3 + unit % 3))
    fit = mf.DML(mf.DiD("y", "w", "unit", "year", repeated=True, anticipation=1), n_jobs=1).fit(table)
    quantile = mf.MomentForest(mf.Quantile("y", "w", quantile=0.25), ["x"], n_trees=8, n_jobs=1).fit(data)
    return {"fit": fit, "event_study": fit.event_study(), "quantile": quantile}


def clocks(data):
    days = pd.Series(pd.date_range("2021-01-05", periods=4, freq="40D"))
    table = {
        "text": days.dt.strftime("%d/%m/%Y"),
        "zoned": days.dt.tz_localize("UTC"),
        "month": days.dt.to_period("M"),
    }
    return {"encoding": learn_encoding(pd.DataFrame(table), list(table), ())[0]}


def schemes(data):
    fit = dml("plr")(data)["fit"]
    draws = {name: fit.bootstrap(scheme, n_draws=99, n_jobs=1) for name, scheme in SCHEMES.items()}
    return draws | {"within_folds": fit.bootstrap(n_draws=99, within_folds=True, n_jobs=1)}


def findings(data):
    from momentforest.reporting.gather import gather
    from momentforest.reporting.subject import Subject

    data, roles = data.reset_index(drop=True), {"outcome": ["y"], "treatment": ["w"]}
    grown, debiased, model = forest("treatment")(data), dml("irm")(data), MODELS["treatment"]
    subjects = [
        Subject("pooled", model, model.fit(data), None, data, roles),
        Subject("dml", SCORES["irm"], debiased["fit"], debiased["bootstrap"], data, roles),
        Subject("forest", model, grown["fit"], grown["bootstrap"], data, roles | {"splitting column": BY}),
    ]
    return {subject.kind: gather(subject) for subject in subjects}


def world(data):
    from momentforest.studies.recovery.worlds import World

    return {"world": World(data[["y", "w", "x"]].head(20), MODELS["treatment"], ("x",), ("x",))}


def command_line(*arguments):
    def case(data):
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder, "data.csv"))
            command = [sys.executable, "-m", "momentforest.cli", *arguments, "data.csv", "--out", "out"]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            return mf.load(Path(folder, "out", "result.mf"))

    return case


def values(data=None):
    """One of every kind of value that is not a class of the library."""
    stamp = pd.Timestamp("2021-03-04 05:06:07", tz="Europe/Paris")
    return {
        "scalars": [
            None,
            True,
            3,
            2**70,
            0.1,
            float("inf"),
            "é",
            b"\x00\xff",
            (1, [2]),
            {(1, 2): range(2, 9, 3)},
        ],
        "times": [dt.datetime(2020, 1, 2, 3), dt.date(2020, 1, 2), dt.time(3, 4), dt.timedelta(1, 2, 3)],
        "pandas": [pd.NA, pd.NaT, stamp, pd.Timedelta(5, "s"), pd.Period("2020Q1"), pd.Interval(0, 1)],
        "others": [Decimal("1.10"), np.datetime64("2020-01-02"), np.timedelta64(3, "D")],
        "columns_first": np.asfortranarray(np.arange(6, dtype=np.float32).reshape(2, 3)),
        "objects": np.array([["a", 1], [None, 2.5]], dtype=object),
        "series": pd.Series([1.5, np.nan], pd.date_range("2020-01-01", periods=2, unit="ns"), name="s"),
        "frame": pd.DataFrame(
            {
                "text": pd.array(["a", None], "string[python]"),
                "masked": pd.array([1, None], "Int32"),
                "category": pd.Categorical(["b", "a"], ["b", "a"], ordered=True),
                "period": pd.period_range("2020-01", periods=2, freq="M"),
            }
        ).set_axis(pd.MultiIndex.from_tuples([(1, 5), (2, 5)], names=["i", "j"])),
    }


published, published_tree = mf.MomentForest.published, mf.MomentTree.published
GRID = {"min_leaf": [5, 20], "min_share": [0.05], "min_gain": [0.01], "n_folds": 2}

CASES = {
    **{f"forest-{model}": forest(model) for model in MODELS},
    "priced": priced,
    "levels": levels,
    "forest-weights": forest("treatment", design={"weights": "weight"}),
    "forest-clusters": forest("controls", design=DESIGN),
    "forest-smooth": forest("treatment", smooth=True, trend=False),
    "forest-uncentred": forest("treatment", center=False),
    "forest-untuned": forest("treatment", tune=False, aggregate="inverse_variance"),
    "forest-learner_centre": forest("treatment", center=LinearRegression()),
    "published-treatment": forest("treatment", published, min_leaf=5),
    "published-grid": forest("treatment", published, tune=GRID),
    "published-clusters": forest("sharp", published, DESIGN, min_leaf=10),
    "published-logit": forest("logit", published, min_leaf=15),
    **{
        f"tree-{model}": tree(model)
        for model in ("controls", "arms", "overidentified", "fuzzy", "logit", "gmm")
    },
    "tree-clusters": tree("treatment", design=DESIGN, tune=GRID),
    "tree-published": tree("treatment", published_tree, min_leaf=8),
    **{f"dml-{score}": dml(score) for score in SCORES},
    "dml-default_learner": dml("irm", learner=None, n_folds=2),
    "dml-clusters": dml("pliv", DESIGN, n_repeats=2, solve="pooled"),
    "pooled": pooled,
    "stages": stages,
    "analyses": analyses,
    "decisions": decisions,
    "common": common,
    "panel": panel,
    "surveys_and_quantiles": surveys_and_quantiles,
    "lost": lost,
    "schemes": schemes,
    "findings": findings,
    "world": world,
    "clocks": clocks,
    "forest-small_blocks": small_blocks,
    "effects": effects,
    "values": values,
    "command-forest": command_line(
        "fit", "--outcome=y", "--treatment=w", "--by=x,region", "--n-trees=12", "--n-draws=5"
    ),
    "command-dml": command_line("dml", "--outcome=y", "--treatment=w", "--controls=x,c", "--bootstrap=efron"),
}
