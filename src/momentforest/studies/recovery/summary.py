"""Each world's errors, and the hand-written logit against the built-in one on the same draws."""

from typing import Any

import pandas as pd

from momentforest.studies.frame import describe


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    table = describe(
        results, ["world", "n", "estimator"], ["rmse", "decoy_shift", "leaves", "purity", "coverage"]
    )
    draw = ["world", "n", "estimator", "replication"]
    by_hand = results[results["estimator"].str.endswith("_by_hand")]
    by_hand = by_hand.assign(estimator=by_hand["estimator"].str.removesuffix("_by_hand"))
    paired = by_hand.join(results.set_index(draw)["rmse"].rename("built_in"), on=draw)
    paired = paired.assign(by_hand=paired["rmse"], excess=paired["rmse"] - paired["built_in"])
    paired = describe(paired, ["estimator"], ["built_in", "by_hand", "excess"])
    tables = {"recovery": table, "recovery_by_hand": paired}
    return {name: each.loc[:, ~each.columns.str.endswith("_sd")] for name, each in tables.items()}
