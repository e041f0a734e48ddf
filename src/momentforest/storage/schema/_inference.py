"""What is stored of schemes, solved scores and their bootstraps."""

from momentforest.storage.schema._kind import Kind

KINDS = (
    Kind("scheme.efron", "resampling._schemes:Efron", ""),
    Kind("scheme.bayesian", "resampling._schemes:Bayesian", ""),
    Kind("scheme.gamma", "resampling._schemes:Gamma", "shape"),
    Kind("scheme.multiplier", "resampling._schemes:Multiplier", "distribution parameters"),
    Kind("scheme.double", "resampling._schemes:Double", ""),
    Kind("scheme.jackknife", "resampling._schemes:Jackknife", "share h"),
    Kind("dml.layout", "inference.scores:Arrangement", "folds units"),
    Kind(
        "dml.bootstrap",
        "inference.bootstrap:Bootstrap",
        "draws c estimate se deviations t scheme within_folds seed n_unidentified labels notes "
        "freedom n_units synopsis=_synopsis",
        added={"freedom": None, "n_units": 0, "synopsis": None},
        external=("scheme",),
    ),
    Kind("influence", "inference.influence:Influence", "values counts"),
    Kind("row_scores", "inference.row_scores:RowScores", "terms values design riesz arms slopes notes"),
    Kind(
        "corrections",
        "analysis.corrections:Corrections",
        "lever regressors residual factor information n_weak blocks index",
        added={"blocks": None, "index": None},
    ),
    Kind(
        "corrections.blocks",
        "analysis.blocks:Blocks",
        "factors targets traits free inflation between assigned",
        added={"assigned": False},
    ),
    Kind("corrections.index", "analysis.corrections:Index", "outcome guess information unit"),
    Kind("dml.ratio_scores", "inference.linear:RatioScores", "layout a psi centre"),
    Kind("dml.group_scores", "inference.linear:GroupScores", "layout a psi centre groups cell_units"),
    Kind("dml.projection_scores", "inference.linear:ProjectionScores", "layout basis back residuals centre"),
    Kind(
        "dml.solution",
        "inference.solution:Solution",
        "terms estimate se repeat_estimates repeat_errors scores=_solvable per_fold labels notes freedom",
        added={"freedom": None},
    ),
)
