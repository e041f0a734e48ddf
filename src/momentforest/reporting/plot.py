"""Figures of results, as ``momentforest.plot``. Each function returns a matplotlib `Figure`.

A figure shows itself in a notebook. Write it with its own ``savefig``, or with `save`, which gives the same
bytes every time.
"""

from momentforest.reporting._event_plot import plot_event_study as event_study
from momentforest.reporting._group_plots import plot_contrasts as contrasts
from momentforest.reporting._group_plots import plot_profile as profile
from momentforest.reporting._group_plots import plot_targeting as targeting
from momentforest.reporting._level_plots import plot_comparison as compare
from momentforest.reporting._level_plots import plot_dose_response as dose_response
from momentforest.reporting._level_plots import plot_levels as levels
from momentforest.reporting._plots import plot_averages as averages
from momentforest.reporting._plots import plot_bootstrap as bootstrap
from momentforest.reporting._plots import plot_calibration as calibration
from momentforest.reporting._plots import plot_effects as effects
from momentforest.reporting._plots import plot_estimates as estimates
from momentforest.reporting._plots import plot_heterogeneity as heterogeneity
from momentforest.reporting._plots import plot_importance as importance
from momentforest.reporting._plots import plot_partial_dependence as partial_dependence
from momentforest.reporting._plots import plot_projection as projection
from momentforest.reporting._plots import plot_targeting_curve as targeting_curve
from momentforest.reporting._rdd_plots import plot_bandwidths as bandwidths
from momentforest.reporting._rdd_plots import plot_density as density
from momentforest.reporting._rdd_plots import plot_discontinuity as discontinuity
from momentforest.reporting._sensitivity_plot import plot_sensitivity as sensitivity
from momentforest.reporting._survival_plot import plot_survival_curves as survival_curves
from momentforest.reporting.policy_plot import plot_policy as policy
from momentforest.reporting.style import save_figure as save
from momentforest.reporting.tree_plot import plot_tree as tree

__all__ = [
    "averages",
    "bandwidths",
    "bootstrap",
    "calibration",
    "compare",
    "contrasts",
    "density",
    "discontinuity",
    "dose_response",
    "effects",
    "estimates",
    "event_study",
    "heterogeneity",
    "importance",
    "levels",
    "partial_dependence",
    "policy",
    "profile",
    "projection",
    "save",
    "sensitivity",
    "survival_curves",
    "targeting",
    "targeting_curve",
    "tree",
]
