"""Every setting of an analysis, declared once for the command line and the workflow.

Nothing heavy is imported until values are checked, so that `--help` is quick.
"""

import csv
import math
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, NoReturn

MODELS = {name.lower(): name for name in ("Treatment", "Linear", "IV", "RDD", "Logit", "Probit", "Poisson")}
SCORES = {name.lower(): name for name in ("PLR", "IRM", "PLIV", "IIVM", "QTE")}
LEARNERS = ("default", "linear", "lasso", "forest", "boosting")
SCHEMES = ("efron", "bayesian", "gamma", "double", "jackknife")
INTERVALS = ("percentile", "basic", "studentized", "normal")
#: In order. A stage's result depends on its own settings and on those of the stages before it.
STAGES = ("read", "fit", "aggregate", "bootstrap", "summarize", "report")

Kind = Literal["column", "columns", "text", "texts", "integer", "integers", "number", "numbers", "flag"]


class Setting(NamedTuple):
    name: str
    kind: Kind
    stage: str
    commands: str
    help: str
    choices: tuple[str, ...] = ()

    @property
    def option(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def many(self) -> bool:
        return self.kind.endswith("s")


FIT, DML, BOTH, ALL = "fit", "dml", "fit dml", "fit dml predict"
GROUPS: dict[str, list[Setting]] = {
    "Model": [
        Setting("model", "text", "fit", FIT, "What to estimate (default: treatment).", tuple(MODELS)),
        Setting("score", "text", "fit", DML, "What to estimate (default: plr).", tuple(SCORES)),
        Setting("outcome", "columns", "read", BOTH, "The outcome; treatment and linear models take several."),
        Setting("treatment", "columns", "read", BOTH, "Binary, arms or a dose. It makes an RDD fuzzy."),
        Setting("instrument", "columns", "read", BOTH, "For iv, pliv and iivm."),
        Setting("controls", "columns", "read", BOTH, "Columns to adjust for."),
        Setting("fixed_effects", "columns", "read", FIT, "Columns to absorb as fixed effects."),
        Setting("base", "text", "fit", BOTH, "The untreated level of the treatment."),
        Setting(
            "min_first_stage_f", "number", "fit", FIT, "The least first-stage F of a leaf (default: 10)."
        ),
        Setting("effect", "text", "fit", DML, "For irm: over whom to average.", ("average", "treated")),
        Setting("quantiles", "numbers", "fit", DML, "For qte (default: 0.5)."),
        Setting("clip", "number", "fit", DML, "Keep probabilities this far from 0 and 1 (default: 0.01)."),
    ],
    "Linear, logit, probit and Poisson": [
        Setting("regressors", "columns", "read", FIT, "Columns whose coefficients may differ."),
        Setting("exposure", "column", "read", FIT, "For poisson: time at risk, or population."),
        Setting("targets", "texts", "fit", FIT, "The coefficients to report and to split for."),
        Setting("intercept", "flag", "fit", FIT, "Whether to fit one (default: on)."),
    ],
    "Regression discontinuity": [
        Setting("running", "column", "read", FIT, "The running variable."),
        Setting("cutoff", "text", "read", FIT, "A number (default: 0), or the column of each row's cutoff."),
        Setting("bandwidth", "number", "fit", FIT, "Half the window, or inf (default: from the data)."),
        Setting(
            "kernel", "text", "fit", FIT, "Weights in the window.", ("triangular", "uniform", "epanechnikov")
        ),
        Setting(
            "treated", "text", "fit", FIT, "Which side.", ("above", "below", "strictly_above", "at_or_below")
        ),
        Setting("order", "integer", "fit", FIT, "Of the polynomial on each side (default: 1)."),
    ],
    "Data": [
        Setting(
            "by", "columns", "read", FIT, "Where the effect may differ. Without it, only the pooled estimate."
        ),
        Setting("categorical", "columns", "read", BOTH, "Columns whose numbers are labels."),
        Setting("weights", "column", "read", BOTH, "Sampling weights."),
        Setting("cluster", "column", "read", BOTH, "Groups of rows that may be dependent."),
        Setting("seed", "integer", "fit", BOTH, "Fixes everything random (default: 0)."),
    ],
    "Forest": [
        Setting("published", "flag", "fit", FIT, "Start from the paper's settings instead of the default's."),
        Setting("n_trees", "integer", "fit", FIT, "The number of trees."),
        Setting("min_leaf", "integer", "fit", FIT, "The fewest rows of each arm in a leaf."),
        Setting("min_share", "number", "fit", FIT, "A child's least share of its parent."),
        Setting("min_gain", "number", "fit", FIT, "A split's least relative gain."),
        Setting("max_depth", "integer", "fit", FIT, "The deepest level of a tree."),
        Setting("max_features", "number", "fit", FIT, "Columns tried at a split: a count, or a share."),
        Setting(
            "structure_share", "number", "fit", FIT, "The share of a tree's rows that choose its splits."
        ),
        Setting("sample_share", "number", "fit", FIT, "The share of rows drawn for each tree."),
        Setting("sampling", "text", "fit", FIT, "How they are drawn.", ("subsample", "bootstrap")),
        Setting("criterion", "text", "fit", FIT, "What a split improves.", ("target", "fit")),
        Setting("center", "flag", "fit", FIT, "Centre on cross-fitted predictions."),
        Setting("tune", "flag", "fit", FIT, "Tune on held-out rows."),
        Setting(
            "aggregate",
            "text",
            "aggregate",
            FIT,
            "How trees combine.",
            ("pooled", "mean", "inverse_variance"),
        ),
    ],
    "Cross-fitting": [
        Setting("learner", "text", "fit", DML, "What learns the nuisances.", LEARNERS),
        Setting("n_folds", "integer", "fit", DML, "The number of folds (default: 5)."),
        Setting(
            "n_repeats", "integer", "fit", DML, "Cross-fit this often, and take the median (default: 1)."
        ),
        Setting("solve", "text", "fit", DML, "Where the score is solved.", ("per_fold", "pooled")),
    ],
    "Intervals": [
        Setting("bootstrap", "text", "bootstrap", BOTH, "The scheme of weights.", SCHEMES),
        Setting("n_draws", "integer", "bootstrap", BOTH, "The number of bootstrap draws."),
        Setting("draw_trees", "integer", "bootstrap", FIT, "Trees grown in each draw."),
        Setting("within_folds", "flag", "bootstrap", DML, "Draw each fold's weights separately."),
        Setting("interval", "text", "summarize", DML, "The kind of bootstrap interval.", INTERVALS),
        Setting("level", "number", "summarize", ALL, "The confidence level (default: 0.95)."),
    ],
    "Output": [
        Setting(
            "average_by",
            "columns",
            "summarize",
            FIT,
            "Columns of --by over whose groups to average the effect.",
        ),
        Setting(
            "keep", "columns", "read", "fit predict", "Columns, such as an ID, to copy beside the estimates."
        ),
        Setting("export", "texts", "report", BOTH, "Further formats of summary.csv.", ("md", "tex", "typ")),
    ],
    "Reading the file (seldom needed)": [
        Setting(
            "missing", "texts", "read", ALL, "More marks of a gap: refused,-99 or, for one column, age=99."
        ),
        Setting(
            "not_missing", "texts", "read", ALL, "Usual marks of a gap that are values here, such as NA."
        ),
        Setting("codes", "columns", "read", BOTH, "Columns to read as numbers, not as their value labels."),
        Setting("sheet", "text", "read", ALL, "An Excel sheet's name, or its number from 1."),
        Setting("header_row", "integer", "read", ALL, "The row of column names, from 1."),
        Setting("skip_rows", "integers", "read", ALL, "Rows to ignore, from 1."),
        Setting("delimiter", "text", "read", ALL, "One character, or tab or space."),
        Setting("decimal", "text", "read", ALL, "The decimal mark: a point or a comma."),
        Setting("encoding", "text", "read", ALL, "Such as cp1252."),
    ],
}
SETTINGS = {setting.name: setting for group in GROUPS.values() for setting in group}


def names_in(*groups: str) -> list[str]:
    return [setting.name for group in groups for setting in GROUPS[group]]


@dataclass(frozen=True)
class Analysis:
    """A file, a command, and the settings that were given. What was not given keeps the library's default."""

    file: str
    command: str
    given: dict[str, Any]

    @classmethod
    def of(cls, file: str, values: Mapping[str, Any], command: str | None = None) -> "Analysis":
        """Check values as a shell or a configuration gives them. A `score` implies the command dml."""
        from momentforest.core.errors import suggestion

        values = {str(name).replace("-", "_"): value for name, value in values.items() if value is not None}
        command = command or (DML if "score" in values else FIT)
        known = [name for name, setting in SETTINGS.items() if command in setting.commands.split()]
        for name in values:
            if name not in SETTINGS:
                _refuse(f"There is no setting {name!r}.{suggestion(name, known)}")
            if name not in known:
                _refuse(
                    f"`{name}` is not a setting of {'DML' if command == DML else 'a model without `score`'}."
                )
        given = {name: _parse(SETTINGS[name], values[name]) for name in known if name in values}
        if not 0 < given.get("level", 0.95) < 1:
            _refuse(f"`level` must lie between 0 and 1, such as 0.95; got {given['level']:g}.")
        return cls(str(file), command, {name: value for name, value in given.items() if value != []})

    def get(self, name: str, default: Any = None) -> Any:
        return self.given.get(name, [] if SETTINGS[name].many and default is None else default)

    def pick(self, *names: str) -> dict[str, Any]:
        """Those of the named settings that were given."""
        return {name: self.given[name] for name in names if name in self.given}

    def up_to(self, stage: str) -> dict[str, Any]:
        """The arguments of an `Analysis` with only what a stage depends on, as plain values."""
        stages = STAGES[: STAGES.index(stage) + 1]
        given = {name: v for name, v in self.given.items() if SETTINGS[name].stage in stages}
        return {"file": self.file, "command": self.command, "given": given}

    @property
    def cutoff(self) -> float | str | None:
        """A number if it reads as one, else a column's name."""
        try:
            return float(self.given["cutoff"])
        except (KeyError, ValueError):
            return self.get("cutoff")

    def columns(self, *names: str) -> list[str]:
        """The columns that these settings name, each once."""
        found: list[str] = []
        for name, value in self.pick(*names).items():
            if name != "cutoff" or isinstance(self.cutoff, str):
                found += value if SETTINGS[name].many else [value]
        return list(dict.fromkeys(found))

    def command_line(self) -> str:
        """A shell command that repeats the analysis."""
        words = ["momentforest", self.command, f"./{self.file}" if self.file.startswith("-") else self.file]
        for name, value in self.given.items():
            setting = SETTINGS[name]
            if setting.kind == "flag":
                words.append(setting.option if value else f"--no-{setting.option[2:]}")
            else:
                text = ",".join(map(_quoted, value)) if setting.many else str(value)
                words += [f"{setting.option}={text}"] if text.startswith("-") else [setting.option, text]
        return shlex.join([*words, "--out", "results"])


def as_options(message: str) -> str:
    """A message with each `setting` spelled as its option."""
    return re.sub(
        r"`(\w+)`", lambda name: SETTINGS[name[1]].option if name[1] in SETTINGS else name[0], message
    )


def split_list(text: str) -> list[str]:
    """Items between commas. One that holds a comma stands in double quotes."""
    rows = csv.reader([text.replace("\n", " ").replace("\r", " ")], skipinitialspace=True)
    return [item.strip() for item in next(rows) if item.strip()]


def _quoted(item: object) -> str:
    text = str(item)
    return '"' + text.replace('"', '""') + '"' if "," in text or text.startswith('"') else text


def _refuse(message: str) -> NoReturn:
    from momentforest.data import InputError

    raise InputError(message)


def _parse(setting: Setting, value: Any) -> Any:
    if not setting.many:
        return _parse_one(setting, value)
    items = (
        split_list(value) if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
    )
    return [_parse_one(setting, item) for item in items]


def _parse_one(setting: Setting, value: Any) -> Any:
    from momentforest.core.errors import check_choice

    name, kind = f"`{setting.name}`", setting.kind.removesuffix("s")
    if kind == "flag":
        return value if isinstance(value, bool) else _refuse(f"{name} must be true or false; got {value!r}.")
    if isinstance(value, bool):
        _refuse(f"{name} cannot be {value}. YAML reads yes, no, on and off so; put such a word in quotes.")
    if not isinstance(value, str | int | float):
        _refuse(f"{name} takes {'plain values' if setting.many else 'one value'}; got {value!r}.")
    if kind in ("column", "text"):
        text = str(value).lower().replace("-", "_") if setting.choices else str(value)
        if setting.choices:
            check_choice(name, text, setting.choices)
        return text
    for number in (int,) if kind == "integer" else (int, float):
        try:
            if not math.isnan(parsed := number(str(value))):
                return parsed
        except (ValueError, OverflowError):
            continue
    _refuse(f"{name} must be a {'whole ' if kind == 'integer' else ''}number; got {value!r}.")
