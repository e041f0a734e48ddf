"""What a seed draws. An option is withheld only where it has no meaning, or leaves the mean unidentified."""

import zlib
from collections.abc import Callable

import numpy as np

from momentforest.studies.designs.models import MODELS, Model

Features = dict[str, str]
TYPES = ["text", "category", "bool", "0/1", "listed"]


def model_of(f: Features) -> Model:
    return MODELS[f["model"]]


def is_linear(f: Features) -> bool:
    return model_of(f).link == "identity"


def has_short_blocks(f: Features) -> bool:
    return f["blocks"] in ("pairs", "small")


def has_strata(f: Features) -> bool:
    """Large blocks are the same in every sample, unless they are the clusters. Other blocks are sampled."""
    return f["blocks"] == "large" and f["clusters"] != "blocks"


def _clusters(f: Features) -> list[str]:
    if f["level"] == "cluster":
        return ["one", "one", "two"] + ["blocks"] * has_short_blocks(f)
    return ["none"] * 3 + ["one", "two"] + ["blocks"] * 2 * (f["blocks"] != "none")


def _assignment(f: Features) -> list[str]:
    blocked = model_of(f).arms > 0 and f["blocks"] != "none"
    known = model_of(f).takes_propensity
    return ["randomised", "confounded", "confounded"] + ["known"] * 2 * known + ["blocked"] * 3 * blocked


def _confounding(f: Features) -> list[str]:
    if f["assignment"] == "blocked":
        return ["none" if f["blocks"] == "pairs" else "block"]
    if f["assignment"] == "randomised":
        return ["none"]
    return (
        ["by", "control"]
        + ["block"] * 2 * (f["blocks"] != "none")
        + ["hidden"] * (f["assignment"] == "known")
    )


def _effect(f: Features) -> list[str]:
    # A short block with one arm only says nothing of its own effect, and here such blocks are not typical.
    selected = (f["assignment"], f["confounding"]) == ("confounded", "block")
    selected &= model_of(f).arms > 0 or f["blocks"] == "pairs"
    lost = has_short_blocks(f) and (selected or not is_linear(f))
    return ["none", "by", "group", "control", "hidden"] + ["block"] * 2 * (f["blocks"] != "none" and not lost)


def _block_as(f: Features) -> list[str]:
    if f["blocks"] == "none":
        return ["none"]
    return ["fixed_effects", "fixed_effects", "control", "by"] if is_linear(f) else ["by"]


def _block_type(f: Features) -> list[str]:
    # Numbers among the controls are quantities.
    return (
        ["none"]
        if f["blocks"] == "none"
        else ["text", "category"] + ["listed"] * (f["block_as"] != "control")
    )


def _control_type(f: Features) -> list[str]:
    return TYPES[:4] + ["none"] * 4 * ("control" not in (f["effect"], f["confounding"]))


def _outcome(f: Features) -> list[str]:
    if not is_linear(f):
        return ["binary" if model_of(f).link == "logit" else "count"]
    return ["normal", "skewed", "heavy", "heteroskedastic"] + ["binary"] * (model_of(f).arms > 0)


def _score(f: Features) -> list[str]:
    """DML is the slowest fit, so a design has one. It is given the known propensities of two arms only."""
    model = model_of(f)
    if not is_linear(f) or (model.arms > 2 and f["assignment"] == "known"):
        return ["none"]
    averaging = (
        ["IIVM"] if model.instrumented else ["IRM", "IRM", "IRM treated"][: {2: 3, 3: 2}.get(model.arms, 0)]
    )
    return averaging + ["PLIV" if model.instrumented else "PLR"] * 2 * (f["effect"] == "none") or ["none"]


def _observed(f: Features) -> list[str]:
    if not model_of(f).takes_propensity:
        return ["whole"]
    return (
        ["whole"] * 4
        + ["lost"]
        + ["censored: probability", "censored: time"] * 2 * (f["outcome"] == "binary")
    )


def _quantile(f: Features) -> list[str]:
    """Only where the treatment shifts the outcome's whole law, given the columns that the fit sees."""
    shifts = f["outcome"] in ("normal", "skewed", "heavy") and f["effect"] in (
        "none",
        "by",
        "group",
        "control",
    )
    offered = f["model"] in ("two arms", "three arms", "dose") and f["blocks"] == "none"
    plain = (f["frequencies"], f["observed"], f["response"]) == ("no", "whole", "straight")
    return ["none"] * 2 + ["0.25", "0.75"] * (shifts and offered and plain and f["assignment"] != "known")


#: Each feature's options, given those above it. One that is listed twice is twice as likely.
FEATURES: dict[str, Callable[[Features], list[str]]] = {
    "model": lambda f: [name for name, model in MODELS.items() for _ in range(model.odds)],
    "rows": lambda f: ["3000", "4000", "5000"],
    "level": lambda f: ["row", "row", "row", "cluster"],
    "blocks": lambda f: ["none", "none", "pairs", "small", "large"],
    "second_factor": lambda f: ["no", "no"] + ["yes"] * (f["blocks"] != "none"),
    "block_as": _block_as,
    "clusters": _clusters,
    "assignment": _assignment,
    "confounding": _confounding,
    "effect": _effect,
    "score": _score,
    "weights": lambda f: ["none", "none", "unrelated", "related"],
    "frequencies": lambda f: ["no"] * 5 + ["yes"],
    "outcome": _outcome,
    "irrelevant": lambda f: ["none", "none", "number", "text"],
    "group_type": lambda f: TYPES,
    "control_type": _control_type,
    "block_type": _block_type,
    "treatment_type": lambda f: {0: ["number"], 2: TYPES[:4], 3: ["text", "category", "listed"]}[
        model_of(f).arms
    ],
    "names": lambda f: ["plain", "awkward", "common words"],
    "order": lambda f: ["sorted", "shuffled"],
    "observed": _observed,
    "response": lambda f: ["straight"] * 2 + ["curved"] * (f["model"] == "dose"),
    "quantile": _quantile,
}


def stream(seed: int, name: str) -> np.random.Generator:
    """Each feature has its own stream, so that a new one leaves the others' draws as they were."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def draw_features(seed: int, **fixed: str) -> Features:
    """`fixed` overrides some draws; the later features adapt to it, and the earlier ones do not."""
    if unknown := fixed.keys() - FEATURES.keys():
        raise ValueError(f"{sorted(unknown)} are not among the features {list(FEATURES)}.")
    f: Features = {}
    for name, offer in FEATURES.items():
        options = offer(f)
        f[name] = fixed.get(name, options[stream(seed, name).integers(len(options))])
        if f[name] not in options:
            raise ValueError(f"After {f}, {name} must be one of {sorted(set(options))}.")
    return f
