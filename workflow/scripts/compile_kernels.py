"""Fit and bootstrap a small forest, which compiles the kernels that the studies call."""

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.frame import logged

with logged(snakemake.log[0]):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=400), "w": rng.integers(2, size=400), "z": rng.random(400)})
    forest = mf.MomentForest(mf.Treatment("y", "w"), by=["z"], n_trees=8, n_jobs=1)
    forest.fit(data).bootstrap(n_draws=2, n_trees=2).tidy(data)
