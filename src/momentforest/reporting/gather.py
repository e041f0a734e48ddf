"""From a result to its findings, and from those to sentences and sections, topic by topic."""

import re
from collections.abc import Iterable, Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

from momentforest._catalog import TOPICS
from momentforest.core.errors import InputError
from momentforest.reporting.findings import Findings, stacked
from momentforest.reporting.section import MOST_TERMS, Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.support import POOR_OVERLAP


def _module(name: str) -> ModuleType:
    return import_module(f"momentforest.reporting.topics.{name}")


def gather(subject: Subject) -> Findings:
    parts: dict[str, dict[str, Any]] = {}
    omitted = {}
    for topic in TOPICS:
        if subject.kind not in topic.kinds.split():
            continue
        module = _module(topic.name)
        try:
            part = module.compute(subject, parts)
        except InputError as refusal:
            # What was asked for by name must not go missing quietly.
            if not hasattr(module, "TITLE") or any(each.name in subject.settings for each in topic.settings):
                raise
            part, omitted[module.TITLE] = None, str(refusal)
        if part is not None:
            parts[topic.name] = part
    pooled = subject.pooled
    names = {repr(name): subject.quoted(name) for name in subject.data.columns}
    title = re.sub("|".join(map(re.escape, names)), lambda match: names[match[0]], subject.model.describe())
    return Findings(
        kind=subject.kind,
        title=title,
        level=subject.level,
        estimates=subject.estimates,
        summary=stacked([table for part in parts.values() for table in part.get("lines", ())]),
        n_given=len(subject.data) + sum(subject.filtered.values()),
        n_used=len(subject.used),
        dropped={**subject.filtered, **pooled.dropped},
        facts={label: fact for part in parts.values() for label, fact in part.get("facts", {}).items()},
        notes=(*subject.fit.notes, *getattr(subject.bootstrap, "notes", ())),
        parts=parts,
        omitted=omitted,
    )


def sentences(findings: Findings) -> list[str]:
    """The finding: a short paragraph for each of the first few terms, then what holds for them all."""
    terms = list(findings.estimates["term"].unique())
    paragraphs = [
        " ".join(
            sentence
            for name, part in findings.parts.items()
            if hasattr(module := _module(name), speaks)
            for sentence in getattr(module, speaks)(part, findings, *about)
        )
        for speaks, *about in [*(("say", term) for term in terms[:MOST_TERMS]), ("caution",)]
    ]
    if len(terms) > MOST_TERMS:
        paragraphs.append(f"The tables have {len(terms) - MOST_TERMS} more terms.")
    return [paragraph for paragraph in paragraphs if paragraph]


def sections(findings: Findings) -> Iterator[list[Section]]:
    """Each topic's sections."""
    return (list(_module(name).show(part, findings)) for name, part in findings.parts.items())


def once_each(messages: Iterable[str]) -> list[str]:
    """Without repeats. Poor overlap is one message, however many steps of the work came upon it."""
    first: dict[str, str] = {}
    for message in messages:
        first.setdefault(POOR_OVERLAP if message.startswith(POOR_OVERLAP) else message, message)
    return list(first.values())


def notes_beside(findings: Findings, warnings: Iterable[str]) -> list[str]:
    """The notes that the warnings do not already give."""
    warned = once_each(warnings)
    return once_each([*warned, *findings.notes])[len(warned) :]
