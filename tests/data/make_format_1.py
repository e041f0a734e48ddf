"""Write format-1.mf, and beside it the values that its contents gave when it was written.

The pair stands for the files that users hold. Once a version is released it must not be written again: add
a new pair for a new format, and keep this one loading.

    ./run python tests/data/make_format_1.py
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import momentforest as mf

FILE = Path(__file__).with_name("format-1.mf")
NEW = pd.DataFrame({"age": [25.0, 55.0, np.nan], "region": ["north", "south", "north"]})


def mean_gap(theta, data):
    return (data["y"].to_numpy() - theta[0])[:, None]


def contents():
    rng, n = np.random.default_rng(1), 160
    data = pd.DataFrame(
        {
            "w": rng.integers(2, size=n),
            "age": rng.integers(20, 60, n),
            "region": rng.choice(["north", "south"], n),
        }
    )
    effect = 3 * (data["region"] == "north") + data["age"] / 10
    data["y"] = (effect * data["w"] + 0.3 * rng.normal(size=n)).round(2)
    model, by = mf.Treatment("y", "w"), ["age", "region"]
    structure = mf.MomentForest(model, by, n_trees=6, n_jobs=1).grow(data)
    leaves = structure.estimate(data)
    forest = leaves.aggregate()
    dml = mf.DML(mf.IRM("y", "w", by), n_folds=2, n_jobs=1).fit(data)
    return {
        "data": data,
        "structure": structure,
        "leaves": leaves,
        "forest": forest,
        "forest_bootstrap": forest.bootstrap(n_draws=3, n_trees=2),
        "tree": mf.MomentTree(model, by, min_leaf=5, max_depth=2, tune=False).fit(data),
        "gmm": mf.MomentForest.published(
            mf.GMM(mean_gap, {"mean": 0.0}), by, n_trees=2, max_depth=2, n_jobs=1
        ).fit(data),
        "dml": dml,
        "dml_bootstrap": dml.bootstrap("gamma", n_draws=99),
    }


def values(stored):
    """Numbers that follow from the stored objects alone, with nothing fitted again."""
    interval = ["estimate", "se", "lower", "upper"]
    tables = {
        "data": stored["data"][["y", "age"]].sum(),
        "structure": stored["structure"].n_leaves,
        "leaves": stored["leaves"].aggregate("mean").predict(NEW),
        "forest": stored["forest"].predict(NEW),
        "pooled": stored["forest"].pooled.tidy()[interval],
        "forest_bootstrap": stored["forest_bootstrap"].tidy(NEW)[interval],
        "tree": stored["tree"].leaves()[interval],
        "gmm": stored["gmm"].predict(NEW),
        "dml": stored["dml"].tidy()[interval],
        "dml_bootstrap": stored["dml_bootstrap"].tidy()[interval],
    }
    return {name: np.ravel(table).tolist() for name, table in tables.items()}


if __name__ == "__main__":
    fitted = contents()
    mf.save(fitted, FILE)
    FILE.with_suffix(".json").write_text(json.dumps(values(fitted), indent=1) + "\n")
