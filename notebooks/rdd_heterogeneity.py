# %% [markdown]
# # Heterogeneity in a regression discontinuity
#
# The data are **simulated**, so that the answer is known. Students who score at least 50 are offered a
# scholarship, and most take it. It adds 8 points for first-generation students who live far from a
# campus, and 2 for the others.

# %%
import numpy as np
import pandas as pd

import momentforest as mf

rng, n = np.random.default_rng(0), 12_000
students = pd.DataFrame(
    {
        "score": rng.uniform(20, 80, n),
        "first_generation": rng.random(n) < 0.4,
        "distance": rng.exponential(30, n).round(),
        "region": rng.choice(["north", "south", "east", "west"], n),
    }
)
motivation = rng.normal(size=n)  # raises both take-up and the outcome
students["scholarship"] = 1 * (2.5 * (students["score"] >= 50) + motivation > 1.3)
effect = np.where(students["first_generation"] & (students["distance"] > 20), 8, 2)
baseline = 0.3 * students["score"] + 2 * motivation + rng.normal(0, 4, n)
students["outcome"] = baseline + effect * students["scholarship"]

# %% [markdown]
# The pooled fuzzy design chooses its bandwidth from the data, and reports its first stage.

# %%
model = mf.RDD("outcome", running="score", cutoff=50, treatment="scholarship")
model.fit(students)

# %% [markdown]
# A single honest tree is the easiest to read. Each leaf is the same design, estimated on rows that played
# no part in choosing the leaves. The outcome is linear in the score here, so a wide window is safe.

# %%
model = mf.RDD("outcome", running="score", cutoff=50, treatment="scholarship", bandwidth=30)
by = ["first_generation", "distance", "region"]
tree = mf.MomentTree(model, by, seed=0).fit(students)
tree.leaves()

# %%
tree.plot()

# %% [markdown]
# The forest gives each student an interval. It describes compliers at the cutoff who resemble that student.

# %%
fit = mf.MomentForest(model, by, seed=0).fit(students)
new = pd.DataFrame({"first_generation": [True, True, False], "distance": [60, 5, 60], "region": "west"})
fit.bootstrap(seed=1).tidy(new).assign(truth=[8, 2, 2])

# %%
mf.plot.partial_dependence(fit.partial_dependence("distance"), "Distance")
