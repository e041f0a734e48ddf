"""The forests' returns to schooling."""

import pandas as pd
from matplotlib.figure import Figure

from momentforest.studies.applied.plots import draw_forests


def schooling_returns(effects: pd.DataFrame, forests: pd.DataFrame) -> Figure:
    titles = {"linear": "Linear forest", "iv": "IV forest"}
    return draw_forests(effects, forests, titles, "Return per year (log wage)")
