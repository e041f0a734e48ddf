"""The villages, and the sample tree and forests of §5.1."""

import math
from typing import Any

import momentforest as mf
from momentforest.studies.frame import Task
from momentforest.studies.roads.reading import NEEDED, read_villages
from momentforest.studies.roads.villages import simulate_villages

_NEVER_SPLIT = (*NEEDED, "latitude", "longitude", "true_effect")


def generate_data(task: Task) -> dict[str, Any]:
    if task.settings.get("file"):
        villages, notes = read_villages(task.settings)
        return {"villages": villages, "notes": notes}
    return {"villages": simulate_villages(task.rng()), "notes": []}


def grow_structure(task: Task, data: dict[str, Any]) -> Any:
    """None where the file has no column that this estimator splits on."""
    villages = data["villages"]
    by = [name for name in villages if name not in _NEVER_SPLIT]
    if task.estimator == "by_state":
        by = [name for name in by if name == "state"]
    if not by:
        return None
    options = dict(task.options)
    guard = {"min_first_stage_f": options.pop("min_first_stage_f")} if "min_first_stage_f" in options else {}
    model = mf.RDD("outcome", "population", treatment="road", bandwidth=math.inf, kernel="uniform", **guard)
    labels = [name for name in by if name in ("state", "bus_2001")]
    if task.estimator == "tree":
        return mf.MomentTree.published(model, by, labels, seed=task.seed, **options).grow(villages)
    build = mf.MomentForest if task.estimator == "default" else mf.MomentForest.published
    return build(model, by, labels, seed=task.seed, n_jobs=task.threads, **options).grow(villages)


def estimate_honest(task: Task, data: dict[str, Any], structure: Any) -> Any:
    return None if structure is None else structure.estimate(data["villages"])
