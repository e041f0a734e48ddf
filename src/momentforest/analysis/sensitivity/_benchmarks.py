"""The strength of observed controls, as a yardstick for an omitted one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.analysis.sensitivity._bounds import Sensitivity
from momentforest.core.errors import InputError, as_names, listing, suggestion

#: Controls to leave out: a name, a list of names or of lists that go together, or such lists by label.
Benchmarks = str | Iterable[str | Iterable[str]] | Mapping[str, str | Iterable[str]] | None


def benchmark_groups(benchmark: Benchmarks, controls: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Each benchmark's label, and the controls that it leaves out."""
    if isinstance(benchmark, Mapping):
        groups = {str(label): as_names("benchmark", names) for label, names in benchmark.items()}
    else:
        several = isinstance(benchmark, Iterable) and not isinstance(benchmark, str)
        entries: Any = benchmark if several else [] if benchmark is None else [benchmark]
        groups = {" + ".join(names): names for names in (as_names("benchmark", each) for each in entries)}
    for names in groups.values():
        if not names:
            raise InputError("Each benchmark must name at least one control.")
        for name in names:
            if name not in controls:
                known = suggestion(name, controls) or f" They are: {listing(controls) or 'none'}."
                raise InputError(f"benchmark names {name!r}, which is not among the controls.{known}")
    return groups


def with_benchmarks(
    result: Sensitivity,
    groups: Mapping[str, tuple[str, ...]],
    long: Sensitivity,
    without: Callable[[tuple[str, ...]], Sensitivity],
) -> Sensitivity:
    """Measure each group of controls by what the `long` fit gains over the fit `without` them."""
    if not groups:
        return result
    tables = [_gains(long, without(names)).assign(benchmark=label) for label, names in groups.items()]
    table = pd.concat(tables, ignore_index=True)
    return replace(result, _benchmarks=table[["benchmark", *table.columns[:-1]]])


def _gains(long: Sensitivity, short: Sensitivity) -> pd.DataFrame:
    """Gains are shares of what the long fit leaves, as a further confounder's would be."""
    in_outcome, in_weight = short._sigma2 - long._sigma2, long._nu2 - short._nu2
    change = short._estimates - long._estimates
    most = np.sqrt(np.maximum(in_outcome, 0) * np.maximum(in_weight, 0))
    columns = {
        "change": change,
        "outcome_share": np.clip(in_outcome / np.where(long._sigma2 > 0, long._sigma2, 1e-300), 0, 1),
        "treatment_share": np.clip(in_weight / short._nu2, 0, 1),
        "rho": np.clip(np.divide(change, most, out=np.sign(change), where=most > 0), -1, 1),
    }
    return pd.DataFrame(
        {"term": long.terms} | {name: np.median(each, axis=0) for name, each in columns.items()}
    )
