"""What is stored of difference-in-differences."""

from momentforest.storage.schema._dml import CROSS_FITTED
from momentforest.storage.schema._kind import Kind

KINDS = (
    Kind(
        "did",
        "moments.did.model:DiD",
        "outcome treatment unit time controls comparison horizon clip categorical base repeated anticipation",
        added={"repeated": False, "anticipation": 0},
    ),
    Kind(
        "did.contrast",
        "moments.did.contrasts:Contrast",
        "cohort period dated treated weights effects compared odds levers noise alone sparse n_rows",
        added={"sparse": False, "n_rows": None},
    ),
    Kind(
        "did.fit",
        "dml._did_fit:DiDFit",
        f"{CROSS_FITTED} periods contrasts=_contrasts design=_design methods=_methods owners=_owners",
        added={"synopsis": None, "owners": None},
        unused=("row_scores", "rows", "bias_scores", "table"),
    ),
    Kind(
        "did.event_study",
        "dml._did_fit:EventStudy",
        "terms estimate se repeat_estimates repeat_errors scores=_solvable per_fold labels notes freedom "
        "anticipation",
        added={"anticipation": 0},
    ),
)
