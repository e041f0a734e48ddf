"""A simulated trial with known effects, shared by the forest's tests."""

import numpy as np
import pandas as pd

import momentforest as mf

BY = ["a", "b", "g"]
MODEL = mf.Treatment("y", "w")


def trial(n=600, seed=0, size=2.0, confounded=False):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"a": rng.random(n), "b": rng.random(n), "g": rng.choice(["p", "q", "r"], n)})
    df["w"] = (rng.random(n) < (0.2 + 0.6 * df["b"] if confounded else 0.5)).astype(int)
    df["tau"] = 1 + size * ((df["a"] > 0.5) + 0.5 * (df["g"] == "q"))
    df["y"] = df["tau"] * df["w"] + 6 * confounded * df["b"] + rng.normal(size=n)
    return df


def forest(model=MODEL, by=BY, **options):
    return mf.MomentForest(model, by, **({"n_trees": 30, "n_jobs": 1} | options))


def plain_forest(model=MODEL, by=BY, **options):
    """Without the centring and tuning through which every row reaches every tree."""
    return forest(model, by, **({"center": False, "tune": False} | options))


def error(fit, df):
    return float(np.mean((fit.predict(df).iloc[:, 0] - df["tau"]) ** 2))
