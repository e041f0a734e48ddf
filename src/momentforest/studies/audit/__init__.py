"""Checking a run against the committed reference, and refreshing that reference."""

from momentforest.studies.audit._manifest import build_manifest
from momentforest.studies.audit._reference import refresh_reference, verified_run
from momentforest.studies.audit._report import audit
from momentforest.studies.audit._review import review

__all__ = ["audit", "build_manifest", "refresh_reference", "review", "verified_run"]
