"""The first two stages: draw a sample, then cross-fit it once for all bootstrap schemes."""

from momentforest.inference.solution import Solution
from momentforest.studies.bootstrap.fitting import fit_variants
from momentforest.studies.bootstrap.worlds import Draw, draw
from momentforest.studies.frame import Task


def generate_data(task: Task) -> dict[str, Draw]:
    if task.cell["design"] == "weights":  # Proposition 3.1 concerns the weights alone
        return {}
    return draw(task.cell["design"], task.cell["n"], task.rng())


def cross_fit(task: Task, data: dict[str, Draw]) -> dict[str, dict[str, Solution]]:
    """For each score, each variant's solution."""
    scores = task.options.get("scores", data)
    return {score: fit_variants(data[score], score, task.options, task.seed) for score in scores}
