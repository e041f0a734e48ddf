"""Honest forests for any moment model, and the bootstrap for double/debiased machine learning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from momentforest._catalog import MODELS, SCORES
from momentforest._version import __version__ as __version__

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from momentforest.analysis.policy import policy_tree as policy_tree
    from momentforest.data import DataWarning as DataWarning
    from momentforest.data import InputError as InputError
    from momentforest.data import load as load
    from momentforest.data import read_table as read_table
    from momentforest.data import save as save
    from momentforest.dml import DML as DML
    from momentforest.dml import IIVM as IIVM
    from momentforest.dml import IRM as IRM
    from momentforest.dml import PLIV as PLIV
    from momentforest.dml import PLR as PLR
    from momentforest.dml import QTE as QTE
    from momentforest.dml import DefaultLearner as DefaultLearner
    from momentforest.dml import Score as Score
    from momentforest.forest import MomentForest as MomentForest
    from momentforest.forest import MomentForestRegressor as MomentForestRegressor
    from momentforest.forest import MomentTree as MomentTree
    from momentforest.moments import GMM as GMM
    from momentforest.moments import IV as IV
    from momentforest.moments import RDD as RDD
    from momentforest.moments import DiD as DiD
    from momentforest.moments import Linear as Linear
    from momentforest.moments import Logit as Logit
    from momentforest.moments import Poisson as Poisson
    from momentforest.moments import Probit as Probit
    from momentforest.moments import Quantile as Quantile
    from momentforest.moments import RDDChecks as RDDChecks
    from momentforest.moments import Survival as Survival
    from momentforest.moments import Treatment as Treatment
    from momentforest.reporting import plot as plot
    from momentforest.reporting import write_table as write_table
    from momentforest.reporting.results import results_table as results_table
    from momentforest.resampling import Bayesian as Bayesian
    from momentforest.resampling import Double as Double
    from momentforest.resampling import Efron as Efron
    from momentforest.resampling import Gamma as Gamma
    from momentforest.resampling import Jackknife as Jackknife
    from momentforest.resampling import Multiplier as Multiplier

# Names load on first use, so that the command line starts without importing numba or scikit-learn.
_PUBLIC = {
    "data": ["DataWarning", "InputError", "load", "read_table", "save"],
    "moments": ["GMM", "RDDChecks"],
    "resampling": ["Bayesian", "Double", "Efron", "Gamma", "Jackknife", "Multiplier"],
    "analysis.policy": ["policy_tree"],
    "dml": ["DML", "DefaultLearner", "Score"],
    "forest": ["MomentForest", "MomentForestRegressor", "MomentTree"],
    "reporting": ["write_table"],
    "reporting.results": ["results_table"],
}
_HOME = {name: package for package, names in _PUBLIC.items() for name in names} | {
    entry.class_name: entry.module for entry in (MODELS | SCORES).values()
}
__all__ = sorted([*_HOME, "plot"])


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("momentforest.reporting.plot")
    if name not in _HOME:
        raise AttributeError(f"module 'momentforest' has no attribute {name!r}")
    return getattr(import_module(f"momentforest.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
