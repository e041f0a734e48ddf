"""Inputs on which similar tools have failed their users, through every way of running an analysis.

What only a learner object or DML's folds can show is in dml/test_field_cases.py.
"""

import base64
import csv
import re
import warnings
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.api as sm
from command_line import SMALL_FOREST, command, skip_pages, trial
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import ExtraTreeRegressor

import momentforest as mf

COLUMNS = ["age", "region", "x"]
FORESTS = ["forest", "forest command"]
DMLS = ["dml", "dml command"]
PLAIN = {}  # each front's result on the unchanged trial


class Result(NamedTuple):
    overall: pd.DataFrame  # the average effect of a forest, or DML's estimate
    rows: pd.DataFrame | None  # a forest's estimate for each row
    said: str  # the summary
    warned: str
    fit: Any

    @property
    def numbers(self):
        tables = [self.overall] if self.rows is None else [self.overall, self.rows]
        return np.concatenate([table[["estimate", "se"]].to_numpy().ravel() for table in tables])


def forest(data, model=None, by=COLUMNS, **options):
    return mf.MomentForest(model or mf.Treatment("y", "w"), by, **{"n_trees": 20, "n_jobs": 1} | options).fit(
        data
    )


def through_library(is_forest, data, columns, level, n_jobs, categorical=(), **sampling):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if is_forest:
            specification = mf.MomentForest(
                mf.Treatment("y", "w"), columns, categorical, n_trees=20, n_jobs=n_jobs
            )
            fit = specification.fit(data, **sampling)
            overall, rows = fit.average().tidy(level), fit.bootstrap(n_draws=4, n_trees=4).tidy(data, level)
        else:
            score = mf.IRM("y", "w", columns, categorical=categorical)
            learner = {"outcome": LinearRegression(), "treatment": LogisticRegression(max_iter=1000)}
            fit = mf.DML(score, learner, n_folds=2, n_jobs=n_jobs).fit(data, **sampling)
            overall, rows = fit.tidy(level), None
    return Result(overall, rows, fit.summary(), "\n".join(str(each.message) for each in caught), fit)


def through_command(is_forest, file, columns, **options):
    if is_forest:
        kind, options = "fit", options | SMALL_FOREST | {"by": columns}
    else:
        kind, options = (
            "dml",
            options | {"score": "irm", "controls": columns, "learner": "linear", "n_folds": 2},
        )
    run = command(kind, file, out=file.parent / "out", outcome="y", treatment="w", **options)
    if run.status:
        raise mf.InputError(run.stderr)
    overall = run.table("summary.csv").query("quantity in ['average', 'Wald']").reset_index(drop=True)
    fit = mf.load(run.out / "result.mf")["fit"]
    return Result(overall, run.table() if is_forest else None, " ".join(run.stdout.split()), run.stderr, fit)


@pytest.fixture(params=FORESTS + DMLS)
def analyse(request, tmp_path, monkeypatch):
    """The effect of w on y, split by or adjusted for `columns`."""
    skip_pages(monkeypatch)

    def analyse(data, columns=COLUMNS, level=0.95, n_jobs=1, **options):
        is_forest, file = request.param in FORESTS, data
        if not request.param.endswith("command"):
            data = data if isinstance(data, pd.DataFrame) else mf.read_table(data)
            return through_library(is_forest, data, columns, level, n_jobs, **options)
        if isinstance(data, pd.DataFrame):
            data.to_csv(file := tmp_path / "data.csv", index=False)
        return through_command(is_forest, file, columns, level=level, n_jobs=n_jobs, **options)

    def plain():
        if request.param not in PLAIN:
            PLAIN[request.param] = analyse(trial())
        return PLAIN[request.param]

    analyse.plain = plain
    return analyse


@pytest.fixture
def shell(tmp_path, monkeypatch):
    skip_pages(monkeypatch)

    def shell(*words, data, out="out", **options):
        data.to_csv(tmp_path / "data.csv", index=False)
        return command(*words, tmp_path / "data.csv", out=tmp_path / out, **options)

    return shell


def only(fronts):
    return pytest.mark.parametrize("analyse", fronts, indirect=True)


def test_new_data_in_another_order_with_extra_columns_or_an_unseen_level(shell):
    data = trial()
    run = shell("fit", data=data, outcome="y", treatment="w", by=COLUMNS, **SMALL_FOREST)
    fit, shuffled = mf.load(run.out / "result.mf")["fit"], data.iloc[:, ::-1].assign(note="extra")
    pd.testing.assert_frame_equal(fit.predict(shuffled), fit.predict(data))
    pd.testing.assert_frame_equal(shell("predict", run.out, data=shuffled, out="p.csv").table(), run.table())

    unseen = data.head(3).assign(region="atlantis")
    with pytest.warns(mf.DataWarning, match="'atlantis'"):
        predicted = fit.predict(unseen)
    assert np.isfinite(predicted).all(axis=None)
    pd.testing.assert_frame_equal(predicted, fit.predict(unseen.assign(region=None)))
    again = shell("predict", run.out, data=unseen, out="p.csv")
    assert "'atlantis'" in again.stderr and list(again.table()["estimate"]) == list(predicted["w"])


def test_one_seed_gives_identical_numbers_for_any_workers(analyse):
    one, four = analyse.plain(), analyse(trial(), n_jobs=4)
    np.testing.assert_array_equal(one.numbers, four.numbers)
    assert one.said == four.said and one.fit.summary() == one.fit.summary()


def test_a_forests_centring_learner_may_lack_a_seed_or_predict_a_column():
    class Column(ExtraTreeRegressor):
        def predict(self, features):
            return super().predict(features)[:, None]

    data = trial()
    flat, column = (
        forest(data, center=learner(min_samples_leaf=30), n_jobs=n_jobs).predict(data)
        for learner, n_jobs in [(ExtraTreeRegressor, 1), (Column, 4)]
    )
    pd.testing.assert_frame_equal(flat, column, check_exact=True)


def test_a_weighted_trial_gives_the_weighted_sandwich(shell):
    data = trial().assign(weight=lambda frame: np.where(frame["region"] == "north", 5.0, 0.5))
    wls = sm.WLS(data["y"], sm.add_constant(data["w"]), weights=data["weight"]).fit(cov_type="HC0")
    run = shell("fit", data=data, outcome="y", treatment="w", weights="weight", by=COLUMNS, **SMALL_FOREST)
    summary = run.table("summary.csv").set_index("quantity")
    assert list(summary.loc["pooled", ["estimate", "se"]]) == pytest.approx([wls.params["w"], wls.bse["w"]])
    truth = np.average(1 + 2 * (data["region"] == "north"), weights=data["weight"])  # 2.7, not 1.7
    assert abs(summary.loc["average", "estimate"] - truth) < 3 * summary.loc["average", "se"] < 0.5


def test_zero_weights_drop_rows_and_other_bad_weights_raise(analyse):
    data = trial().assign(weight=np.tile([1.0, 2.0, 0.5, 0.0], 100))
    zero, dropped = (analyse(rows, weights="weight") for rows in (data, data[data["weight"] > 0]))
    np.testing.assert_allclose(zero.numbers[:2], dropped.numbers[:2], rtol=1e-9)
    for bad in (-1, np.nan, np.inf):
        with pytest.raises(mf.InputError, match="'weight'"):
            analyse(data.assign(weight=data["weight"].mask(data.index == 7, bad)), weights="weight")


def test_the_level_sets_the_width(analyse):
    narrow, wide = analyse(trial(), level=0.9), analyse.plain()
    for first, second in zip(narrow[:2], wide[:2], strict=True):
        if first is not None:
            ratio = (first["upper"] - first["lower"]) / (second["upper"] - second["lower"])
            np.testing.assert_allclose(ratio, 0.839, atol=5e-4)


def test_repeated_cross_fitting_with_probabilities_as_residuals(shell):
    options = {"score": "irm", "controls": COLUMNS, "learner": "linear", "n_folds": 2, "n_repeats": 3}
    run = shell("dml", data=trial(), outcome="y", treatment="w", **options)
    fit, row = mf.load(run.out / "result.mf")["fit"], run.table().iloc[0]
    assert len({tuple(folds) for folds in fit.folds.T}) == 3
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.959964 * row["se"])
    assert 0.1 < fit.predictions["treatment"].min() < fit.predictions["treatment"].max() < 0.9


def test_copied_rows_count_once_when_clustered(analyse):
    data = trial(200).assign(person=range(200))
    copied = analyse(data.loc[data.index.repeat(10)], cluster="person")
    assert copied.overall["se"][0] == pytest.approx(analyse(data).overall["se"][0], rel=0.25)


def test_copies_never_straddle_honest_halves():
    """Pure noise: if a copy in one half chose the splits for its twin in the other, leaves would fit it."""
    data = trial(200).assign(person=range(200), y=np.random.default_rng(1).normal(size=200))
    copies = data.loc[data.index.repeat(10)].reset_index(drop=True)
    specification = mf.MomentForest(mf.Linear("y"), ["x", "age"], n_trees=40, tune=False, n_jobs=1)
    fits = [specification.fit(copies, cluster=cluster) for cluster in ("person", None)]
    clustered, leaking = (np.corrcoef(fit.predict_oob()["intercept"], copies["y"])[0, 1] for fit in fits)
    assert clustered < 0.2 and leaking > 0.5


def test_nobody_treated_raises_and_two_percent_is_finite(analyse):
    with pytest.raises(mf.InputError, match="'w'"):
        analyse(trial().assign(w=0))
    assert np.isfinite(analyse(trial(1000).assign(w=np.arange(1000) % 50 == 0)).numbers).all()


def test_no_leaf_has_one_arm():
    data = trial(2000).assign(w=(np.arange(2000) % 50 == 0) * 1)
    data["y"] += 5 * data["w"] * (data["x"] > 0)
    tree = mf.MomentTree(mf.Treatment("y", "w"), COLUMNS, min_leaf=2, tune=False).fit(data)
    arms = data.groupby(tree.predict(data)["w"])["w"].nunique()
    assert len(arms) > 1 and (arms == 2).all()


@pytest.mark.parametrize("value", [0, 1])
def test_a_constant_outcome_has_no_effect(analyse, value):
    result = analyse(trial().assign(y=value))
    np.testing.assert_allclose(result.numbers, 0, atol=1e-12)
    assert result.rows is None or (result.fit.n_leaves == 1).all()


def test_a_trees_printed_rules_give_its_predictions():
    data = trial(1500)
    data["y"] += 3 * data["w"] * (data["x"] > 0.3)
    data.loc[::7, "x"] = np.nan
    tree = mf.MomentTree(mf.Treatment("y", "w"), COLUMNS, min_leaf=20, tune=False).fit(data)
    by_hand = pd.Series(np.nan, data.index)
    for leaf in tree.leaves().itertuples():
        rows = np.all([obeys(data, condition) for condition in leaf.rule.split(" and ")], axis=0)
        assert by_hand[rows].isna().all()
        by_hand[rows] = leaf.estimate
    assert by_hand.nunique() >= 4
    np.testing.assert_array_equal(by_hand, tree.predict(data)["w"])


def obeys(data, condition):
    """Read a condition as a person would."""
    if gaps := re.fullmatch(r"\((.*?(age|region|x).*) or missing\)", condition):
        return obeys(data, gaps[1]) | data[gaps[2]].isna()
    if gaps := re.fullmatch(r"(\w+) is (not )?missing", condition):
        return data[gaps[1]].isna() != bool(gaps[2])
    return data.eval(condition.replace(" = ", " == ").replace("{", "[").replace("}", "]"))


RDD = {"model": "rdd", "outcome": "y", "running": "x", "bandwidth": 5, "by": "region", **SMALL_FOREST}


@pytest.mark.parametrize(
    ("change", "cutoff", "message"),
    [(lambda x: x.where(x < 0, 1.0), 0, "distinct|one value"), (lambda x: x, 99, "outside")],
)
def test_an_impossible_discontinuity_says_why(change, cutoff, message, shell):
    data = trial().assign(x=lambda frame: change(frame["x"]))
    with pytest.raises(mf.InputError, match=message):
        forest(data, mf.RDD("y", "x", cutoff, bandwidth=5), ["region"])
    run = shell("fit", data=data, cutoff=cutoff, **RDD)
    assert run.status == 1 and re.search(message, run.stderr)


def test_treatment_below_the_cutoff_has_the_right_sign(shell):
    data = trial().assign(y=lambda frame: frame["y"] / 10 + 2 * (frame["x"] < 0))
    np.testing.assert_allclose(
        shell("fit", data=data, treated="below", **RDD).table()["estimate"], 2, atol=0.3
    )


def test_missing_outcomes_in_stata_are_dropped_and_counted(analyse, tmp_path):
    data = trial().astype({"y": object})
    data.loc[:12, "y"] = ["a"] * 6 + ["z"] * 6 + [np.nan]
    pyreadstat.write_dta(data, str(tmp_path / "d.dta"), missing_user_values={"y": ["a", "z"]})
    result = analyse(tmp_path / "d.dta")
    assert "13 missing 'y'" in result.warned and re.search(r"\b13\b[^.]*missing 'y'", result.said)
    np.testing.assert_allclose(result.numbers[:2], analyse(trial()[13:]).numbers[:2], rtol=1e-9)


@only(FORESTS)
def test_gaps_in_a_splitting_column_keep_their_rows_and_learn_a_side(analyse):
    data = trial(800)
    gap = data.index % 4 == 0
    data["y"] = data["y"] / 5 + 4 * data["w"] * (gap | (data["x"] > 1))  # the smaller side
    result = analyse(data.assign(x=data["x"].mask(gap)))
    assert len(result.fit.sample_rows) == 800
    assert (
        result.rows["estimate"][gap].mean() > 3 > 1 > result.rows["estimate"][~gap & (data["x"] < 0.5)].mean()
    )


def test_a_stratum_with_no_treated_rows_is_an_overlap_warning(analyse):
    data = trial(900)
    result = analyse(data.assign(w=data["w"].mask(data["region"] == "west", 0)))
    assert re.search(r"(?is)overlap.*\d+ of 900", result.warned)
    assert np.isfinite(result.numbers).all()


@pytest.mark.parametrize(
    ("options", "model", "column"),
    [
        ({"model": "linear", "regressors": "w,copy"}, mf.Linear("y", ["w", "copy"]), "'copy'"),
        ({"treatment": "w", "fixed_effects": "copy"}, mf.Treatment("y", "w", fixed_effects=["copy"]), "'w'"),
    ],
)
def test_a_duplicated_or_absorbed_column_is_named(options, model, column, shell):
    data = trial().assign(copy=lambda frame: frame["w"])
    with warnings.catch_warnings(), pytest.raises((mf.InputError, mf.DataWarning), match=column):
        warnings.simplefilter("error", mf.DataWarning)
        forest(data, model)
    assert column in shell("fit", data=data, outcome="y", by=COLUMNS, **options, **SMALL_FOREST).stderr


@pytest.mark.parametrize("published", [False, True])
def test_a_separated_logit_leaf_is_never_averaged_in(published, shell):
    data, rng = trial(900), np.random.default_rng(2)
    data["y"] = np.where(data["region"] == "north", data["x"] > 0, data["x"] + rng.logistic(size=900) > 0) * 1
    options = {"model": "logit", "outcome": "y", "regressors": "x", "by": "region", "published": published}
    estimates = shell("fit", data=data, **options, **SMALL_FOREST).table()["estimate"]
    assert estimates.min() > 0 and estimates.max() < 6  # the north's own estimate is infinite


def test_a_weak_instrument_is_a_warning_with_its_f(shell):
    data = trial().assign(z=np.random.default_rng(3).integers(2, size=400))
    roles = {"outcome": "y", "treatment": "w", "instrument": "z"}
    run = shell("fit", data=data, model="iv", by=COLUMNS, **roles, **SMALL_FOREST)
    assert (mf.load(run.out / "result.mf")["fit"].n_leaves == 1).all()
    for each in (run, shell("dml", data=data, score="pliv", controls="x", learner="linear", **roles)):
        assert each.status == 0 and re.search(r"(?i)weak.* F\b.*\d", each.stderr)


def test_an_identifier_among_the_categories_is_refused(analyse):
    with pytest.raises(mf.InputError, match="'id'"):
        analyse(trial().assign(id=range(400)), ["x", "id"], categorical=["id"])


@pytest.mark.parametrize("levels", [("placebo", "active"), (False, True), (1, 2)])
def test_any_coding_of_the_treatment_works_and_names_its_base(analyse, levels):
    data = trial()
    result = analyse(data.assign(w=np.array(levels)[data["w"]]))
    np.testing.assert_allclose(result.numbers, analyse.plain().numbers, rtol=1e-9)
    assert f"base level {levels[0]!r}" in " ".join(result.said.split())


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-6)])
def test_shifting_or_scaling_the_outcome_transforms_the_estimates(analyse, shift, scale):
    data = trial()
    plain, moved = analyse.plain(), analyse(data.assign(y=data["y"] * scale + shift))
    np.testing.assert_allclose(moved.numbers / scale, plain.numbers, atol=1e-5)
    assert plain.rows is None or list(moved.fit.n_leaves) == list(plain.fit.n_leaves)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-6)])
def test_shifting_or_scaling_a_regressor_keeps_the_trees(shift, scale):
    data = trial().assign(x=lambda frame: (frame["x"] * 1024).round() / 1024)
    data["y"] += data["x"] * (data["age"] > 40)
    plain, moved = (
        forest(rows, mf.Linear("y", ["x"]), ["age", "region"])
        for rows in (data, data.assign(x=data["x"] * scale + shift))
    )
    assert list(moved.n_leaves) == list(plain.n_leaves)
    np.testing.assert_allclose(moved.predict(data) * scale, plain.predict(data), atol=1e-5)


@pytest.mark.parametrize("kind", ["fit", "dml"])
def test_names_and_levels_stay_text(kind, tmp_path):
    script, formula, typst = "<script>alert(1)</script>", "=SUM(A1)", '#import "x"'
    data = trial().replace({"region": {"north": formula, "south": typst, "west": r"$\frac$"}})
    data.rename(columns={"region": script, "w": formula, "y": typst}).to_csv(tmp_path / "d.csv", index=False)
    options = (
        {"by": script, "keep": script, **SMALL_FOREST}
        if kind == "fit"
        else {"controls": script, "learner": "linear"}
    )
    run = command(
        kind,
        tmp_path / "d.csv",
        out=tmp_path / "out",
        outcome=typst,
        treatment=formula,
        export="typ",
        **options,
    )
    assert run.status == 0, run.stderr

    page = (run.out / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;alert(1)" in page
    images = [ElementTree.fromstring(base64.b64decode(code)) for code in re.findall(r'base64,([^"]+)', page)]
    assert not [element for image in images for element in image.iter() if element.tag.endswith("script")]
    assert any(formula in "".join(image.itertext()) for image in images)
    assert "<script" not in mf.load(run.out / "result.mf")["fit"]._repr_html_()
    for name in ("estimates.csv", "summary.csv"):
        cells = {cell for row in csv.reader((run.out / name).read_text().splitlines()) for cell in row}
        assert f"'{formula}" in cells and not [cell for cell in cells if cell.startswith("=")]
    assert pytest.importorskip("typst").compile(str(run.out / "summary.typ")).startswith(b"%PDF")
