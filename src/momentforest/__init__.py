"""Honest forests for any moment model, and the bootstrap for double/debiased machine learning."""

from importlib import import_module
from typing import Any

from momentforest._version import __version__ as __version__

# Names load on first use, so that the command line starts without importing numba or scikit-learn.
_PUBLIC = {
    "data": ["DataWarning", "InputError", "load", "read_table", "save"],
    "moments": ["GMM", "IV", "RDD", "Linear", "Logit", "Poisson", "Probit", "Treatment"],
    "resampling": ["Bayesian", "Double", "Efron", "Gamma", "Jackknife", "Multiplier"],
    "dml": ["DML", "IIVM", "IRM", "PLIV", "PLR", "QTE", "DefaultLearner", "Score"],
    "forest": ["MomentForest", "MomentForestRegressor", "MomentTree"],
    "reporting": ["write_table"],
}
_HOME = {name: package for package, names in _PUBLIC.items() for name in names}
__all__ = sorted([*_HOME, "plot"])


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("momentforest.reporting.plot")
    if name not in _HOME:
        raise AttributeError(f"module 'momentforest' has no attribute {name!r}")
    return getattr(import_module(f"momentforest.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
