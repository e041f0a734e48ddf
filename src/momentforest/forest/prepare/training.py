"""What a fit keeps of its data."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.data.follow_up import FollowUp
from momentforest.data.row_table import WholeTable
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.regressions import Regressions
from momentforest.forest.engine.rows import Rows
from momentforest.forest.engine.separation import Separation
from momentforest.forest.engine.space import Space
from momentforest.forest.prepare.adjusters import Adjusters
from momentforest.moments.equations import Controls
from momentforest.storage.saving import NotStored


@dataclass(frozen=True, eq=False)
class Absorbed:
    """Fixed effects that tie rows together, so that a row's residual depends on other rows' parameters."""

    controls: Controls
    targets: Floats  # before anything was taken out of them
    theta: Floats | None  # the guess at which the outcomes were centred, if they were
    outcomes: Floats | None = None  # as they were given


class Linearised(NamedTuple):
    """A logit, probit or Poisson model's rows before they were centred."""

    working: Floats  # the outcome of the last linearisation
    targets: Floats
    exposure: Floats  # of mean one; all ones in a model without


@dataclass(frozen=True, eq=False)
class Training:
    """What a fit keeps of its data, for out-of-bag predictions, averages and the bootstrap."""

    frame: pd.DataFrame  # the columns of the model and of `by`
    positions: Ints  # of these rows in the table given; a row with a frequency is repeated
    design: Design  # its weights are those of the population that averages refer to
    key: int  # of all that is drawn at random from these rows
    space: Space
    rows: Rows  # without noise weights
    kind: str  # of a linear model, else "nonlinear"
    centred: bool  # or there is no baseline to centre on
    precision: Floats | None  # the noise weights
    separation: Separation | None
    table: WholeTable | NotStored
    absorbed: Absorbed | None = None
    outcome: Floats | None = None  # of a logit, probit or Poisson model; a Treatment's, (rows, outcomes)
    unequal: bool = False  # whether the rows have unequal sampling weights
    cautions: tuple[str, ...] = ()  # that go with every average
    joint: Regressions | None = None  # the baseline and θ as centring found them, under the noise weights
    adjusters: Adjusters | None = None
    linearised: Linearised | None = None
    follow_up: FollowUp | None = None

    def engine(self, options: Options, n_jobs: int, noise_power: float = 1.0) -> Engine:
        """For growing trees on these rows, under this power of the noise weights."""
        rows = self.rows if self.precision is None else self.rows.weighted(self.precision**noise_power)
        return Engine(rows, self.space, options, self.key, n_jobs, self.separation, self.unequal, self.joint)
