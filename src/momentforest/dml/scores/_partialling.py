"""What PLR and PLIV share: coding regressors, and taking the controls out of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError
from momentforest.core.types import Floats, Ints
from momentforest.data.coding import code_treatment
from momentforest.data.columns import is_categorical, numeric
from momentforest.data.times import holds_times
from momentforest.dml.fitting import Fitting
from momentforest.learners.cross_fit import Nuisance

#: Shares of a regressor's variance that the controls leave. Below the first, what is left is a good learner's
#: error on a known function, and the fit is refused. Below the second it could be, and the user is warned.
ABSORBED, NEARLY_ABSORBED = 1e-4, 1e-2


class Regressors(NamedTuple):
    nuisance: Nuisance
    terms: tuple[str, ...]
    arms: Ints | None
    notes: tuple[str | None, ...]


def code_regressors(role: str, frame: pd.DataFrame, names: Sequence[str], base: object) -> Regressors:
    coded = [code_treatment(frame[name], base, quiet=role == "instrument") for name in names]
    # Numbers keep their own values, 1/2 included, as those are what supplied predictions predict.
    values = np.column_stack(
        [
            each.values
            if base is not None or is_categorical(frame[name]) or holds_times(frame[name])
            else numeric(frame[name])
            for name, each in zip(names, coded, strict=True)
        ]
    )
    terms = tuple(term for each in coded for term in each.terms)
    if len(terms) > 1:
        centred = values - values.mean(axis=0)
        pivots = np.abs(np.diag(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")))
        if pivots.min() < 1e-7:
            raise InputError(
                f"The {role} {terms[pivots.argmin()]!r} repeats or combines those before it; leave it out."
            )
    nuisance = Nuisance(role, values, labels=[f"{role} {term}" for term in terms] if len(terms) > 1 else ())
    return Regressors(nuisance, terms, coded[0].arms, tuple(each.note for each in coded))


def partial_out(fitting: Fitting, outcome: Nuisance, *regressors: Regressors) -> list[Floats]:
    """What the controls leave of the outcome and of each regressor. Something must be left of the latter."""
    nuisances = [outcome, *(each.nuisance for each in regressors)]
    residuals = [
        each.target - mean for each, mean in zip(nuisances, fitting.predict(*nuisances), strict=True)
    ]
    for each, left in zip(regressors, residuals[1:], strict=True):
        shares = (left**2).mean(axis=0) / each.nuisance.target.var(axis=0)
        for term, share in zip(each.terms, shares, strict=True):
            finding = (
                f"The controls predict {1 - share:.2%} of the variance of the {each.nuisance.name} {term!r}"
            )
            if share < ABSORBED:
                raise InputError(
                    f"{finding}, so no effect is identified; leave out the controls that determine it."
                )
            if share < NEARLY_ABSORBED:
                fitting.warnings.append(
                    f"{finding}. If they determine it, the estimate is only the learner's error."
                )
    return residuals
