"""The mean outcome at each dose."""

from momentforest.analysis.doses._curve import DoseResponse, dose_response
from momentforest.analysis.doses._learning import Adjustment

__all__ = ["Adjustment", "DoseResponse", "dose_response"]
