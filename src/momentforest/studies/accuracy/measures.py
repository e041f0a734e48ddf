"""Each estimator's error on the test rows, and the coverage of its intervals."""

import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd

from momentforest.studies.accuracy.design import TEST_ROWS, forest_for
from momentforest.studies.frame import Rows, Task


def estimate_directly(task: Task, data: pd.DataFrame) -> Rows:
    train, test = data.iloc[:-TEST_ROWS], data.iloc[-TEST_ROWS:]
    truth = test["effect"].to_numpy()
    if task.estimator == "econml":
        return _econml(task, train, test)
    fit = forest_for(task, data).fit(train)
    if task.study == "constant_effect":
        average = fit.average().tidy().iloc[0]
        return {
            "rejected": float(fit.heterogeneity_test()["p_value"].iloc[0] < 0.05),
            "covered": float(average["lower"] <= truth[0] <= average["upper"]),
            "bias": average["estimate"] - truth[0],
        }
    if "bootstrap" not in task.finish:
        return {"mse": np.mean((fit.predict(test)["w"].to_numpy() - truth) ** 2)}
    table = fit.bootstrap(seed=task.seed, **task.finish["bootstrap"]).tidy(test)
    return _judge(truth, *table[["estimate", "lower", "upper"]].to_numpy().T)


def _judge(truth: np.ndarray, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Rows:
    return {
        "mse": np.mean((estimate - truth) ** 2),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "length": np.mean(upper - lower),
    }


def _econml(task: Task, train: pd.DataFrame, test: pd.DataFrame) -> Rows:
    """It cannot split on a category, so it gets indicators beside the integer code."""
    if find_spec("econml") is None:
        warnings.warn("EconML is not installed, so its rows are empty.", stacklevel=1)
        return {"mse": np.nan}
    from econml.dml import CausalForestDML

    def columns(rows: pd.DataFrame) -> np.ndarray:
        z = rows.filter(like="z")
        return np.c_[pd.get_dummies(z).to_numpy(float), z.select_dtypes("category").to_numpy(float)]

    forest = CausalForestDML(
        discrete_treatment=True, random_state=task.seed % 2**31, n_jobs=1, **task.options
    )
    forest.fit(train["y"].to_numpy(), train["w"].to_numpy(), X=columns(train))
    inference = forest.effect_inference(columns(test))
    return _judge(test["effect"].to_numpy(), inference.point_estimate, *inference.conf_int(0.05))
