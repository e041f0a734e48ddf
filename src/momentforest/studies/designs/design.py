"""A replication is one random design."""

from momentforest.studies.frame import Task


def generate_data(task: Task) -> int:
    """Only the design's seed. It has seven digits, which the audit's records keep and tests do not use."""
    return int(task.rng().integers(10**6, 10**7))
