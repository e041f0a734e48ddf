"""The commands, their help, and how they end."""

import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from momentforest._catalog import Setting
from momentforest._version import __version__
from momentforest.cli._settings import GROUPS, SETTINGS, Analysis, as_options, split_list

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"]},
)

File = Annotated[
    str, typer.Argument(metavar="FILE", help="CSV, Excel, Stata, SPSS, SAS or Parquet, plain or compressed.")
]
Folder = Annotated[
    str, typer.Option(metavar="DIR", help="Gets report.html, its tables and figures, and result.mf.")
]
Jobs = Annotated[int, typer.Option(metavar="N", help="Threads; -1 is every core. It changes no result.")]
_METAVARS = {
    "columns": "A,B",
    "texts": "A,B",
    "integers": "N,N",
    "numbers": "X,X",
    "integer": "N",
    "number": "X",
    "conditions": "CONDITION",
}


def _parameter(setting: Setting, group: str) -> inspect.Parameter:
    names = [
        setting.option,
        *([f"--{setting.field}"] if setting.field and setting.field not in SETTINGS else []),
    ]
    kind: Any = list[str] if setting.many else str
    metavar: str | None = _METAVARS.get(setting.kind, setting.kind.upper())
    if setting.kind == "flag":
        names, kind, metavar = [f"{setting.option}/--no-{setting.option[2:]}"], bool, None
    text = setting.help + (f" One of {', '.join(setting.choices)}." if setting.choices else "")
    option = typer.Option(*names, help=text, metavar=metavar, rich_help_panel=group, show_default=False)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        setting.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _command(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command, with an option for each of its settings in place of `**settings`."""
    own = [p for p in inspect.signature(function).parameters.values() if p.kind is not p.VAR_KEYWORD]
    parameters = own + [
        _parameter(setting, group)
        for group, settings in GROUPS.items()
        for setting in settings
        if function.__name__ in setting.commands.split()
    ]

    def run(**values: Any) -> None:
        for name, value in values.items():
            if name == "cluster" and value and len(value) == 1:  # it may be one name that holds a comma
                values[name] = value[0]
            elif isinstance(value, list | tuple):  # an option may be repeated
                whole = SETTINGS[name].kind == "conditions"
                values[name] = [item for text in value for item in ([text] if whole else split_list(text))]
                values[name] = values[name] or None
        _guarded(lambda: function(**values))

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return app.command(function.__name__, help=inspect.getdoc(function), no_args_is_help=True)(run)


def _guarded(work: Callable[[], None]) -> None:
    """End with one message and a non-zero status, whatever goes wrong."""
    from momentforest.data import InputError

    try:
        work()
    except (KeyboardInterrupt, BrokenPipeError):
        raise
    except Exception as error:
        if os.environ.get("MOMENTFOREST_TRACEBACK"):
            raise
        if isinstance(error, InputError):
            message = str(error)
        elif isinstance(error, OSError):
            message = f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}."
        elif isinstance(error, MemoryError):
            message = "Out of memory. Use fewer trees, draws or rows."
        else:
            message = (
                f"momentforest failed unexpectedly ({type(error).__name__}: {error}). To report this, run it "
                "again with the environment variable MOMENTFOREST_TRACEBACK=1."
            )
        _tell("Error", message)
        raise typer.Exit(1) from None


def _tell(kind: str, message: str) -> None:
    from momentforest.core.display import visible

    print(f"{kind}: {visible(as_options(message))}", file=sys.stderr)


def _show(text: str) -> None:
    from momentforest.core.display import printable

    print(printable(text))


def _analyse(analysis: Analysis, out: str, n_jobs: int) -> None:
    from momentforest.cli._run import run_analysis

    _show(run_analysis(analysis, out, n_jobs, on_warning=lambda message: _tell("Warning", message)))


def _version(asked: bool) -> None:
    if asked:
        print(f"momentforest {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """For whom does an effect differ, and how sure are we?

    \b
    momentforest fit trial.dta --outcome y --treatment w --by age,region --out trial
    momentforest dml survey.csv --outcome y --treatment d --controls age,income --out survey
    momentforest predict trial applicants.xlsx --out effects.csv
    """


@_command
def fit(file: File, out: Folder, n_jobs: Jobs = -1, **settings: Any) -> None:
    """Fit a moment forest, or without --by the pooled model, and write a report.

    \b
    A trial:
      momentforest fit trial.dta --outcome y --treatment w --by age,region --out trial
    Instrumental variables:
      momentforest fit card.csv --model iv --outcome wage --treatment school \\
        --instrument near --by south,age --out card
    A fuzzy regression discontinuity:
      momentforest fit roads.xlsx --model rdd --outcome bus --treatment road \\
        --running population --cutoff 1000 --by state --out roads
    Whom to treat, if that costs 500 and there is room for 30%:
      momentforest fit trial.dta --outcome y --treatment w --by age,region \\
        --cost 500 --budget 0.3 --out whom
    """
    _analyse(Analysis.of(file, settings, "fit"), out, n_jobs)


@_command
def dml(file: File, out: Folder, n_jobs: Jobs = -1, **settings: Any) -> None:
    """Estimate an effect by double/debiased machine learning, and write a report.

    \b
    Partially linear regression, with bootstrap intervals:
      momentforest dml survey.csv --score plr --outcome y --treatment d \\
        --controls age,income --bootstrap efron --out plr
    The effect on those whom a binary instrument moves:
      momentforest dml sipp.dta --score iivm --outcome assets --treatment joined \\
        --instrument eligible --controls age,income --out late
    Difference-in-differences, with an event study:
      momentforest dml states.csv --score did --outcome y --treatment law \\
        --unit state --time year --out laws
    """
    _analyse(Analysis.of(file, settings, "dml"), out, n_jobs)


@_command
def predict(
    fitted: Annotated[str, typer.Argument(metavar="DIR", help="What fit wrote, or a saved forest.")],
    file: File,
    out: Annotated[str, typer.Option(metavar="FILE", help="A table to write: .csv, .md, .tex or .typ.")],
    **settings: Any,
) -> None:
    """Give a fitted forest's effects and intervals for new rows.

    \b
    The file needs only the columns of --by, and those of a policy if there is one:
      momentforest predict trial applicants.xlsx --keep id --out effects.csv
    """
    from momentforest.cli._run import run_prediction

    analysis = Analysis.of(file, settings, "predict")
    _show(run_prediction(fitted, analysis, out, on_warning=lambda message: _tell("Warning", message)))
