"""Policy trees (Athey and Wager, 2021): short rules for who gets which arm, and what they gain."""

from momentforest.analysis.policy._arms import Choices
from momentforest.analysis.policy._policy import Policy, learn_policy
from momentforest.analysis.policy._tree import PolicyTree, policy_tree

__all__ = ["Choices", "Policy", "PolicyTree", "learn_policy", "policy_tree"]
