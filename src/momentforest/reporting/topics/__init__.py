"""The topics of a report, one to a file. Each is registered in `momentforest._catalog.TOPICS`, and holds:

``compute(subject, earlier)``
    Its part of the findings: a dictionary of tables and plain values, or None if it does not apply.
    `earlier` has the parts of the topics before it. Four keys have a meaning: "lines" lists tables for the
    summary (see `Subject.lines`), "opening" and "facts" have labelled lines for the report's first section
    and for its diagnostics, and "saved" has results to keep in result.mf by name.
``show(part, findings)``
    Its sections. Their tables and figures are also written as files.
``say(part, findings, term)`` and ``caution(part, findings)``, if it adds to the finding
    Sentences about one term, and about them all.
``TITLE``, if it may be impossible
    What the report calls it when `compute` raises an `InputError`, whose message is given as the reason.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

Part: TypeAlias = dict[str, Any]
Parts: TypeAlias = Mapping[str, Part]
