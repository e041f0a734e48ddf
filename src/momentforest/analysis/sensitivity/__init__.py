"""How far an omitted confounder could move an estimate (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis).

The bias is the covariance of two errors that leaving it out causes: in the outcome's regression, and in the
Riesz weight. So it is at most

    |ρ| √(outcome_share · treatment_share / (1 − treatment_share)) · σν,

where σ² is the residual's mean square and ν² the Riesz weight's. The data give σν; the user gives the rest.
"""

from momentforest.analysis.sensitivity._benchmarks import Benchmarks, benchmark_groups, with_benchmarks
from momentforest.analysis.sensitivity._bounds import UNBOUNDED, Confounder, Sensitivity, bound
from momentforest.analysis.sensitivity._scales import BiasScores

__all__ = [
    "UNBOUNDED",
    "Benchmarks",
    "BiasScores",
    "Confounder",
    "Sensitivity",
    "benchmark_groups",
    "bound",
    "with_benchmarks",
]
