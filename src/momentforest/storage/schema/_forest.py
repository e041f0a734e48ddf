"""What is stored of trees and forests."""

from momentforest.storage.schema._kind import Kind

KINDS = (
    Kind("grid", "forest.engine.options:Grid", "min_share min_leaf min_gain n_folds holdout"),
    Kind(
        "options",
        "forest.engine.options:Options",
        "n_trees min_leaf min_share min_gain max_depth max_features structure_share sample_share sampling "
        "criterion aggregate center tune trend studentize keep_sibling honest products smooth",
        added={"products": False, "smooth": False},
    ),
    Kind(
        "layout",
        "trees.arrays:Layout",
        "n_arms n_exogenous n_instruments n_nuisances n_targets n_outcomes size efficient min_first_stage_f",
    ),
    Kind("trees", "trees.arrays:Trees", "sizes column to_left threshold left_levels missing_left gain"),
    Kind("scale", "forest.engine.rows:Scale", "layout offset factor"),
    Kind(
        "linear-rows",
        "forest.engine.rows:LinearRows",
        "exogenous instruments targets outcomes weights arms min_first_stage_f",
    ),
    Kind("moment-rows", "forest.engine.rows:MomentRows", "values slopes noise n_targets weights arms"),
    Kind("controls", "moments.equations:Controls", "values names fixed_effects labels", added={"labels": ()}),
    Kind("adjusters", "forest.prepare.adjusters:Adjusters", "values n_levels names hidden"),
    Kind("linearised", "forest.prepare.training:Linearised", "working targets exposure"),
    Kind(
        "absorbed",
        "forest.prepare.training:Absorbed",
        "controls targets theta outcomes",
        added={"outcomes": None},
    ),
    Kind(
        "forest-scores",
        "forest.scores.robust:ForestScores",
        "rows theta correction riesz precision propensities corrections notes",
    ),
    Kind(
        "held-out",
        "analysis.held_out:HeldOut",
        "scores precision places predicted plain",
        added={"plain": True},
    ),
    Kind("separation", "forest.engine.separation:Separation", "signed"),
    Kind("space", "forest.engine.space:Space", "values n_levels clusters"),
    Kind("basis", "forest.components.trend:Basis", "columns knots"),
    Kind("trend", "forest.components.trend:Trend", "basis at_nodes folds"),
    Kind("bins", "learners.products.bins:Bins", "cuts centres shares categorical"),
    Kind("sum", "learners.products.terms:Sum", "factors tables roots listed coefficients bounds sizes"),
    Kind(
        "search-problem",
        "learners.products.search:Problem",
        "by_column roots outcome weights clusters n_fixed n_shared logit",
    ),
    Kind(
        "regressions",
        "forest.engine.regressions:Regressions",
        "bins problems loadings offset folds sums smooth",
        added={"smooth": ()},
    ),
    Kind("kernel-inputs", "learners.smooth.inputs:Inputs", "columns levels centre spread low high"),
    Kind(
        "kernel", "learners.smooth.kernel:Kernel", "slopes variances relevances indices noise roots centres"
    ),
    Kind("process-member", "learners.smooth.process:Member", "inputs kernel coefficients"),
    Kind("process", "learners.smooth.process:Process", "members folds"),
    Kind("smooth", "forest.components.smooth:Smooth", "processes loadings offset centre factor"),
    Kind("products", "forest.components.products:Products", "bins sums loadings offset centre factor folds"),
    Kind("sampling", "trees.arrays:Sampling", "key unit_of_row n_units n_structure n_estimation replace"),
    Kind("ensemble", "forest.components.trees:Ensemble", "trees table rule layout sampling"),
    Kind("predictor", "forest.components.blend:Predictor", "ensemble bases scale held", added={"held": None}),
    Kind("shrinkage", "forest.components.shrinkage:Shrinkage", "weights shares bases strengths"),
    Kind("estimated", "forest.components.blend:Estimated", "trees values scale sampling bases shrinkage"),
    Kind(
        "forest-bootstrap",
        "forest._bootstrap:ForestBootstrap",
        "terms scheme c seed _encoding _estimate _draws _bias_weight _n_jobs _freedom",
        added={"_freedom": None},
        external=("scheme",),
    ),
    Kind(
        "training",
        "forest.prepare.training:Training",
        "frame positions design key space rows kind centred precision separation table "
        "absorbed outcome unequal cautions joint adjusters linearised follow_up",
        added={"joint": None, "adjusters": None, "linearised": None, "follow_up": None},
        external=("table", "follow_up"),
    ),
    Kind(
        "structure",
        "forest.structure:Structure",
        "_specification options indices tuning _trees _fingerprint _pooled _weights _cluster "
        "_frequency _from_format_1",
        added={"_frequency": None, "_from_format_1": True},
    ),
    Kind(
        "node-estimates",
        "forest.single_tree.fit:NodeEstimates",
        "n valid theta covariance first_stage_f j_statistic freedom",
        added={"freedom": None},
    ),
    Kind(
        "tree-fit",
        "forest.single_tree.fit:TreeFit",
        "tree options pooled tuning _encoding _has_gaps _grown _nodes",
    ),
    Kind(
        "tree",
        "forest.single_tree.tree:MomentTree",
        "model by categorical seed n_jobs options _published significance standard_errors",
        added={"_published": False},
    ),
    Kind(
        "forest-fit",
        "forest._fit:ForestFit",
        "forest options pooled tuning _notes _encoding _predictor _shrinkage _training _answers",
    ),
    Kind(
        "forest",
        "forest._forest:MomentForest",
        "model by categorical seed n_jobs options _published common",
        added={"common": ()},
    ),
    Kind(
        "leaves",
        "forest._forest:Leaves",
        "forest options pooled tuning _notes _encoding _estimated _training _scores",
    ),
)
