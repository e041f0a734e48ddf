"""Where a model, a score or a topic of the report is registered, with the settings that it alone takes.

An entry gives a class its public name, and makes it a choice on the command line and in an `analyses:`
block. Code is named here and imported only when it is used, so that `--help` is quick.
"""

from typing import Literal, NamedTuple

Kind = Literal[
    "column", "columns", "text", "texts", "integer", "integers", "number", "numbers", "flag", "conditions"
]
FIT, DML, BOTH, ALL = "fit", "dml", "fit dml", "fit dml predict"


class Setting(NamedTuple):
    """An option of the command line, which is also a key of an `analyses:` block."""

    name: str
    kind: Kind
    stage: str  # the first one that it changes; see `cli._settings.STAGES`
    commands: str
    help: str
    choices: tuple[str, ...] = ()
    role: str = ""  # what the report calls the columns that it names
    read_as: Literal["", "labels", "numbers", "outcomes"] = ""  # what to make of a file's value labels
    field: str = ""  # its other name, in a model that has no field of this one
    needs: str = ""  # a setting without which it has no effect

    @property
    def option(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def many(self) -> bool:
        return self.kind.endswith("s")


class Estimator(NamedTuple):
    """A model or a score: a dataclass that is given each setting for which it has a field."""

    home: str  # "module:Class", from the top of the package
    settings: tuple[Setting, ...] = ()
    probabilities: tuple[str, ...] = ()  # the nuisances that a score divides by, which need a classifier

    @property
    def module(self) -> str:
        return self.home.partition(":")[0]

    @property
    def class_name(self) -> str:
        return self.home.partition(":")[2]


class Topic(NamedTuple):
    """A module of `reporting.topics`, whose `__init__` says what it must hold."""

    name: str
    kinds: str  # the results that it applies to, among "pooled", "forest" and "dml"
    settings: tuple[Setting, ...] = ()


# fmt: off
#: Settings that several models or scores take.
SHARED = (
    Setting("outcome", "columns", "read", BOTH, "The outcome; treatment and linear models take several.",
            role="outcome", read_as="outcomes"),
    Setting("treatment", "columns", "read", BOTH, "Binary, arms or a dose. It makes an RDD fuzzy.",
            role="treatment"),
    Setting("instrument", "columns", "read", BOTH, "For iv, pliv and iivm.",
            role="instrument", field="instruments"),
    Setting("regressors", "columns", "read", FIT,
            "For linear, logit, probit and poisson: columns whose coefficients may differ.",
            role="regressor"),
    Setting("controls", "columns", "read", BOTH, "Columns to adjust for.", role="control", field="common"),
    Setting("fixed_effects", "columns", "read", BOTH, "Columns to absorb as fixed effects.",
            role="fixed effect", read_as="labels"),
    Setting("base", "text", "fit", BOTH, "The untreated level of the treatment."),
    Setting("min_first_stage_f", "number", "fit", FIT, "The least first-stage F of a leaf (default: 10)."),
    Setting("targets", "texts", "fit", FIT, "The regressors' coefficients to report and to split for."),
    Setting("intercept", "flag", "fit", FIT, "Whether to fit one beside the regressors (default: on)."),
    Setting("lost", "text", "fit", BOTH, "For treatment and irm: what to do with rows without an outcome.",
            ("drop", "adjust")),
    Setting("clip", "number", "fit", DML, "Keep probabilities this far from 0 and 1 (default: 0.01)."),
)

#: The first model, and the first score, is the default.
MODELS = {
    "treatment": Estimator("moments:Treatment", (
        Setting("propensity", "texts", "read", FIT,
                "The known chance of treatment: a number or a column; for several arms, a=0.3,b=0.2.",
                role="known propensity", read_as="numbers"),
    )),
    "linear": Estimator("moments:Linear"),
    "iv": Estimator("moments:IV", (
        Setting("jackknife", "flag", "fit", FIT,
                "Leave each row out of its own first stage (default: with over 20 labels)."),
    )),
    "rdd": Estimator("moments:RDD", (
        Setting("running", "column", "read", FIT, "The running variable.",
                role="running variable", read_as="numbers"),
        Setting("cutoff", "text", "read", FIT, "A number (default: 0), a date, or a column of cutoffs.",
                role="cutoff", read_as="numbers"),
        Setting("bandwidth", "number", "fit", FIT, "Half the window, or inf (default: from the data)."),
        Setting("kernel", "text", "fit", FIT, "Weights in the window.",
                ("triangular", "uniform", "epanechnikov")),
        Setting("treated", "text", "fit", FIT, "Which side.",
                ("above", "below", "strictly_above", "at_or_below")),
        Setting("order", "integer", "fit", FIT, "Of the polynomial on each side (default: 1)."),
        Setting("inference", "text", "fit", FIT,
                "Whether to correct for smoothing bias (default: robust, unless a bandwidth is given).",
                ("robust", "conventional")),
        Setting("bias_bandwidth", "number", "fit", FIT, "The window in which that bias is estimated."),
    )),
    "logit": Estimator("moments:Logit"),
    "probit": Estimator("moments:Probit"),
    "poisson": Estimator("moments:Poisson", (
        Setting("exposure", "column", "read", FIT, "Time at risk, or population.",
                role="exposure", read_as="numbers"),
    )),
    "quantile": Estimator("moments:Quantile", (
        Setting("quantile", "number", "fit", FIT, "Of the outcome, given the other columns (default: 0.5)."),
    )),
    "did": Estimator("moments:DiD", (
        Setting("unit", "column", "read", BOTH, "Who is followed over time.", role="unit", read_as="labels"),
        Setting("time", "column", "read", BOTH, "The period (numbers or dates), or the survival time.",
                role="period"),
        Setting("comparison", "text", "fit", BOTH, "The units that a cohort is compared with.",
                ("not_yet_treated", "never_treated")),
        Setting("horizon", "number", "fit", BOTH,
                "Use only this many periods from each adoption on. For survival, the time that counts."),
        Setting("repeated", "flag", "fit", BOTH, "Each period has other people; the unit is their group."),
        Setting("anticipation", "integer", "fit", BOTH, "Periods before adoption that may show effects."),
    )),
    "survival": Estimator("moments:Survival", (
        Setting("event", "column", "read", BOTH, "1 where the event happened, 0 where --time is censored.",
                role="event", read_as="outcomes"),
        Setting("scale", "text", "fit", BOTH,
                "The mean time up to --horizon (default), or the chance of surviving past it.",
                ("time", "probability")),
    )),
}

SCORES = {
    "plr": Estimator("dml.scores.plr:PLR"),
    "irm": Estimator("dml.scores.irm:IRM", (
        Setting("effect", "text", "fit", DML, "Over whom to average.", ("average", "treated")),
    ), probabilities=("treatment",)),
    "pliv": Estimator("dml.scores.pliv:PLIV"),
    "iivm": Estimator("dml.scores.iivm:IIVM", probabilities=("treatment", "instrument")),
    "qte": Estimator("dml.scores.qte:QTE", (
        Setting("quantiles", "numbers", "fit", DML, "Of the outcome (default: 0.5)."),
    ), probabilities=("treatment", "outcome")),
    "did": Estimator("moments:DiD", probabilities=("treatment",)),  # with the settings of that model
    "survival": Estimator("moments:Survival", probabilities=("treatment",)),
}

#: In the report's order. The finding stands after the first.
TOPICS = (
    Topic("sample", "pooled forest dml"),
    Topic("estimates", "pooled forest dml", (
        Setting("target", "text", "summarize", FIT,
                "Over whom to average (default: all, unless overlap is poor; with an instrument, compliers).",
                ("all", "treated", "untreated", "overlap", "compliers"), needs="by"),
    )),
    Topic("levels", "forest dml", (
        Setting("levels", "flag", "summarize", BOTH,
                "Give each arm's adjusted mean outcome. The next two options imply it.", needs="by"),
        Setting("levels_by", "columns", "read", BOTH, "Columns in whose groups to give those, and --compare.",
                role="group column", needs="by"),
        Setting("compare", "texts", "summarize", BOTH, "Two arms, the first against the second.", needs="by"),
        Setting("compare_scale", "text", "summarize", BOTH, "Of that comparison (default: difference).",
                ("difference", "ratio"), needs="compare"),
    )),
    Topic("dose_response", "forest dml", (
        Setting("dose_response", "flag", "summarize", BOTH,
                "Give the mean outcome at each dose (default: if it is clearly curved).", needs="by"),
        Setting("doses", "numbers", "summarize", BOTH, "At which doses (default: a grid).", needs="by"),
    )),
    Topic("attrition", "pooled forest dml"),
    Topic("survival", "pooled forest dml"),
    Topic("instrument", "pooled forest dml"),
    Topic("overlap", "forest dml"),
    Topic("discontinuity", "pooled forest"),
    Topic("events", "pooled forest dml"),
    Topic("draws", "dml"),
    Topic("nuisances", "dml"),
    Topic("sensitivity", "forest dml", (
        Setting("sensitivity", "flag", "summarize", BOTH,
                "Bound the effect under an omitted confounder (default: for plr and irm).", needs="by"),
        Setting("outcome_share", "number", "summarize", BOTH,
                "How much of the outcome's residual an omitted confounder explains (default: 0.03).",
                needs="by"),
        Setting("treatment_share", "number", "summarize", BOTH,
                "How much of the treatment's residual it explains (default: 0.03).", needs="by"),
        Setting("rho", "number", "summarize", BOTH, "How closely those two agree (default: 1, the worst).",
                needs="by"),
        Setting("benchmark", "columns", "summarize", BOTH, "Controls to compare such a confounder with.",
                needs="by"),
    )),
    Topic("differences", "forest"),
    Topic("common", "forest", (
        Setting("common", "columns", "fit", BOTH,
                "auto holds constant the forest's terms that show no variation. Columns are as --controls.",
                needs="by"),
    )),
    Topic("importance", "forest"),
    Topic("groups", "forest", (
        Setting("average_by", "columns", "summarize", FIT,
                "Columns of --by over whose groups to average the effect. Quantities are cut into bins.",
                needs="by"),
        Setting("bins", "integer", "summarize", FIT, "How many bins of about equal size (default: 5).",
                needs="average_by"),
        Setting("cuts", "texts", "summarize", FIT, "Where a column's bins begin instead: age=20,age=30.",
                needs="average_by"),
    )),
    Topic("projection", "forest dml", (
        Setting("projection", "columns", "read", BOTH, "Columns on which to regress the effect.",
                role="projection column", needs="by"),
    )),
    Topic("tree", "forest"),
    Topic("dependence", "forest"),
    Topic("effects", "forest"),
    Topic("targeting", "forest dml", (
        Setting("priority", "column", "read", BOTH,
                "A column that says whom to treat first, highest first (default: the forest's ranking).",
                role="priority", read_as="numbers", needs="by"),
        Setting("weighting", "text", "summarize", BOTH, "Which area measures the gain (default: autoc).",
                ("autoc", "qini"), needs="by"),
    )),
    Topic("policy", "forest dml", (
        Setting("policy", "flag", "summarize", BOTH,
                "Find a short rule for whom to treat. The next six options imply it.", needs="by"),
        Setting("policy_by", "columns", "read", BOTH,
                "The columns that the rule may use (default: --by, or DML's controls).",
                role="policy column", needs="by"),
        Setting("depth", "integer", "summarize", BOTH, "Its most splits in a row: 1, 2 (default) or 3.",
                needs="by"),
        Setting("cost", "texts", "summarize", BOTH,
                "Of treating a row, in the outcome's units: a number or a column; by arm, a=3,b=fee.",
                role="cost", read_as="numbers", needs="by"),
        Setting("policy_min_leaf", "integer", "summarize", BOTH, "The fewest rows in one of its groups.",
                needs="by"),
        Setting("budget", "number", "summarize", BOTH, "The greatest share of the rows to treat.",
                needs="by"),
        Setting("minimize", "flag", "summarize", BOTH, "Lower outcomes are better.", needs="by"),
    )),
    Topic("scores", "forest dml", (
        Setting("scores", "flag", "summarize", BOTH, "Write each row's doubly robust score.", needs="by"),
    )),
    Topic("balance", "pooled forest dml"),
)
# fmt: on
