"""One draw of a world, and the trees and forests grown on it."""

from dataclasses import replace
from typing import Any

import momentforest as mf
from momentforest.studies.frame import Task
from momentforest.studies.recovery.worlds import WORLDS, World, by_hand


def generate_data(task: Task) -> World:
    world = WORLDS[task.cell["world"]](task.rng(), task.cell["n"])
    doubles = world.data.select_dtypes("float64").columns
    return world._replace(data=world.data.astype(dict.fromkeys(doubles, "float32")))


def specification(task: Task, world: World) -> Any:
    world = by_hand(world) if task.estimator.endswith("by_hand") else world
    build = mf.MomentTree if task.estimator.startswith("tree") else mf.MomentForest
    return build(world.model, world.by, seed=task.seed, n_jobs=task.threads, **task.options)


def grow_structure(task: Task, world: World) -> Any:
    return specification(task, world).grow(world.data, cluster=world.cluster)


def estimate_honest(task: Task, world: World, structure: Any) -> Any:
    """A stored structure has lost a hand-written moment function, so it is given its specification again."""
    return replace(structure, _specification=specification(task, world)).estimate(world.data).without_data()
