"""What is stored of policy trees."""

from momentforest.storage.schema._kind import Kind

_TREE = (
    "depth budget notes arms=_arms encoding=_encoding grown=_grown has_gaps=_has_gaps sizes=_sizes min_leaf"
)

KINDS = (
    Kind("policy.splits", "analysis.rule_text:Splits", "column threshold to_left missing_left left_levels"),
    Kind("policy.grown", "analysis.policy._growing:Grown", "splits arms"),
    Kind("policy.tree", "analysis.policy._tree:PolicyTree", _TREE, added={"min_leaf": 1}),
    Kind(
        "policy",
        "analysis.policy._policy:Policy",
        f"{_TREE} value costs minimize costs_vary=_costs_vary",
        added={"min_leaf": 1, "costs_vary": False},
    ),
)
