"""Statements about groups, targeting, policies and hidden confounding, with their true values."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from momentforest.studies.validity import outcomes
from momentforest.studies.validity.design import World
from momentforest.studies.validity.judging import (
    Statements,
    Verdict,
    against,
    all_held,
    interval,
    judged,
    kept,
)
from momentforest.studies.validity.sampling import COVARIATES

BUDGET = 0.3
N_DRAWS = 400
AGREEMENT = 0.95  # the share of the population that a rule must treat rightly to count as found
SHARE = 0.1  # of outcome and treatment that the supposed confounder explains
_VARIANCES: dict[Any, Any] = {
    outcomes.treated: outcomes.treated_variance,
    outcomes.binary: outcomes.binary_variance,
}


def of_groups(world: World) -> Statements:
    """Under an effect that varies."""
    gap = world.truth("minority") - world.truth("majority")
    groups = cache(lambda fit: fit.average("minority"))
    statements: Statements = {
        "group": against(world, "minority", lambda fit: groups(fit).tidy().query("minority == 1")),
        "contrast": lambda fit: interval(judged(world, groups(fit).contrasts(0)), gap),
    }
    if world.model == "treatment" and world.sampling.chance is not None:
        statements["treated group"] = against(
            world,
            "treated minority",
            lambda fit: fit.average("minority", "treated").tidy().query("minority == 1"),
        )
    return statements


def of_constant_effect(world: World, seed: int, priority: str | None = None) -> Statements:
    """Whatever these find is a false claim. Without a `priority`, a forest's own ranking is tested."""
    quarters = cache(lambda fit: fit.average(["minority", "high"]))

    def gain_claimed(fit: Any, **terms: float) -> Verdict:
        lower = fit.policy(COVARIATES, seed=seed, **terms).value.tidy()["lower"].iloc[0]
        return {"right": float(not lower > 0)}  # a gain without an interval is not claimed

    def any_pair_differs(fit: Any) -> Verdict:
        return kept(pd.DataFrame({"p_value": [judged(world, quarters(fit).contrasts())["p_adjusted"].min()]}))

    statements: Statements = {
        "equality test": lambda fit: kept(judged(world, quarters(fit).equality_test())),
        "contrasts test": any_pair_differs,
    }
    if not world.model.startswith("plr"):
        statements["targeting test"] = lambda fit: kept(judged(world, fit.targeting(priority).tidy()))
    if not world.model.startswith(("plr", "sharp")):
        # A cost equal to the effect leaves no effect at all, and every rule as good as any other.
        statements["policy test"] = lambda fit: gain_claimed(fit, cost=world.subject.size)
    if world.model.startswith("irm"):  # the search is slow, and the same for a forest
        statements["budget test"] = lambda fit: gain_claimed(fit, depth=1, budget=BUDGET)
    if world.subject.outcome in _VARIANCES and not world.sampling.modelling:
        statements["bounds"] = lambda fit: _bounds(world, fit.sensitivity(SHARE, SHARE).tidy())
    return statements


def _bounds(world: World, table: pd.DataFrame) -> Verdict:
    effect, bias = world.truth("all"), greatest_bias(world)
    return all_held(table["least_lower"], table["greatest_upper"], effect - bias, effect + bias)


@cache
def greatest_bias(world: World) -> float:
    """σν √(s² / (1 − s)), from the population's residual variance σ² and mean square Riesz weight ν²."""
    rows, variance = world.sampling.population(), _VARIANCES[world.subject.outcome]
    mass, chance, effect = rows["mass"].to_numpy(), world.sampling.chances(rows), world.effect(rows)
    sigma2 = mass @ (chance * variance(rows, effect, 1) + (1 - chance) * variance(rows, effect, 0))
    spread = chance * (1 - chance)
    nu2 = 1 / (mass @ spread) if world.model.startswith("plr") else mass @ (1 / spread)
    return float(np.sqrt(sigma2 * nu2 * SHARE**2 / (1 - SHARE)))


def of_ranking(world: World, seed: int) -> Statements:
    """The rows are ranked by `x`, with which the effect rises."""
    targeting = cache(lambda fit, weighting: fit.targeting("x", weighting))

    def curve(fit: Any) -> Verdict:
        table = targeting(fit, "autoc").curve().query("share < 1")
        return interval(table, true_curve(world, table["share"].to_numpy()))

    return {
        "autoc": lambda fit: interval(targeting(fit, "autoc").tidy(), true_areas(world)["autoc"]),
        "qini": lambda fit: interval(targeting(fit, "qini").tidy(), true_areas(world)["qini"]),
        "curve": curve,
        "autoc bootstrap": lambda fit: interval(
            targeting(fit, "autoc").bootstrap(seed=seed, n_draws=N_DRAWS).tidy(), true_areas(world)["autoc"]
        ),
    }


@cache
def _by_rank(world: World) -> tuple[Any, Any]:
    """From the highest `x` down: the shares at which its values change, and their effects less the mean."""
    rows = world.sampling.population()
    excess = (world.effect(rows) - world.truth("all")) * rows["mass"]
    mass, excess = (each.groupby(-rows["x"]).sum().to_numpy() for each in (rows["mass"], excess))
    return np.r_[0, mass.cumsum()], excess / mass


def true_curve(world: World, shares: Any) -> Any:
    edges, excess = _by_rank(world)
    return np.interp(shares, edges, np.r_[0, (excess * np.diff(edges)).cumsum()]) / shares


def true_areas(world: World) -> dict[str, float]:
    edges, excess = _by_rank(world)
    return {
        "autoc": excess @ np.diff(-xlogy(edges, edges)),
        "qini": excess @ np.diff(edges * (1 - edges) / 2),
    }


def of_planted_rule(world: World, seed: int) -> Statements:
    def found(fit: Any) -> Verdict:
        rows = _population(world)
        agrees = (fit.policy(COVARIATES, seed=seed).predict(rows) == 1) == (world.effect(rows) > 0)
        return {"right": float(rows["mass"] @ agrees >= AGREEMENT)}

    value = cache(lambda fit: fit.policy("minority", depth=1, seed=seed).value)

    def over_treating_nobody(result: Any) -> Verdict:
        """On one binary column every search finds the same rule, so the truth is that rule's gain."""
        rows = _population(world)
        return interval(result.tidy().iloc[[1]], rows["mass"] @ (world.effect(rows) * rows["minority"]))

    return {
        "rule found": found,
        "policy value": lambda fit: over_treating_nobody(value(fit)),
        "value bootstrap": lambda fit: over_treating_nobody(value(fit).bootstrap(seed=seed, n_draws=N_DRAWS)),
    }


@cache
def _population(world: World) -> pd.DataFrame:
    return world.sampling.population()
