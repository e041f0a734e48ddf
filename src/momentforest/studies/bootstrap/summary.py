"""Coverage with the cause of every miss, and the distances and rates that the theory predicts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from momentforest.studies.bootstrap.measures import SHARES
from momentforest.studies.frame import describe

CELL = ["design", "score", "n", "learner", "variant"]
TARGET = (0.93, 0.97)
#: The order of a_n √n = E max W. Proposition 3.1 leaves the lognormal's to its tail, whose maximum is known.
RATES: dict[str, Callable[[float], Any]] = {
    "efron": lambda n: np.log(n) / np.log(np.log(n)),
    "bayesian": np.log,
    "gamma": np.log,
    "double": np.log,
    "jackknife": np.ones_like,
    "lognormal": lambda n: np.exp(0.5 * np.sqrt(2 * np.log(n))),
}


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    if "coverage" in results:
        timed = results["estimator"] == "cost"
        return _coverage(results[~timed]) | {"dml_cost": _cost(results[timed])}
    by_estimator = dict(list(results.groupby("estimator")))
    return {
        "dml_laws": _laws(by_estimator["bootstrap"], by_estimator["sampling_law"], settings["n_draws"]),
        "dml_weights": _weights(by_estimator["weights"]),
    }


def _coverage(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    errors = describe(results, CELL, ["estimation_error", "se"])
    errors = errors.assign(
        bias_over_sd=errors["estimation_error"] / errors["estimation_error_sd"],
        se_over_sd=errors["se"] / errors["estimation_error_sd"],
    )
    errors["bias_over_sd_mcse"] = np.sqrt((1 + errors["bias_over_sd"] ** 2 / 2) / errors["replications"])
    table = describe(results, [*CELL, "scheme", "interval"], ["coverage", "length", "unidentified"])
    # Judged by the error that a true coverage of 95% would have: a cell's own is zero if it never misses.
    slack = 2 * np.sqrt(0.95 * 0.05 / table["replications"])
    table["on_target"] = table["coverage"].between(TARGET[0] - slack, TARGET[1] + slack)
    table["cause"] = _causes(table.merge(errors[[*CELL, "bias_over_sd", "se_over_sd"]], on=CELL, how="left"))
    return {
        "dml_coverage": table.drop(
            columns=["coverage_sd", "length_sd", "unidentified_sd", "unidentified_mcse"]
        ),
        "dml_errors": errors.drop(columns="se_sd").rename(
            columns={
                "estimation_error": "bias",
                "estimation_error_mcse": "bias_mcse",
                "estimation_error_sd": "sd",
            }
        ),
    }


def _causes(table: pd.DataFrame) -> np.ndarray:
    """The first that applies. A bias of 0.42 sd, or a standard error 8% short, alone costs two points."""
    low = table["coverage"] < TARGET[0]
    causes = {
        "": table["on_target"],
        "c omitted": table["variant"] == "c_omitted",
        "bias": low & (table["bias_over_sd"].abs() > 0.42),
        "standard error too small": low & (table["se_over_sd"] < 0.92),
        "standard error too large": ~low & (table["se_over_sd"] > 1.08),
    }
    return np.select(list(causes.values()), list(causes), "bootstrap law unlike the sampling law")


def _cost(results: pd.DataFrame) -> pd.DataFrame:
    seconds = results[~results["failed"]].groupby(["learner", "n"], sort=False)[
        ["held_seconds", "refitted_seconds"]
    ]
    return seconds.median().eval("ratio = refitted_seconds / held_seconds").reset_index()


def kolmogorov(quantiles: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """The largest gap between a sample's law and each law given by a row of quantiles at `SHARES`."""
    return np.abs(np.searchsorted(np.sort(sample), quantiles, side="right") / len(sample) - SHARES).max(
        axis=1
    )


def _laws(bootstraps: pd.DataFrame, samples: pd.DataFrame, n_draws: int) -> pd.DataFrame:
    """The Monte Carlo error counts the replications and, by a jackknife, the estimated sampling law."""
    parts, extra = [], []
    for n, rows in bootstraps.groupby("n"):
        law = samples.loc[samples["n"] == n, "estimation_error"].dropna().to_numpy()
        quantiles = rows[[f"q{position}" for position in range(len(SHARES))]].to_numpy()
        for name, scaled in (
            ("distance", quantiles),
            ("distance_without_c", quantiles * rows[["c"]].to_numpy()),
        ):
            rows = rows.assign(**{name: kolmogorov(scaled, law)})
            blocks = np.arange(len(law)) % min(10, len(law))
            left_out = pd.DataFrame(
                {block: kolmogorov(scaled, law[blocks != block]) for block in set(blocks)}
            )
            means = left_out.groupby(rows["scheme"].to_numpy()).mean()
            variance = means.var(axis=1, ddof=0) * (means.shape[1] - 1)
            extra += [(n, scheme, name, value) for scheme, value in variance.items()]
        parts.append(rows.assign(floor=_floor(n_draws, len(law)), n_samples=len(law)))
    measures = ["distance", "distance_without_c", "remainder", "bootstrap_remainder", "floor", "n_samples"]
    table = describe(pd.concat(parts), ["n", "scheme"], measures).set_index(["n", "scheme"])
    for n, scheme, name, variance in extra:
        table.loc[(n, scheme), f"{name}_mcse"] = np.sqrt(
            table.loc[(n, scheme), f"{name}_mcse"] ** 2 + variance
        )
    unused = [*table.filter(regex="_sd$"), "floor_mcse", "n_samples_mcse"]
    return table.drop(columns=unused).reset_index()


def _floor(n_draws: int, n_samples: int) -> float:
    """The mean distance that simulation noise alone gives, when the two laws are the same."""
    rng = np.random.default_rng(0)
    quantiles = np.quantile(rng.random((400, 1, n_draws)), SHARES, axis=2).transpose(1, 2, 0)
    return float(np.mean([kolmogorov(each, rng.random(n_samples)) for each in quantiles]))


def _weights(results: pd.DataFrame) -> pd.DataFrame:
    table = describe(results, ["scheme", "n"], ["a_n", "c2", "c2_stated"])
    table["rate"] = [
        float(RATES[name](float(n))) / np.sqrt(n) for name, n in zip(table["scheme"], table["n"], strict=True)
    ]
    table["a_n_over_rate"], table["a_n_over_rate_mcse"] = (
        table["a_n"] / table["rate"],
        table["a_n_mcse"] / table["rate"],
    )
    return table.drop(columns=[*table.filter(regex="_sd$"), "c2_stated_mcse"])
