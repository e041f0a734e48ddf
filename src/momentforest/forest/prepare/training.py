"""What a fit keeps of its data."""

from dataclasses import dataclass

import pandas as pd

from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.forest.engine.rows import Rows
from momentforest.forest.engine.separation import Separation
from momentforest.forest.engine.space import Space
from momentforest.storage.saving import NotStored


class WholeTable:
    """Every column of the rows used, for grouping by. It is never saved."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def __repr__(self) -> str:
        return "the table's other columns"


@dataclass(frozen=True, eq=False)
class Training:
    """What a fit keeps of its data, for out-of-bag predictions, averages and the bootstrap."""

    frame: pd.DataFrame  # the columns of the model and of `by`
    positions: Ints  # of these rows in the table given
    design: Design  # its weights are those of the population that averages refer to
    key: int  # of all that is drawn at random from these rows
    space: Space
    rows: Rows
    kind: str  # of a linear model, else "nonlinear"
    centred: bool  # or there is no baseline to centre on
    precision: Floats | None  # by which the rows' weights were multiplied
    separation: Separation | None
    table: WholeTable | NotStored
