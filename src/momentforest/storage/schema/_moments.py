"""What is stored of models and pooled fits."""

from momentforest.storage.schema._kind import Kind

KINDS = (
    Kind(
        "pooled_fit",
        "moments.pooled:PooledFit",
        "description terms estimates covariance n n_given n_clusters dropped first_stage_f j_statistic "
        "j_freedom notes details freedom n_crossing synopsis=_synopsis influence=_influence",
        added={"freedom": None, "n_crossing": None, "synopsis": None, "influence": None},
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
        "outcome treatment controls fixed_effects base propensity",
        added={"propensity": None},
    ),
)
