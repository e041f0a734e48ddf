"""Fit small forests, which compiles the kernels that the studies call."""

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.frame import logged

with logged(snakemake.log[0]):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["y", "x", "z"])
    data = data.assign(w=rng.integers(2, size=400), group=rng.integers(4, size=400))
    for model in (mf.Treatment("y", "w"), mf.RDD("y", running="x", cutoff=0.0, bandwidth=3.0)):
        for build in (mf.MomentForest, mf.MomentForest.published):
            build(model, by=["z", "group"], categorical=["group"], n_trees=8, n_jobs=1).fit(data).predict(
                data
            )
