"""Exchangeable bootstrap weights and the intervals made from them, for forests and DML alike."""

from momentforest.resampling._schemes import (
    SCHEMES,
    Bayesian,
    Double,
    Efron,
    Gamma,
    Jackknife,
    Multiplier,
    Scheme,
    as_scheme,
)

__all__ = [
    "SCHEMES",
    "Bayesian",
    "Double",
    "Efron",
    "Gamma",
    "Jackknife",
    "Multiplier",
    "Scheme",
    "as_scheme",
]
