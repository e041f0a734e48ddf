"""What can be asked of row scores, one file for each question."""

from momentforest.analysis.averages import Averages
from momentforest.analysis.doses import DoseResponse
from momentforest.analysis.levels import Ratios
from momentforest.analysis.policy import Policy, PolicyTree
from momentforest.analysis.sensitivity import Sensitivity
from momentforest.analysis.targeting import Targeting

__all__ = ["Averages", "DoseResponse", "Policy", "PolicyTree", "Ratios", "Sensitivity", "Targeting"]
