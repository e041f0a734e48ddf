"""Where lost outcomes, quantiles, comparisons and the paper's table meet. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")


@pytest.fixture(scope="module")
def df():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.normal(size=400), "w": rng.integers(2, size=400)})
    df["y"] = 5 + df["w"] + df["x"] + rng.normal(size=400)
    return df.assign(seen=df["y"].where((df["w"] == 1) | (df["x"] > 0)), event=1)


def rows(*results, **options):
    return mf.results_table(list(results), **options).set_index("")


@pytest.mark.parametrize("model", [mf.Treatment("seen", "w", lost="adjust"), mf.Quantile("seen", "w")])
def test_loss_that_nothing_adjusts_for_has_a_caution(df, model):
    assert [each.kind for each in model.fit(df).cautions] == ["attrition"]


def test_the_seen_rows_give_no_control_mean_for_an_adjusted_fit(df):
    fit = mf.Treatment("seen", "w", ["x"], lost="adjust").fit(df)
    assert "Control mean" not in rows(fit).index
    assert rows(fit.attrition()).index[0] == "w"


def test_the_table_says_what_of_the_outcome_is_compared(df):
    survival = mf.Survival("y", "event", "w", horizon=6, scale="probability")
    fits = (
        model.fit(df) for model in (mf.Quantile("y", "w", quantile=0.1), survival, mf.Treatment("y", "w"))
    )
    assert rows(*fits).loc["Outcome"].tolist() == ["y, 0.1 quantile", "y, chance beyond 6", "y"]


def test_comparisons_name_their_outcome_and_size(df):
    learners = {"outcome": LinearRegression(), "treatment": LogisticRegression()}
    fit = mf.DML(mf.IRM("y", "w", ["x"]), learners).fit(df)
    table = rows(fit.compare(1, 0), fit.compare(1, 0, "ratio").bootstrap(n_draws=200), adjust="stepdown")
    assert table.loc[["Outcome", "N"]].to_numpy().tolist() == [["y", "y"], ["400", "400"]]
