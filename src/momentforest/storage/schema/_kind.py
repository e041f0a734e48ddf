"""One entry of the schema."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any


@dataclass(frozen=True, eq=False)
class Kind:
    """How one class is stored. The tag and the stored names are the format; the rest may change freely.

    Attributes
    ----------
    tag
        Names the kind in files.
    home
        "module:Class", from the top of the package. It is imported only when a file holds one.
    fields
        The stored names, separated by spaces. "stored=attribute" keeps a name whose attribute was renamed.
    external
        Fields that may hold a user's object, which is then recorded by name only.
    added
        The value of each field in files written before it existed.
    unused
        Fields of earlier files that never held a result, and are skipped.
    """

    tag: str
    home: str
    fields: str
    external: tuple[str, ...] = ()
    added: Mapping[str, Any] = field(default_factory=dict)
    unused: tuple[str, ...] = ()

    @cached_property
    def attributes(self) -> dict[str, str]:
        """Each stored name's attribute."""
        return {entry.partition("=")[0]: entry.rpartition("=")[2] for entry in self.fields.split()}

    @cached_property
    def cls(self) -> Any:
        module, name = self.home.split(":")
        return getattr(import_module(f"momentforest.{module}"), name)
