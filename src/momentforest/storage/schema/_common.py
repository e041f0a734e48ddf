"""What is stored of forests with common terms."""

from momentforest.storage.schema import _forest
from momentforest.storage.schema._kind import Kind

_FIT, _LEAVES = (next(kind for kind in _forest.KINDS if kind.tag == tag) for tag in ("forest-fit", "leaves"))

KINDS = (
    Kind("common", "forest._common:Common", "held values covariance p_values adjusted n_outcomes"),
    Kind("held", "forest.components.blend:Held", "learnt held offset"),
    Kind("common-fit", "forest._common:CommonFit", f"{_FIT.fields} _common _second_shrinkage"),
    Kind(
        "common-leaves", "forest._forest:CommonLeaves", f"{_LEAVES.fields} _common _first_shrinkage _answers"
    ),
)
