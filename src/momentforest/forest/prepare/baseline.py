"""Taking the baseline out of a problem's rows."""

from dataclasses import replace

from momentforest.core.cautions import Caution, cautions_among, raised
from momentforest.core.types import Floats
from momentforest.forest.components.products import FURTHER_ROUNDS
from momentforest.forest.components.shrinkage import untuned
from momentforest.forest.engine.rows import LinearRows
from momentforest.forest.engine.space import subkey
from momentforest.forest.prepare.centring import Centred, Centring, NamedColumns
from momentforest.forest.prepare.noise import follows_its_mean, noise_weights
from momentforest.forest.prepare.nonlinear import centre_index, centre_moments
from momentforest.forest.prepare.overlap import TOLERATED, fitted_propensities, floors, has_arms, poor_overlap
from momentforest.forest.prepare.problem import Prepared
from momentforest.moments.equations import FunctionEquations, IndexEquations, LinearEquations

_NOT_CENTRED = Caution(
    "confounding",
    "The splitting columns (with any controls) all but determine a regressor or treatment, so it was not "
    "centred and the trees were not tuned. Estimates rest on its variation within leaves, and are "
    "confounded by whatever else varies there. If that is not intended, take the column that fixes "
    "it out of `by`.",
)
_UNSOLVED = Caution(
    "unidentified",
    "In some region of the splitting columns the model has no finite solution, as when a regressor predicts "
    "the outcome perfectly. Estimates there take one step from those around it, and show only a direction.",
)


def centre(prepared: Prepared) -> Prepared:
    """Take out what the splitting columns and controls predict; with centring off, the controls alone."""
    if not isinstance(prepared.equations, FunctionEquations):
        prepared = prepared if prepared.training.centred else _centre_linear(prepared)
    elif prepared.options.center is not False:
        prepared = prepared.with_training(
            rows=centre_moments(prepared.engine, prepared.equations), centred=True
        )
    raised(*cautions_among(prepared.notes))
    return prepared


def _centre_linear(prepared: Prepared) -> Prepared:
    equations, training, options = prepared.equations, prepared.training, prepared.options
    raw, local = training.rows, training.kind == "rdd"
    assert isinstance(raw, LinearRows)
    centring, precision = _centring(prepared, raw), None
    if options.center is False:
        centred = None
    elif isinstance(equations, IndexEquations) and prepared.unsolved:  # more steps would run to infinity
        centred, prepared = centring.centre(raw, local), replace(prepared, notes=(*prepared.notes, _UNSOLVED))
        prepared = prepared.with_training(linearised=None)
    elif isinstance(equations, IndexEquations):
        centred, working = centre_index(
            centring, raw, equations.outcome, equations.weights, equations.scoring
        )
        assert training.linearised is not None
        prepared = prepared.with_training(linearised=training.linearised._replace(working=working))
    else:
        centred, precision = _centre_and_weigh(prepared, centring, raw)
    if centred is not None:
        return _with_centred(prepared, centred, precision)
    # The bases of θ are only as good as the baseline beneath them.
    prepared = replace(prepared, options=replace(options, trend=False, products=False, smooth=False))
    prepared = prepared.with_training(rows=centring.partial_out_controls(raw, local))
    if options.center is False:
        return prepared
    shrinkage = untuned(len(equations.terms)) if options.tune is True else None
    return replace(prepared, shrinkage=shrinkage, notes=(*prepared.notes, _NOT_CENTRED))


def _centring(prepared: Prepared, raw: LinearRows) -> Centring:
    specification, training, equations = prepared.specification, prepared.training, prepared.equations
    controls, named = equations.controls if isinstance(equations, LinearEquations) else None, None
    if not isinstance(prepared.options.center, bool):
        others = training.adjusters
        names, labels = (others.names, others.labels) if others else ((), ())
        frame = training.frame[list(dict.fromkeys((*specification.by, *names)))]
        named = NamedColumns(frame, (*specification.categorical, *labels))
    return Centring(
        training.space, raw.weights, prepared.options, subkey(training.key, "centring"), specification.n_jobs,
        controls, training.design.propensities, named, training.adjusters,
    )  # fmt: skip


def _centre_and_weigh(
    prepared: Prepared, centring: Centring, raw: LinearRows
) -> tuple[Centred | None, Floats | None]:
    """The centred rows of a linear model, and their noise weights.

    Where the weights could bias the forest, only the sum of products gets them: the blend then judges it
    without them, and drops it if they did harm.
    """
    assert isinstance(prepared.equations, LinearEquations)
    design, risky = prepared.training.design, follows_its_mean(prepared.equations.outcomes)
    centring, raw = replace(centring, weights=design.weights), replace(raw, weights=design.weights)
    centred = centring.centre(raw, prepared.training.kind == "rdd")
    if centred is None or not prepared.options.studentize or (risky and centred.joint is None):
        return centred, None
    plain = replace(centring, controls=None, named=None, adjusters=None, weights=centred.rows.weights)
    efficient, cautious = noise_weights(plain, centred)
    if efficient is not None and centred.joint is not None:
        joint = centred.joint.weighted(efficient).searched(centring.key, centring.n_jobs, FURTHER_ROUNDS)
        centred = centring.about(joint, raw, centred.rows, efficient)
    return centred, None if risky else cautious


def _with_centred(prepared: Prepared, centred: Centred, precision: Floats | None) -> Prepared:
    training = prepared.training
    if (
        has_arms(centred.rows, training.kind)
        and training.absorbed is None
        and training.design.propensities is None
    ):
        floor = floors(centred.rows)
        thin = (fitted_propensities(centred.rows) - floor).min(axis=1) < 0
        prepared = replace(prepared, notes=(*prepared.notes, *poor_overlap(thin, floor, "all", TOLERATED)))
    absorbed = training.absorbed and replace(training.absorbed, theta=centred.theta)
    return prepared.with_training(
        rows=centred.rows,
        joint=centred.joint,
        centred=True,
        precision=precision,
        absorbed=absorbed,
    )
