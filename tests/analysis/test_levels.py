"""Arms' levels, their comparisons, and IRM with several arms. All data are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
ARMS = ["control", "cash", "voucher"]
LEARNERS = {"outcome": LinearRegression(), "treatment": LogisticRegression()}
QUICK = {"n_trees": 10, "n_jobs": 1, "products": False}


def study(n=1500, seed=0):
    """Confounded by x. Also gives every row's outcome under each arm, without noise."""
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(-1, 1, n), rng.integers(2, size=n)
    chance = np.exp(np.outer(x, [0, 0.8, -0.8]))
    chance /= chance.sum(axis=1, keepdims=True)
    arm = (rng.random(n)[:, None] > chance.cumsum(axis=1)).sum(axis=1)
    means = (4 + 2 * x + g)[:, None] + np.column_stack([0 * x, 1 + 2 * g, 2 + x])
    columns = {"x": x, "g": g, "code": arm, "w": np.array(ARMS)[arm], "weight": 1.0 + 3 * g}
    columns |= {"y": means[np.arange(n), arm] + rng.normal(size=n), "school": np.arange(n) // 10}
    return pd.DataFrame(columns | {f"p{k}": chance[:, k] for k in range(3)}), means


def irm(*columns, **options):
    return mf.DML(mf.IRM(*columns or ("y", "w", ["x", "g"]), **options), LEARNERS, n_folds=3, n_jobs=1)


@pytest.fixture(scope="module")
def fitted():
    return irm().fit(study()[0])


def assert_near(result, truth):
    table = result.tidy()
    assert (np.abs(table["estimate"] - truth) < 3.5 * table["se"]).all(), (table, truth)
    assert (table["se"] < 0.2).all()


def test_levels_and_contrasts_equal_doublemls_potential_outcomes():
    doubleml = pytest.importorskip("doubleml")
    from doubleml.utils import DMLDummyClassifier, DMLDummyRegressor

    df = study()[0]
    chance = df[["p0", "p1", "p2"]]
    fit = replace(irm("y", "code", ["x", "g"]), solve="pooled").fit(df, predictions={"treatment": chance})
    theirs = doubleml.DoubleMLAPOS(
        doubleml.DoubleMLData(df, "y", "code", ["x", "g"]),
        DMLDummyRegressor(),
        DMLDummyClassifier(),
        [0, 1, 2],
    )
    shared = {
        arm: {"ml_g_d_lvl0": np.zeros((len(df), 1)), "ml_m": chance.to_numpy()[:, [arm]]}
        | {"ml_g_d_lvl1": fit.predictions[f"outcome_{arm}"][:, None]}
        for arm in range(3)
    }
    theirs.fit(external_predictions=shared)
    levels, contrast = fit.levels().tidy(), theirs.causal_contrast(0)
    np.testing.assert_allclose([levels["estimate"], levels["se"]], [theirs.coef, theirs.se], rtol=1e-9)
    np.testing.assert_allclose([fit.estimate, fit.se], [contrast.thetas, contrast.ses], rtol=1e-9)
    between, ours = theirs.causal_contrast(1), fit.compare(2, 1)
    np.testing.assert_allclose(
        [ours.estimate[0], ours.se[0]], [between.thetas[-1], between.ses[-1]], rtol=1e-9
    )


def test_a_ratio_is_the_delta_method_on_the_log_scale():
    df = study()[0]
    given = {"treatment": ["p0", "p1", "p2"], "outcome_0": 4.0, "outcome_1": 6.0, "outcome_2": "x"}
    ratio = irm().fit(df, weights="weight", predictions=given).compare("voucher", "cash", "ratio")
    voucher = df.x + (df.code == 2) * (df.y - df.x) / df.p2
    cash = 6 + (df.code == 1) * (df.y - 6) / df.p1
    shares = df.weight / df.weight.sum()
    top, bottom = shares @ voucher, shares @ cash
    se, line = np.linalg.norm(shares * (voucher / top - cash / bottom)), ratio.tidy().iloc[0]
    expected = top / bottom * np.exp(np.array([0, -1, 1]) * 1.959963985 * se)
    np.testing.assert_allclose(line[["estimate", "lower", "upper"]].astype(float), expected, rtol=1e-8)
    np.testing.assert_allclose(
        line[["lift", "lift_lower", "lift_upper"]].astype(float), expected - 1, atol=1e-8
    )
    drawn = ratio.bootstrap(n_draws=999, n_jobs=1).tidy(method="normal").iloc[0]
    assert drawn["se"] == pytest.approx(line["se"], rel=0.1)


@pytest.mark.parametrize("kind", ["forest", "common", "known", "irm", "absorbing irm"])
def test_weighted_levels_are_right_and_differ_by_the_average_also_once_saved(kind, tmp_path):
    df, means = study()
    if kind.endswith("irm"):
        more = ["school"] * (kind != "irm")
        estimator = replace(irm("y", "w", ["x", "g", *more], categorical=more), n_repeats=2)
    else:
        known = {"cash": "p1", "voucher": "p2"} if kind == "known" else None
        model = mf.Treatment("y", "w", propensity=known)
        estimator = mf.MomentForest(model, ["x", "g"], common=["w[voucher]"] * (kind == "common"), **QUICK)
    fit = estimator.fit(df, weights="weight", cluster="school")
    assert_near(fit.levels(), np.average(means, 0, df.weight))
    fit.save(tmp_path / "fit.mf")
    by_group = mf.load(tmp_path / "fit.mf").levels(df.g)
    assert_near(by_group, np.r_[means[df.g == 0].mean(axis=0), means[df.g == 1].mean(axis=0)])
    assert list(by_group.tidy()["arm"]) == ARMS * 2
    levels, average = by_group.estimate.reshape(2, 3), fit.average("g")
    np.testing.assert_allclose((levels[:, 1:] - levels[:, :1]).ravel(), average.estimate, rtol=1e-10)
    compared = fit.compare("cash", "control", by="g")
    np.testing.assert_allclose([compared.estimate, compared.se], [average.estimate[::2], average.se[::2]])
    np.testing.assert_allclose(fit.compare(*ARMS[1:], "ratio", "g").estimate, levels[:, 1] / levels[:, 2])


def test_pairs_that_mix_groups_with_two_outcomes():
    rng, n = np.random.default_rng(1), 1600
    pair, g = np.arange(n) // 2, rng.integers(2, size=n)
    w = (np.arange(n) + rng.integers(2, size=n)[pair]) % 2
    base = 2 * g + rng.normal(size=n)[pair]
    df = pd.DataFrame({"pair": pair, "g": g, "w": w, "y": base + 3 * g * w + rng.normal(size=n)})
    model = mf.Treatment(["y", "z"], "w", fixed_effects=["pair"])
    fit = mf.MomentForest(model, ["g"], **QUICK).fit(df.assign(z=10 - df.y))
    assert_near(fit.levels("g"), [0, 10, 0, 10, 2, 8, 5, 5])
    with pytest.raises(mf.InputError, match="keep the fixed effects' levels whole"):
        fit.levels("g", "overlap")


def test_other_targets():
    df, means = study(2400)
    two, means = df[df.code > 0], means[df.code > 0, 1:]
    fit = mf.MomentForest(mf.Treatment("y", "w", base="cash"), ["x", "g"], **QUICK).fit(two)
    chance = two.p2 / (two.p1 + two.p2)
    for target, members in {"treated": two.code == 2, "untreated": two.code == 1}.items():
        assert_near(fit.levels(target=target), means[members].mean(axis=0))
        assert fit.levels(target=target).estimate[int(target == "treated")] == pytest.approx(
            two.y[members].mean()
        )
    assert_near(fit.levels(target="overlap"), np.average(means, 0, chance * (1 - chance)))
    treated = irm(effect="treated", base="cash").fit(two)
    assert_near(treated.levels(target="treated"), means[two.code == 2].mean(axis=0))


def test_frequencies_are_copies():
    df = study(300)[0].assign(count=np.arange(300) % 3 + 1)
    counted, copied = irm().fit(df, frequency="count"), irm().fit(df.loc[df.index.repeat(df["count"])])
    pd.testing.assert_frame_equal(counted.levels("g").tidy(), copied.levels("g").tidy())


def test_irm_with_several_arms_answers_the_other_questions(fitted):
    df, means = study()
    assert fitted.terms == ("w[cash]", "w[voucher]")
    assert_near(fitted, [2, 2])
    own = [(means[:, arm] - means[:, 0])[df.code == arm].mean() for arm in (1, 2)]
    assert_near(irm(effect="treated").fit(df, cluster="school"), own)
    policy = irm("y", "code", ["x", "g"]).fit(df).policy("g", depth=1)
    assert list(policy.predict(pd.DataFrame({"g": [0, 1]}))) == [2, 1]
    bounds = fitted.sensitivity().tidy()
    assert (bounds["least"] < fitted.estimate).all() and len(fitted.projection("x").tidy()) == 4


def test_supplied_probabilities_in_the_wrong_order_are_doubted():
    df = study()[0]
    assert not irm().fit(df, predictions={"treatment": ["p0", "p1", "p2"]}).cautions
    assert "another order" in irm().fit(df, predictions={"treatment": ["p1", "p0", "p2"]}).cautions[0]
    with pytest.raises(mf.InputError, match="sums to"):
        irm().fit(df, predictions={"treatment": [0.5, 0.5, 0.5]})


def test_an_arm_that_a_group_lacks_is_blank(fitted):
    df = study()[0]
    levels = fitted.levels(((df.w != "cash") & (df.index < 200)).rename("few"))
    assert list(np.isnan(levels.estimate)) == [False] * 4 + [True, False]
    assert "unidentified" in [each.kind for each in levels.cautions]


def test_refusals_name_their_cause(fitted):
    df = study(300)[0]
    dose = mf.MomentForest(mf.Treatment("y", "x"), ["g"], **QUICK).fit(df)
    for ask, message in [
        (lambda: fitted.compare("vouchr", "cash"), "no arm 'vouchr'.*voucher"),
        (lambda: fitted.compare("cash", "cash"), "two different arms"),
        (lambda: fitted.compare("cash", "control", "odds"), "scale"),
        (lambda: fitted.levels(target="treated"), "several arms"),
        (lambda: replace(fitted, _outcomes=None).levels(), "fit it again"),
        (lambda: irm().fit(df.assign(y=-df.y)).compare("cash", "control", "ratio"), "above zero"),
        (dose.levels, "needs a treatment with arms"),
        (mf.DML(mf.PLR("y", "x")).fit(df).levels, "needs IRM"),
        (mf.MomentForest(mf.Linear("y", ["x"]), ["g"], **QUICK).fit(df).levels, "forest of Treatment"),
    ]:
        with pytest.raises(mf.InputError, match=message):
            ask()


def test_the_command_line_reports_levels_and_a_ratio(tmp_path):
    from command_line import command

    study(600)[0].to_csv(tmp_path / "data.csv", index=False)
    run = command(
        "dml", tmp_path / "data.csv", out=tmp_path / "out", score="irm", outcome="y", treatment="code",
        controls=["x", "g"], learner="linear", compare=["2", "1"], compare_scale="ratio",
    )  # fmt: skip
    levels, saved = run.table("tables/levels.csv")["estimate"], mf.load(run.out / "result.mf")
    assert run.table("tables/compare.csv")["estimate"][0] == pytest.approx(levels[2] / levels[1])
    assert saved["compare"].tidy()["lift"][0] == pytest.approx(levels[2] / levels[1] - 1)
    assert "ratio of the mean" in (run.out / "report.html").read_text(encoding="utf-8")
