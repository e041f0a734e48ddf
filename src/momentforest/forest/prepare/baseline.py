"""Taking the baseline out of a problem's rows."""

from dataclasses import replace

from momentforest.core.errors import warn
from momentforest.forest.components.shrinkage import untuned
from momentforest.forest.engine.rows import LinearRows
from momentforest.forest.engine.space import subkey
from momentforest.forest.prepare.centring import Centring, has_arms, propensities
from momentforest.forest.prepare.problem import Prepared
from momentforest.moments.equations import LinearEquations

_NOT_CENTRED = (
    "The splitting columns (with any controls) all but determine a regressor or treatment, so it was not "
    "centred and the trees were not tuned. Estimates rest on its variation within leaves, and are "
    "confounded by whatever else varies there. If that is not intended, take the column that fixes "
    "it out of `by`."
)


def centre(prepared: Prepared) -> Prepared:
    """Take out what the splitting columns and controls predict; with centring off, the controls alone."""
    prepared = prepared if prepared.centred else _centre(prepared)
    for note in prepared.notes:
        warn(note)
    return prepared


def _centre(prepared: Prepared) -> Prepared:
    equations, engine = prepared.equations, prepared.engine
    raw, options, kind = engine.rows, engine.options, prepared.kind
    assert isinstance(raw, LinearRows)
    controls = equations.controls if isinstance(equations, LinearEquations) else None
    key = subkey(engine.key, "centring")
    centring = Centring(engine.space, raw.weights, options, key, engine.n_jobs, controls)
    centred = None if options.center is False else centring.centre(raw, kind == "rdd")
    if centred is not None:
        precision = centring.precision(centred) if options.studentize and kind != "nonlinear" else None
        notes = propensities(centred.rows, tolerated=0.01)[1] if has_arms(centred.rows, kind) else ()
        engine = replace(engine, rows=centred.rows.weighted(precision))
        return replace(prepared, engine=engine, centred=True, precision=precision, notes=notes)
    # A trend in θ is only as good as the baseline beneath it.
    engine = replace(engine, rows=centring.partial_out_controls(raw, kind == "rdd")).with_options(trend=False)
    if options.center is False:
        return replace(prepared, engine=engine)
    shrinkage = untuned(len(equations.terms)) if options.tune is True else None
    return replace(prepared, engine=engine, shrinkage=shrinkage, notes=(_NOT_CENTRED,))
