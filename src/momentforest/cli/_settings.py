"""Every setting of an analysis, for the command line and the workflow alike. Those that belong to one model,
score or topic of the report come from the catalogue.

Nothing heavy is imported until values are checked, so that `--help` is quick.
"""

import csv
import math
import re
import shlex
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from momentforest._catalog import ALL, BOTH, DML, FIT, MODELS, SCORES, SHARED, TOPICS, Setting

LEARNERS = ("default", "linear", "lasso", "forest", "boosting")
SCHEMES = ("efron", "bayesian", "gamma", "double", "jackknife")
INTERVALS = ("percentile", "basic", "studentized", "normal")
#: In order. A stage's result depends on its own settings and on those of the stages before it.
STAGES = ("read", "fit", "aggregate", "bootstrap", "summarize", "report")

_OWN = {
    f"{choice} {name}": entry.settings
    for choice, entries in (("Model", MODELS), ("Score", SCORES))
    for name, entry in entries.items()
    if entry.settings
}
#: What a model or a score may be given.
MODEL_SETTINGS = (*SHARED, *(setting for settings in _OWN.values() for setting in settings))

# fmt: off
GROUPS: dict[str, Sequence[Setting]] = {
    "Model": [
        Setting("model", "text", "fit", FIT, "What to estimate (default: treatment).", tuple(MODELS)),
        Setting("score", "text", "fit", DML, "What to estimate (default: plr).", tuple(SCORES)),
        *SHARED,
    ],
    **_OWN,
    "Data": [
        Setting("by", "columns", "read", FIT,
                "Where the effect may differ. Without it, only the pooled estimate.",
                role="splitting column"),
        Setting("where", "conditions", "read", BOTH,
                "Use only the rows that meet this, such as \"age >= 20 and region in (north, west)\"."),
        Setting("categorical", "columns", "read", BOTH, "Columns whose numbers are labels."),
        Setting("weights", "column", "read", BOTH, "Sampling weights.",
                role="sampling weight", read_as="numbers"),
        Setting("frequency", "column", "read", BOTH, "How many identical observations each row stands for.",
                role="frequency", read_as="numbers"),
        Setting("cluster", "columns", "read", BOTH, "One or two groupings of rows that may be dependent.",
                role="cluster", read_as="labels"),
        Setting("seed", "integer", "fit", BOTH, "Fixes everything random (default: 0)."),
    ],
    "Forest": [setting._replace(needs="by") for setting in (
        Setting("published", "flag", "fit", FIT, "Start from the paper's settings instead of the default's."),
        Setting("n_trees", "integer", "fit", FIT, "The number of trees."),
        Setting("min_leaf", "integer", "fit", FIT, "The fewest rows of each arm in a leaf."),
        Setting("min_share", "number", "fit", FIT, "A child's least share of its parent."),
        Setting("min_gain", "number", "fit", FIT, "A split's least relative gain."),
        Setting("max_depth", "integer", "fit", FIT, "The deepest level of a tree."),
        Setting("max_features", "number", "fit", FIT, "Columns tried at a split: a count, or a share."),
        Setting("structure_share", "number", "fit", FIT, "The share of a tree's rows that choose splits."),
        Setting("sample_share", "number", "fit", FIT, "The share of rows drawn for each tree."),
        Setting("sampling", "text", "fit", FIT, "How they are drawn.", ("subsample", "bootstrap")),
        Setting("criterion", "text", "fit", FIT, "What a split improves.", ("target", "fit")),
        Setting("center", "flag", "fit", FIT, "Centre on cross-fitted predictions."),
        Setting("tune", "flag", "fit", FIT, "Tune on held-out rows."),
        Setting("aggregate", "text", "aggregate", FIT, "How trees combine.",
                ("pooled", "mean", "inverse_variance")),
    )],
    "Cross-fitting": [
        Setting("learner", "text", "fit", DML, "What learns the nuisances.", LEARNERS),
        Setting("n_folds", "integer", "fit", DML, "The number of folds (default: 5)."),
        Setting("n_repeats", "integer", "fit", DML, "Cross-fit this often and take the median (default: 1)."),
        Setting("solve", "text", "fit", DML, "Where the score is solved.", ("per_fold", "pooled")),
    ],
    "Intervals": [
        Setting("bootstrap", "text", "bootstrap", BOTH, "The scheme of weights.", SCHEMES, needs="by"),
        Setting("n_draws", "integer", "bootstrap", BOTH, "The number of bootstrap draws.", needs="by"),
        Setting("draw_trees", "integer", "bootstrap", FIT, "Trees grown in each draw.", needs="by"),
        Setting("within_folds", "flag", "bootstrap", DML, "Draw each fold's weights separately.",
                needs="bootstrap"),
        Setting("interval", "text", "summarize", DML, "The kind of bootstrap interval.", INTERVALS,
                needs="bootstrap"),
        Setting("level", "number", "summarize", ALL, "The confidence level (default: 0.95)."),
    ],
    "What to report": [setting for topic in TOPICS for setting in topic.settings],
    "Output": [
        Setting("keep", "columns", "read", "fit predict",
                "Columns, such as an ID, to copy beside the estimates.", needs="by"),
        Setting("export", "texts", "report", BOTH, "Tables' formats, beside CSV.",
                ("md", "tex", "typ", "html")),
        Setting("figures", "texts", "report", BOTH, "Formats of the figures (default: pdf,svg).",
                ("pdf", "svg", "png", "none")),
    ],
    "Reading the file (seldom needed)": [
        Setting("missing", "texts", "read", ALL,
                "More marks of a gap: refused,-99 or, for one column, age=99."),
        Setting("not_missing", "texts", "read", ALL, "Usual marks of a gap, like NA, that are values here."),
        Setting("codes", "columns", "read", BOTH, "Columns to read as numbers, not as their value labels."),
        Setting("sheet", "text", "read", ALL, "An Excel sheet's name, or its number from 1."),
        Setting("header_row", "integer", "read", ALL, "The row of column names, from 1."),
        Setting("skip_rows", "integers", "read", ALL, "Rows to ignore, from 1."),
        Setting("delimiter", "text", "read", ALL, "One character, or tab or space."),
        Setting("decimal", "text", "read", ALL, "The decimal mark: a point or a comma."),
        Setting("date_order", "text", "read", ALL, "How to read 01/02/03.", ("dmy", "mdy", "ymd")),
        Setting("encoding", "text", "read", ALL, "Such as cp1252."),
    ],
}
# fmt: on
SETTINGS = {setting.name: setting for group in GROUPS.values() for setting in group}
#: The settings that name the columns of an analysis.
ROLES = tuple(name for name, setting in SETTINGS.items() if setting.role)
#: The settings that `read_table` takes as they are.
READING = (
    "not_missing",
    "sheet",
    "header_row",
    "skip_rows",
    "delimiter",
    "decimal",
    "date_order",
    "encoding",
)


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
        analysis = cls(str(file), command, {name: value for name, value in given.items() if value != []})
        whole = values.get("cluster")
        if isinstance(whole, str) and len(given["cluster"]) > 1 and analysis._has_column(whole):
            analysis.given["cluster"] = [whole]
        analysis._sort_common()
        return analysis

    def _sort_common(self) -> None:
        """`common` is also another name for `controls`. Only "auto" stays in it, unless that is a column."""
        names = self.given.pop("common", [])
        if "auto" in names and self.command == FIT and not self._has_column("auto"):
            self.given["common"], names = ["auto"], [name for name in names if name != "auto"]
        if names:
            self.given["controls"] = [*self.get("controls"), *names]

    def _has_column(self, name: str) -> bool:
        """Whatever else is wrong with the file is left for the stage that reads it to say."""
        from momentforest.data import InputError, read_table

        with warnings.catch_warnings(action="ignore"):
            try:
                read_table(self.file, [name], categorical=[name], **self.pick(*READING))
            except InputError:
                return False
        return True

    def get(self, name: str, default: Any = None) -> Any:
        return self.given.get(name, [] if SETTINGS[name].many and default is None else default)

    def pick(self, *names: str) -> dict[str, Any]:
        """Those of the named settings that were given."""
        return {name: self.given[name] for name in names if name in self.given}

    def up_to(self, stage: str) -> dict[str, Any]:
        """The arguments of an `Analysis` with only what a stage depends on, as plain values."""
        stages = STAGES[: STAGES.index(stage) + 1]
        given = {
            name: value
            for name, value in self.given.items()
            if SETTINGS[name].stage in stages or (name in ROLES and self.columns(name))  # which must be read
        }
        return {"file": self.file, "command": self.command, "given": given}

    def argument(self, name: str) -> Any:
        """A setting as the library takes it. Text in a column's role is a number if it reads as one."""
        setting, value = SETTINGS[name], self.given[name]
        if not setting.role:
            return value
        if setting.kind == "text":
            return _number_or_name(value)
        if setting.kind == "texts":
            if len(value) == 1 and "=" not in value[0]:
                return _number_or_name(value[0])
            return {key: _number_or_name(item) for key, item in pairs(name, value)}
        return value[0] if setting.many and len(value) == 1 else value

    def columns(self, *names: str) -> list[str]:
        """The columns that these settings name, each once."""
        from momentforest.data.cutoffs import names_column

        found: list[Any] = []
        for name in self.pick(*names):
            value = self.argument(name)
            if SETTINGS[name].kind == "text" and not names_column(value):  # a date
                continue
            found += (
                value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
            )
        return list(dict.fromkeys(name for name in found if isinstance(name, str)))

    def command_line(self) -> str:
        """A shell command that repeats the analysis."""
        words = ["momentforest", self.command, f"./{self.file}" if self.file.startswith("-") else self.file]
        for name, value in self.given.items():
            setting = SETTINGS[name]
            if setting.kind == "flag":
                words.append(setting.option if value else f"--no-{setting.option[2:]}")
            else:
                joined = ",".join(map(_quoted, value)) if setting.many else str(value)
                for text in value if setting.kind == "conditions" else [joined]:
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


def pairs(name: str, items: Sequence[str]) -> list[tuple[str, str]]:
    """The items `key=value` of a setting."""
    for item in items:
        if "=" not in item:
            _refuse(f"Each item of `{name}` must read name=value; got {item!r}.")
    return [(key.strip(), value.strip()) for key, _, value in (item.rpartition("=") for item in items)]


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _quoted(item: object) -> str:
    text = str(item)
    return '"' + text.replace('"', '""') + '"' if "," in text or text.startswith('"') else text


def _refuse(message: str) -> NoReturn:
    from momentforest.data import InputError

    raise InputError(message)


def _parse(setting: Setting, value: Any) -> Any:
    if not setting.many:
        return _parse_one(setting, value)
    if isinstance(value, str) and setting.kind != "conditions":
        value = split_list(value)
    elif isinstance(value, Mapping) and setting.kind == "texts":
        value = [f"{key}={item}" for key, items in value.items() for item in _listed(items)]
    return [_parse_one(setting, item) for item in _listed(value)]


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def _parse_one(setting: Setting, value: Any) -> Any:
    from momentforest.core.errors import check_choice

    name, kind = f"`{setting.name}`", setting.kind.removesuffix("s")
    if kind == "flag":
        return value if isinstance(value, bool) else _refuse(f"{name} must be true or false; got {value!r}.")
    if isinstance(value, bool):
        _refuse(f"{name} cannot be {value}. YAML reads yes, no, on and off so; put such a word in quotes.")
    if not isinstance(value, str | int | float):
        _refuse(f"{name} takes {'plain values' if setting.many else 'one value'}; got {value!r}.")
    if kind in ("column", "text", "condition"):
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
