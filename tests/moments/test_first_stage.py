"""The strength of instruments, and the jackknife for many. All data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import momentforest as mf
from momentforest.data.design import Design
from momentforest.moments import first_stage
from momentforest.moments.first_stage import jackknifed

pytestmark = pytest.mark.filterwarnings("error::momentforest.DataWarning")


def confounded(rng, moved):
    u = rng.normal(size=len(moved))
    return pd.DataFrame({"w": moved + u, "y": moved + 1.8 * u + 0.6 * rng.normal(size=len(u))})


@pytest.mark.parametrize("dml", [False, True])
@pytest.mark.parametrize("kind", ["few clusters", "of clusters", "rare labels"])
def test_useless_instruments_have_an_f_near_one(kind, dml):
    found = []
    for seed in range(20):
        rng, state = np.random.default_rng(seed), np.arange(600) % 20
        df = confounded(rng, np.zeros(600)).assign(state=state)
        if kind == "rare labels":
            given = pd.DataFrame({"office": np.r_[rng.integers(4, size=590), 4:14].astype(str)})
        else:
            given = pd.DataFrame(rng.normal(size=(600, 17))).add_prefix("z")
            given = given.iloc[state].reset_index(drop=True) if kind == "of clusters" else given
        names = list(given)
        model = mf.DML(mf.PLIV("y", "w", [], names), n_jobs=1) if dml else mf.IV("y", "w", names)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = model.fit(df.join(given), cluster=None if kind == "rare labels" else "state")
        found.append((fit.first_stage_f, "weak_instrument" in [each.kind for each in fit.cautions]))
    assert np.median(found, axis=0)[0] < 2 and np.mean(found, axis=0)[1] >= 0.95


@pytest.mark.parametrize("clustered", [False, True])
def test_the_jackknife_drops_a_row_s_own_block_of_the_projection(clustered):
    rng, groups = np.random.default_rng(0), np.arange(200) // 5 if clustered else np.arange(200)
    z, d, weights = rng.normal(size=(200, 6)), rng.normal(size=(200, 1)), rng.uniform(0.5, 2, 200)
    projection = z @ np.linalg.solve(z.T * weights @ z, z.T * weights)
    y, others = d + rng.normal(size=(200, 1)), projection * (groups[:, None] != groups)
    found = jackknifed(y, d, z, z, weights, Design(weights, groups if clustered else None))
    assert found.instruments == pytest.approx(others @ d)

    instrument, d, y = (others @ d)[:, 0], d[:, 0], y[:, 0]
    errors = y - d * (weights * instrument @ y) / (weights * instrument @ d)
    own = np.bincount(groups, weights * instrument * errors)
    lent = np.bincount(groups, weights * (d - instrument) * (others @ errors))
    assert found.excess == pytest.approx(((own + lent) ** 2).sum() / (own**2).sum())


def examiners(seed, spread=0.7):
    """Forty of them, with three sessions each, whose cases share shocks."""
    rng, session = np.random.default_rng(seed), np.arange(480) // 4
    u, v = rng.normal(size=(2, 120))[:, session] + 0.5 * rng.normal(size=(2, 480))
    w = spread * rng.normal(size=40)[session // 3] + u
    columns = {"w": w, "y": w + 0.8 * u + 0.6 * v, "x": rng.normal(size=480), "session": session}
    return pd.DataFrame(columns).assign(e=(session // 3).astype(str))


def test_jackknifed_intervals_cover_where_labels_have_few_clusters():
    with warnings.catch_warnings(action="ignore"):
        fits = [mf.IV("y", "w", ["e"]).fit(examiners(seed), cluster="session") for seed in range(150)]
    table = pd.concat([fit.tidy() for fit in fits])
    assert 15 < np.median([fit.first_stage_f for fit in fits]) < 40
    assert ((table["lower"] > 1) | (table["upper"] < 1)).mean() <= 0.06


@pytest.mark.parametrize("cluster", [None, "session"])
def test_forests_dml_and_saved_fits_count_the_noise_that_a_jackknife_shares(cluster, monkeypatch, tmp_path):
    def errors():
        df, model = examiners(0, 1.0), mf.IV("y", "w", ["e"])
        dml = mf.DML(mf.PLIV("y", "w", [], "e"), n_jobs=1).fit(df, cluster=cluster)
        mf.MomentForest(model, ["x"], n_trees=10, n_jobs=1).fit(df, cluster=cluster).save(tmp_path / "a.mf")
        average = mf.load(tmp_path / "a.mf").average()
        tables = [each.tidy() for each in (model.fit(df, cluster=cluster), dml, dml.average(), average)]
        return np.array([table["se"][0] for table in tables])

    with warnings.catch_warnings(action="ignore"):
        monkeypatch.setattr(first_stage, "_excess", lambda *_: 1.0)
        plain = errors()
        monkeypatch.setattr(first_stage, "_excess", lambda *_: 1.44)
        assert errors() / plain == pytest.approx(1.2)


def test_counted_rows_have_the_jackknife_of_their_copies():
    df = examiners(0, 1.0).assign(k=np.arange(480) % 3 + 1)
    model = mf.IV("y", "w", ["e"])
    counted, repeated = model.fit(df, frequency="k"), model.fit(df.loc[df.index.repeat(df["k"])])
    assert counted.covariance == pytest.approx(repeated.covariance)


@pytest.mark.parametrize("cluster", [None, "examiner", "shift"])
def test_examiners_within_courts_give_the_effect_where_two_stages_are_biased(cluster):
    z = {None: [], False: []}
    for seed in range(8):
        rng, examiner = np.random.default_rng(seed), np.arange(3000) % 100
        df = confounded(rng, 0.3 * rng.normal(size=100)[examiner] + examiner // 20)
        df = df.assign(examiner=examiner.astype(str), court=examiner // 20, shift=np.arange(3000) // 10)
        for jackknife, found in z.items():
            model = mf.IV("y", "w", ["examiner"], fixed_effects=["court"], jackknife=jackknife)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                row = model.fit(df, cluster=cluster).tidy().iloc[0]
            found.append((row["estimate"] - 1) / row["se"])
    assert abs(np.mean(z[None])) < 1 < 3 < np.mean(z[False])


def test_many_labels_reach_forests_and_dml_and_are_saved(tmp_path):
    rng, examiner = np.random.default_rng(0), np.arange(2000) % 25
    df = confounded(rng, rng.normal(size=25)[examiner]).assign(
        e=examiner.astype(str), x=rng.normal(size=2000)
    )
    mf.MomentForest(mf.IV("y", "w", ["e"]), ["x"], n_trees=20, n_jobs=1).fit(df).save(tmp_path / "fit.mf")
    for result in (mf.load(tmp_path / "fit.mf").average(), mf.DML(mf.PLIV("y", "w", [], "e")).fit(df)):
        assert abs(result.estimate[0] - 1) < 3 * result.se[0] < 0.15


def test_a_label_for_nearly_every_row_is_refused():
    df = confounded(np.random.default_rng(0), np.zeros(60)).assign(case=[f"c{k}" for k in range(60)])
    with pytest.raises(mf.InputError, match="'case' has 60 labels in 60 rows"):
        mf.IV("y", "w", ["case"]).fit(df)


def test_useless_examiners_are_weak_though_one_session_holds_most_of_their_cases():
    rng, examiner = np.random.default_rng(0), np.arange(2000) // 50
    session = 3 * examiner + np.searchsorted([35, 45], np.arange(2000) % 50, "right")
    df = confounded(rng, rng.normal(size=120)[session]).assign(e=examiner.astype(str), session=session)
    with pytest.warns(mf.DataWarning, match="Weak instrument"):
        assert mf.IV("y", "w", ["e"]).fit(df, cluster="session").first_stage_f < 10


def test_the_jackknife_leaves_out_a_row_s_pair():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        examiner = rng.integers(100, size=3000)
        df = confounded(rng, 0.4 * rng.normal(size=100)[examiner])
        df = df.assign(e=examiner.astype(str), pair=np.arange(3000) // 2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found.append(mf.IV("y", "w", ["e"], fixed_effects=["pair"]).fit(df).estimates[0])
    assert abs(np.mean(found) - 1) < 0.06


@pytest.mark.parametrize("model", [mf.IV("y", "w", ["e"]), mf.DML(mf.PLIV("y", "w", [], "e"))])
def test_clusters_that_hold_whole_labels_have_a_caution(model):
    rng, examiner = np.random.default_rng(0), np.arange(1500) % 25
    df = confounded(rng, rng.normal(size=25)[examiner]).assign(e=examiner.astype(str), judge=examiner)
    with pytest.warns(mf.DataWarning) as caught:
        model.fit(df, cluster="judge")
    assert any("lies in one cluster" in str(each.message) for each in caught)
