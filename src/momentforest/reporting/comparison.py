"""What each term compares, in words that name both sides."""

from collections.abc import Iterator

import numpy as np

from momentforest.data.coding import code_outcome
from momentforest.reporting.subject import Subject
from momentforest.reporting.wording import level_text, value_text

#: The two sides of a cutoff under each rule, the treated one first.
SIDES = {
    "above": ("at or above", "below"),
    "below": ("below", "at or above"),
    "strictly_above": ("above", "at or below"),
    "at_or_below": ("at or below", "above"),
}
_SCALES = {"Logit": ", in log odds,", "Probit": ", on the probit scale,", "Poisson": ", in log points,"}


def comparisons(subject: Subject) -> dict[str, str]:
    """For each term, a phrase such as: effect on “pay” of “arm” being “cash” rather than “control”."""
    outcomes, known = subject.columns("outcome"), {}
    changes = dict(_changes(subject))
    for outcome in outcomes:
        prefix, on = f"{outcome}:" * (len(outcomes) > 1), _outcome_text(subject, outcome)
        for term, change in changes.items():
            given = getattr(subject.model, "quantile", None)
            of = "" if given is None else f"the conditional {given:g} quantile of "
            known[prefix + term] = f"effect on {of}{on} of {change}"
            for share in np.atleast_1d(getattr(subject.model, "quantiles", ())):
                known[f"{term}[q={share:g}]"] = f"effect on the {share:g} quantile of {on} of {change}"
        if not subject.columns("treatment", "running variable"):
            scale = _SCALES.get(type(subject.model).__name__, "")
            for term in subject.pooled.terms:
                if term.startswith(prefix):
                    name = changes.get(own := term.removeprefix(prefix)) or subject.quoted(own)
                    known[term] = f"coefficient of {name} in the regression of {on}{scale}"
    return {term: known.get(term, f"value of “{term}”") for term in subject.pooled.terms}


def counted_side(subject: Subject, outcome: str) -> str | None:
    """The value of a two-valued outcome that effects raise, unless it is the evident 1."""
    levels = code_outcome(subject.used[outcome], quiet=True).levels
    return level_text(levels[1]) if levels and levels != (0, 1) else None


def _outcome_text(subject: Subject, outcome: str) -> str:
    name = subject.quoted(outcome)
    if subject.columns("event"):
        return str(subject.model._censoring.describe(name))
    if side := counted_side(subject, outcome):
        return f"the chance that {name} is {side}"
    unit = code_outcome(subject.used[outcome], quiet=True).unit
    return f"{name}, in {unit}s," if unit else name


def setting(subject: Subject, over_rows: bool) -> str:
    """To whom the design itself confines the effect, as the start of a sentence.

    An average `over_rows` counts every row alike, whether or not an instrument moves it.
    """
    if subject.columns("running variable"):
        return "At the cutoff" + ", among those whom crossing it moves" * bool(subject.columns("treatment"))
    if subject.columns("period"):
        return "Over the treated units and periods"
    if not subject.columns("instrument"):
        return ""
    if over_rows:
        return "If every row responded as similar rows that the instrument moves do"
    return "Among those whom the instrument moves"


def cutoff_text(subject: Subject) -> str:
    cutoff = subject.model.cutoff
    return subject.quoted(cutoff) if subject.columns("cutoff") else value_text(cutoff)


def _changes(subject: Subject) -> Iterator[tuple[str, str]]:
    """Each term of a treatment or of a regressor's labels, with the change whose effect it is."""
    for name in (*subject.columns("treatment"), *filter(subject.holds_labels, subject.columns("regressor"))):
        coded, quoted = subject.coded(name), subject.quoted(name)
        if not coded.levels:
            yield coded.terms[0], f"one more {coded.unit or 'unit'} of {quoted}"
        for term, level in zip(coded.terms, coded.levels[1:], strict=False):
            yield term, f"{quoted} being {level_text(level)} rather than {level_text(coded.levels[0])}"
    for name in subject.columns("running variable"):
        treated, other = SIDES[subject.model.treated]
        yield "jump", f"{subject.quoted(name)} being {treated} {cutoff_text(subject)} rather than {other} it"
