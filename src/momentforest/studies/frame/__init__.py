"""What all studies share: seeds, stages, summaries and the files that they leave."""

from momentforest.studies.frame._logging import logged
from momentforest.studies.frame._summaries import compare, describe, published
from momentforest.studies.frame._task import Rows, Task

__all__ = ["Rows", "Task", "compare", "describe", "logged", "published"]
