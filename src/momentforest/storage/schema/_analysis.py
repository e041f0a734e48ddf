"""What is stored of group averages, levels, doses and targeting."""

from momentforest.storage.schema._kind import Kind

_SOLUTION = "terms estimate se repeat_estimates repeat_errors scores=_solvable per_fold labels notes freedom"

KINDS = (
    Kind(
        "averages",
        "analysis.averages:Averages",
        f"{_SOLUTION} _row_scores _groups synopsis=_synopsis",
        added={"synopsis": None},
    ),
    Kind("targeting", "analysis.targeting:Targeting", f"{_SOLUTION} weighting ranking _curve"),
    Kind("observed", "analysis.levels:Observed", "outcomes names arms"),
    Kind("ratios", "analysis.levels:Ratios", "log"),
    Kind("dose-response", "analysis.doses._curve:DoseResponse", f"{_SOLUTION} treatment smooth"),
    Kind("row-table", "data.row_table:RowTable", "frame positions n_given whole", external=("whole",)),
)
