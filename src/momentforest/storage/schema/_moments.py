"""What is stored of models and pooled fits."""

from momentforest.storage.schema._kind import Kind

_TREATMENT = "outcome treatment controls fixed_effects base propensity lost"
_SOLUTION = "terms estimate se repeat_estimates repeat_errors scores=_solvable per_fold labels notes freedom"

KINDS = (
    Kind(
        "pooled_fit",
        "moments.pooled:PooledFit",
        "description terms estimates covariance n n_given n_clusters dropped first_stage_f j_statistic "
        "j_freedom notes details freedom n_crossing synopsis=_synopsis influence=_influence "
        "follow_up=_follow_up",
        added={"freedom": None, "n_crossing": None, "synopsis": None, "influence": None, "follow_up": None},
        external=("follow_up",),
    ),
    Kind("logit", "moments._glm:Logit", "outcome regressors targets intercept"),
    Kind("probit", "moments._glm:Probit", "outcome regressors targets intercept"),
    Kind("poisson", "moments._glm:Poisson", "outcome regressors targets intercept exposure"),
    Kind("quantile", "moments._quantile:Quantile", "outcome treatment controls quantile base"),
    Kind("gmm", "moments._gmm:GMM", "moments start jacobian targets columns smooth"),
    Kind(
        "iv",
        "moments._iv:IV",
        "outcome treatment instruments controls fixed_effects base min_first_stage_f jackknife",
        added={"jackknife": None},
    ),
    Kind("linear", "moments._linear:Linear", "outcome regressors common fixed_effects targets intercept"),
    Kind(
        "rdd",
        "moments._rdd:RDD",
        "outcome running cutoff treatment bandwidth kernel treated order controls fixed_effects base "
        "min_first_stage_f inference bias_bandwidth",
        added={"inference": "conventional", "bias_bandwidth": None},
    ),
    Kind(
        "treatment",
        "moments._treatment:Treatment",
        _TREATMENT,
        added={"propensity": None, "lost": "drop"},
    ),
    Kind("survival", "moments._survival:Survival", f"{_TREATMENT} time event horizon scale categorical clip"),
    Kind("follow_up", "data.follow_up:FollowUp", "study frame design"),
    Kind(
        "follow_up.study",
        "data.follow_up:Study",
        "outcomes treatments adjusters categorical fixed_effects base propensity lost censoring seed "
        "n_jobs supplied",
    ),
    Kind("follow_up.censoring", "data.follow_up:Censoring", "event horizon scale"),
    Kind("assignment", "moments.lost._assignment:Assignment", "levels design arms stand_for notes"),
    Kind(
        "attrition",
        "moments.lost.attrition:Attrition",
        f"{_SOLUTION} assignment=_assignment outcomes=_outcomes",
    ),
    Kind("survival_curves", "moments.lost.curves:SurvivalCurves", _SOLUTION),
)
