"""Polars and Arrow tables, Arrow's types and index levels give what a plain DataFrame gives."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.linear_model import Ridge

import momentforest as mf
from momentforest.data.sample import select_rows

pl = pytest.importorskip("polars")

RNG = np.random.default_rng(0)
DAY = RNG.integers(200, size=500)
PLAIN = pd.DataFrame(
    {
        "x": RNG.normal(size=500).round(2),
        "region": RNG.choice(["south", "north", "west"], 500),
        "day": pd.Timestamp("2022-01-01") + pd.to_timedelta(DAY, "D"),
        "site": np.arange(500) % 50,
        "w": RNG.integers(2, size=500),
    }
)
PLAIN["y"] = PLAIN.x + 4 * PLAIN.w * (DAY > 90) + 0.1 * RNG.normal(size=500)
ARROW = pa.table(
    {name: pa.array(column.tolist()) for name, column in PLAIN.items()}
    | {"x": pa.array(PLAIN.x).cast(pa.decimal128(8, 2)), "day": pa.array(PLAIN.day.dt.date)}
)
POLARS = pl.from_arrow(ARROW)
FORMS = {
    "arrow": ARROW,
    "batch": ARROW.to_batches()[0],
    "polars": POLARS,
    "polars categories": POLARS.with_columns(pl.col("region").cast(pl.Categorical)),
    "lazy": POLARS.lazy(),
    "arrow types": ARROW.to_pandas(types_mapper=pd.ArrowDtype),
    "objects": ARROW.to_pandas(),
    "index": PLAIN.set_index(["site", "day"]),
}
BY = ["x", "region", "day"]


def same(first, second):
    pd.testing.assert_frame_equal(
        *(table.select_dtypes(float).reset_index(drop=True) for table in (first, second))
    )


@pytest.mark.parametrize("form", FORMS)
def test_pooled_fits_and_dml(form):
    for method in (
        mf.Treatment("y", "w", ["x", "region"], fixed_effects=["day"]),
        mf.RDD("y", "day", "2022-04-02", bandwidth=pd.Timedelta(days=60), treatment=None),
        mf.DML(mf.PLR("y", "w", BY), Ridge(), n_jobs=1),
    ):
        same(method.fit(FORMS[form], cluster="site").tidy(), method.fit(PLAIN, cluster="site").tidy())


def test_columns_of_other_libraries_as_arguments():
    dml, shuffled = mf.DML(mf.PLR("y", "w", ["x"]), Ridge(), n_jobs=1), PLAIN.set_axis(PLAIN.index[::-1])
    expected = dml.fit(PLAIN, weights=PLAIN.site + 1, cluster="site", folds=PLAIN.site % 2).tidy()
    for site, sites in ((POLARS["site"], POLARS.select("site")), (ARROW["site"], ARROW["site"])):
        weights, folds = (pl.Series(site) + 1).to_arrow(), pl.Series(site) % 2
        same(dml.fit(shuffled, weights=weights, cluster=sites, folds=folds).tidy(), expected)


@pytest.fixture(scope="module")
def forest():
    specification = mf.MomentForest(mf.Treatment("y", "w"), BY, n_trees=20, n_jobs=1)
    fit = specification.fit(PLAIN)
    return specification, fit, fit.bootstrap(n_draws=3, n_trees=2)


@pytest.mark.xdist_group("tables")
@pytest.mark.parametrize("form", ["arrow", "lazy", "arrow types", "index"])
def test_forests_and_trees(form, forest, tmp_path):
    (specification, expected, draws), data = forest, FORMS[form]
    specification.fit(data).save(tmp_path / "fit.mf")
    fit = mf.load(tmp_path / "fit.mf")
    same(fit.predict(data), expected.predict(PLAIN))
    same(fit.average(by="region").tidy(), expected.average(by="region").tidy())
    same(draws.tidy(data), draws.tidy(PLAIN))
    tree = mf.MomentTree(mf.Treatment("y", "w"), ["day"], max_depth=1)
    same(tree.grow(data).estimate(data).tidy(data), tree.fit(PLAIN).tidy(PLAIN))
    assert tree.fit(data).apply(data).tolist() == tree.fit(PLAIN).apply(PLAIN).tolist()


@pytest.mark.xdist_group("tables")
def test_dates_print_as_dates(forest):
    tree = mf.MomentTree(mf.Treatment("y", "w", ["x"]), ["day"], max_depth=1).fit(PLAIN)
    sign, date = tree.nodes()["condition"][1].removeprefix("day ").split()
    assert sign == "<=" and abs(pd.Timestamp(date) - pd.Timestamp("2022-04-01")).days <= 2
    assert tree.nodes()["threshold"][0] == pd.Timestamp(date)
    assert ((tree.apply(PLAIN) == 1) == (PLAIN.day <= date)).all()
    curve = forest[1].partial_dependence("day")
    assert curve["value"].isin(PLAIN.day).all()
    drawn = mf.plot.partial_dependence(curve).axes[0].lines[0].get_xdata()
    assert list(drawn) == list(curve["value"])
    same(forest[1].average(by=POLARS["region"]).tidy(), forest[1].average(by="region").tidy())


@pytest.mark.parametrize("learner", [mf.DefaultLearner(), mf.MomentForestRegressor(n_trees=5)])
def test_learners(learner):
    for names in (BY, ["day"]):
        expected = learner.fit(PLAIN[names], PLAIN.y).predict(PLAIN[names])
        np.testing.assert_array_equal(
            learner.fit(POLARS[names], POLARS["y"]).predict(POLARS[names]), expected
        )


def test_the_table_given_is_not_changed_and_other_objects_are_refused():
    mf.Treatment("y", "w").fit(FORMS["index"], cluster="site")
    assert "site" not in FORMS["index"].columns
    for data in (POLARS["y"], PLAIN.y, PLAIN.to_numpy()):
        with pytest.raises(mf.InputError, match="Polars or Arrow table"):
            mf.Treatment("y", "w").fit(data)


def test_a_sample_keeps_its_values_when_the_table_is_edited():
    data = pd.DataFrame({"y": [1.0, 2.0]})
    sample = select_rows(data, ["y"])
    data.loc[0, "y"] = 9.0
    assert list(sample.frame["y"]) == [1.0, 2.0]


def test_a_warning_names_the_outcome_that_costs_another_rows():
    data = pd.DataFrame({"w": [0, 1] * 20, "y": np.arange(40.0)}).assign(later=lambda rows: rows.y[10:] % 7)
    with pytest.warns(mf.DataWarning) as caught:
        fit = mf.Treatment(["y", "later"], "w").fit(data)
    assert "gaps in 'later' cost 'y' 10 of its 40 rows" in fit.notes[0] == str(caught[-1].message)
