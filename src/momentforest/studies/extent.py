"""How much of one configuration of a study another recomputes, and the sentence that tells a reader."""

import json
from collections.abc import Collection, Iterable
from itertools import product
from typing import Any

Settings = dict[str, Any]
#: (estimator, cell's name) -> replications
Fits = dict[tuple[str, str], int]

# Beyond this many names, a caption counts the estimators instead.
_NAMED = 2


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def cross(blocks: Iterable[Settings]) -> list[Settings]:
    """The cells of blocks of factors, each block crossed over its lists."""
    return [
        dict(zip(block, values, strict=True))
        for block in blocks
        for values in product(*map(_as_list, block.values()))
    ]


def matches(cell: Settings, where: Settings | list[Settings]) -> bool:
    return any(
        all(cell.get(key) in _as_list(wanted) for key, wanted in one.items()) for one in _as_list(where)
    )


def cell_name(cell: Settings) -> str:
    return ", ".join(f"{key}={value}" for key, value in sorted(cell.items())) or "the data"


def fits(configuration: Settings, estimators: Collection[str] | None = None) -> Fits:
    """What a `Study.configuration` runs, of the given estimators or of all."""
    most = configuration["replications"]
    return {
        (name, cell_name(cell)): min(estimator.get("replications", most), most)
        for name, estimator in configuration["estimators"].items()
        for cell in cross(configuration["cells"])
        if matches(cell, estimator.get("where", {})) and (estimators is None or name in estimators)
    }


def departures(ours: Settings, theirs: Settings) -> list[str]:
    """Why `ours` is neither `theirs` nor its first replications. Empty if it is one of these."""
    pairs = {key: (ours[key], theirs[key]) for key in ("seed", "stream", "settings")}
    for name in ours["estimators"].keys() & theirs["estimators"].keys():
        for key in ("pipeline", "options", "finish"):
            mine, other = (each["estimators"][name].get(key, {}) for each in (ours, theirs))
            pairs[f"estimators.{name}.{key}"] = mine, other
    found = [
        f"{key} is {json.dumps(mine)} in this run, {json.dumps(other)} in the reference"
        for key, (mine, other) in sorted(pairs.items())
        if mine != other
    ]
    available, beyond = fits(theirs), {}
    for (name, cell), count in fits(ours).items():
        if count > (most := available.get((name, cell), 0)):
            beyond[name] = f"{name} has {count} replications in this run, {most} in the reference ({cell})"
    return found + list(beyond.values())


def own_origin(ours: Fits, full: Fits) -> Settings:
    """What the paper says of a table that this build computed. `full` is the full configuration's."""
    most = {name: count for (name, _), count in full.items()}
    fewer = {key: count for key, count in ours.items() if count < most.get(key[0], 0)}
    if not fewer:
        return {"kind": "computed", "note": "Computed in full by this build."}
    whole = {name for name, _ in ours} - {name for name, _ in fewer}
    note = (
        f"Provisional: computed by this build from {_span(fewer.values())} of the full configuration's "
        f"{_span(most[name] for name, _ in fewer)} replications"
    )
    return {"kind": "provisional", "note": note + (f", except for {_listed(whole)}." if whole else ".")}


def borrowed_origin(ours: Fits, theirs: Fits, size: str, agree: bool) -> Settings:
    """What the paper says of a table of a reference of that `size`, of which this build redid `ours`."""
    fewer = {key: count for key, count in theirs.items() if ours.get(key, 0) < count}
    whole = {name for name, _ in ours} - {name for name, _ in fewer}
    begun = {key: ours[key] for key in fewer if key in ours}
    parts = [f"all of {_listed(whole)}"] if whole else []
    if begun:
        first = f"the first {_span(begun.values())} of {_span(fewer[key] for key in begun)} replications"
        parts.append(first + " of the rest" * bool(whole) + " in some cells" * (len(begun) < len(fewer)))
    note = (
        f"From the committed {size} run. This build recomputed {sum(ours.values()):,} of its "
        f"{sum(theirs.values()):,} fits" + (f" ({', and '.join(parts)})" if parts else "")
    )
    if agree:
        return {"kind": "committed", "note": note + (", and they agree." if ours else ".")}
    return {"kind": "disputed", "note": f"{note}. The study FAILS ITS AUDIT: do not rely on these figures."}


def _span(counts: Iterable[int]) -> str:
    least, *_, most = sorted(list(counts) * 2)
    return f"{least:,}" if least == most else f"{least:,}–{most:,}"


def _listed(names: Collection[str]) -> str:
    if len(names) > _NAMED:
        return f"{len(names)} estimators"
    return f"the estimator{'s' * (len(names) > 1)} " + " and ".join(f"‘{name}’" for name in sorted(names))
