"""Moment models: what is estimated in each leaf, or once for all rows."""

from momentforest.moments._glm import Logit, Poisson, Probit
from momentforest.moments._gmm import GMM
from momentforest.moments._iv import IV
from momentforest.moments._linear import Linear
from momentforest.moments._quantile import Quantile
from momentforest.moments._rdd import RDD
from momentforest.moments._rdd_checks import RDDChecks
from momentforest.moments._survival import Survival
from momentforest.moments._treatment import Treatment
from momentforest.moments.did.model import DiD
from momentforest.moments.lost.attrition import Attrition
from momentforest.moments.lost.curves import SurvivalCurves
from momentforest.moments.model import Model
from momentforest.moments.pooled import PooledFit

__all__ = [
    "GMM",
    "IV",
    "RDD",
    "Attrition",
    "DiD",
    "Linear",
    "Logit",
    "Model",
    "Poisson",
    "PooledFit",
    "Probit",
    "Quantile",
    "RDDChecks",
    "Survival",
    "SurvivalCurves",
    "Treatment",
]
