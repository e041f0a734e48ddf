"""Checking a run against the committed reference, and refreshing that reference."""

from momentforest.studies.audit._manifest import build_manifest, refresh_reference, verified_run
from momentforest.studies.audit._report import audit

__all__ = ["audit", "build_manifest", "refresh_reference", "verified_run"]
