# %% [markdown]
# # A trial, from the file to its tables
#
# Thornton (2008) tested adults in rural Malawi for HIV, and gave them vouchers of random value for collecting
# the result. `any` says who got a voucher, `tinc` its value in dollars, and `got` who came.

# %%
from causaldata import thornton_hiv

import momentforest as mf

df = thornton_hiv.load_pandas().data.dropna(subset=["any", "villnum"])
df["voucher"] = df["any"].map({0: "no", 1: "yes"})
model = mf.Treatment("got", "voucher")
plain = model.fit(df, cluster="villnum")

# %% [markdown]
# ## Who was lost
#
# The arms lack the outcome unequally. Lee's bounds allow any reason for that.

# %%
print(plain.attrition().tidy().round(3))
print(plain.attrition().bounds().round(3))

# %% [markdown]
# ## Levels and their ratio
#
# The forest adjusts for age and distance, and for the loss that those explain.

# %%
by = ["age", "distvct"]
forest = mf.MomentForest(mf.Treatment("got", "voucher", lost="adjust"), by, n_trees=50)
fit = forest.fit(df, cluster="villnum")
print(fit.levels().tidy().round(3))
print(fit.compare("yes", "no", scale="ratio").tidy()[["term", "estimate", "lower", "upper"]].round(2))

# %% [markdown]
# ## The size of the voucher
#
# One slope would hide that the first cents do most of the work.

# %%
doses = mf.MomentForest(mf.Treatment("got", "tinc"), by, n_trees=50).fit(df, cluster="villnum")
curve = doses.dose_response()
mf.plot.dose_response(curve)

# %% [markdown]
# ## The table
#
# `mf.write_table(table, "table.tex")` writes it for a paper.

# %%
table = mf.results_table({"Plain": plain, "Adjusted": fit}, labels={"got": "Collected the result"})
table
