"""What is stored of DML specifications and fits."""

from momentforest.storage.schema._kind import Kind

CROSS_FITTED = (
    "terms estimate se repeat_estimates repeat_errors scores=_solvable per_fold labels notes dml n_given "
    "n_used n_clusters weighted dropped folds predictions overlap first_stage_f n_instruments quality "
    "freedom n_crossing synopsis=_synopsis"
)
_IRM = "outcome treatment controls effect clip categorical base lost"

KINDS = (
    Kind("dml.guess", "dml.fitting:Guess", "theta corrections"),
    Kind("dml.received", "dml.fitting:Received", "scores guess"),
    Kind(
        "dml.score",
        "dml.scores.custom:Score",
        "moments start nuisances controls jacobian columns stratify categorical",
    ),
    Kind("dml.function_scores", "dml.scores.custom:FunctionScores", "layout model data weights"),
    Kind("dml.overlap", "dml._fit:Overlap", "lowest highest n_clipped"),
    Kind(
        "dml.fit",
        "dml._fit:DMLFit",
        f"{CROSS_FITTED} row_scores=_row_scores rows=_rows bias_scores=_bias_scores table=_table "
        "guess=_guess imprint=_imprint outcomes=_outcomes own=_own follow_up=_follow_up",
        added={
            "freedom": None,
            "n_crossing": None,
            "row_scores": None,
            "rows": None,
            "bias_scores": (),
            "table": None,
            "guess": None,
            "imprint": None,
            "synopsis": None,
            "outcomes": None,
            "own": None,
            "follow_up": None,
        },
        external=("follow_up",),
    ),
    Kind(
        "dml",
        "dml._estimator:DML",
        "score learner n_folds n_repeats solve seed n_jobs",
        external=("learner",),
    ),
    Kind("dml.irm", "dml.scores.irm:IRM", _IRM, added={"lost": "drop"}),
    Kind("dml.censored_irm", "dml.scores.survival:CensoredIRM", f"{_IRM} censoring"),
    Kind(
        "dml.iivm",
        "dml.scores.iivm:IIVM",
        "outcome treatment controls instrument clip categorical base",
    ),
    Kind(
        "dml.plr",
        "dml.scores.plr:PLR",
        "outcome treatment controls categorical base fixed_effects",
        added={"fixed_effects": ()},
    ),
    Kind(
        "dml.pliv",
        "dml.scores.pliv:PLIV",
        "outcome treatment controls instrument categorical base fixed_effects",
        added={"fixed_effects": ()},
    ),
    Kind("dml.qte", "dml.scores.qte:QTE", "outcome treatment controls quantiles clip categorical base"),
    Kind("dml.quantile_arm", "dml.scores.qte:_Arm", "rows mass offsets bandwidth"),
    Kind("dml.quantile_scores", "dml.scores.qte:QuantileScores", "layout outcome arms"),
)
