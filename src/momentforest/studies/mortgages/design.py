"""Fetter's men, born within 12 quarters of the last birth date that allowed service in Korea."""

from typing import Any

import pandas as pd

import momentforest as mf
from momentforest.studies.frame import Task

BY = ["birth_state", "race"]


def generate_data(task: Task) -> pd.DataFrame:
    from causaldata import mortgages

    men = mortgages.load_pandas().data
    men = men[men["qob_minus_kw"].abs() < task.settings["bandwidth"]].reset_index(drop=True)
    return pd.DataFrame(
        {
            "owner": men["home_ownership"],
            "veteran": men["vet_wwko"],
            "quarter": men["qob_minus_kw"],
            "birth_state": men["bpl"].astype("category"),
            "race": men["nonwhite"].map({0: "white", 1: "nonwhite"}).astype("category"),
        }
    )


def grow_structure(task: Task, data: pd.DataFrame) -> Any:
    model = mf.RDD(
        "owner", "quarter", treatment="veteran", bandwidth=task.settings["bandwidth"], kernel="uniform"
    )
    build = mf.MomentForest if task.estimator == "default" else mf.MomentForest.published
    return build(model, BY, seed=task.seed, n_jobs=task.threads, **task.options).grow(data)


def estimate_honest(task: Task, data: pd.DataFrame, structure: Any) -> Any:
    return structure.estimate(data)
