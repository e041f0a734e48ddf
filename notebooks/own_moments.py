# %% [markdown]
# # Your own moment function
#
# Demand has a constant elasticity, quantity = exp(level + elasticity × log price) × shock, and firms raise
# prices when the shock is high. Two cost shifters are instruments. No built-in model fits, but the moments
# take three lines. The data are **simulated**: the elasticity is −2 in markets with three or more rivals,
# and −1 elsewhere.

# %%
import numpy as np
import pandas as pd

import momentforest as mf

rng, n = np.random.default_rng(0), 4000
markets = pd.DataFrame({"rivals": rng.integers(6, size=n), "income": rng.lognormal(size=n)})
markets["fuel"], markets["wages"], shock = rng.normal(0, 0.3, (3, n))
markets["log_price"] = markets["fuel"] + 0.5 * markets["wages"] + 0.5 * shock
markets["quantity"] = np.exp(1 + np.where(markets["rivals"] >= 3, -2, -1) * markets["log_price"] + shock)


# %%
def moments(theta, data):
    """One row per market and one column per instrument; each column has mean zero at the truth."""
    level, elasticity = theta
    error = data["quantity"] * np.exp(-level - elasticity * data["log_price"]) - 1
    return np.column_stack([error, error * data["fuel"], error * data["wages"]])


model = mf.GMM(moments, start={"level": 0.0, "elasticity": -1.0}, targets=["elasticity"])
model.fit(markets)

# %% [markdown]
# The same object goes into a tree. There are more moments than parameters, so each leaf has a J statistic,
# and is marked `null` if no single elasticity fits it.

# %%
tree = mf.MomentTree(model, by=["rivals", "income"], seed=0).fit(markets)
tree.leaves()

# %% [markdown]
# Functions of the parameters come with their uncertainty: here the Lerner index.

# %%
tree.derive(lerner=lambda theta: -1 / theta["elasticity"]).leaves()[["rule", "estimate", "lower", "upper"]]

# %%
fit = mf.MomentForest(model, by=["rivals", "income"], seed=0).fit(markets)
mf.plot.averages(fit.average(by="rivals"))
