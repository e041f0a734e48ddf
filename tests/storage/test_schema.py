"""The schema agrees with the classes, and every part of it has a fixture."""

import dataclasses
import inspect

import pytest
from storage import fixtures

import momentforest as mf
from momentforest.storage import schema
from momentforest.storage._codecs import CODECS
from momentforest.storage._container import FORMAT
from momentforest.storage._migrations import STEPS
from momentforest.storage.saving import Saveable
from momentforest.storage.schema import BY_HOME, BY_TAG

each_kind = pytest.mark.parametrize("kind", BY_TAG.values(), ids=BY_TAG)


@each_kind
def test_the_schema_lists_exactly_the_fields_of_each_class(kind):
    cls = kind.cls
    fields = cls._fields if issubclass(cls, tuple) else [field.name for field in dataclasses.fields(cls)]
    assert sorted(kind.attributes.values()) == sorted(fields)
    assert len(kind.attributes) == len(kind.fields.split())
    assert {*kind.external, *kind.added} <= kind.attributes.keys()


@each_kind
def test_a_class_is_listed_where_it_is_defined(kind):
    """Saving looks a class up by its own module, not by one that imports it."""
    assert BY_HOME[f"{kind.cls.__module__}:{kind.cls.__qualname__}"] is kind


def test_no_tag_or_class_is_listed_twice():
    assert len(BY_TAG) == len(BY_HOME) == len(schema._KINDS)


def test_whatever_offers_to_be_saved_or_may_be_inside_a_result_is_listed():
    public = [getattr(mf, name) for name in mf.__all__]  # which imports them
    pending, classes = [Saveable], []
    while pending:
        cls = pending.pop()
        pending += cls.__subclasses__()
        if cls is not Saveable and not inspect.isabstract(cls) and cls.__module__.startswith("momentforest."):
            classes.append(cls)
    classes += [cls for cls in public if isinstance(cls, type) and dataclasses.is_dataclass(cls)]
    listed = {kind.cls for kind in BY_TAG.values()}
    assert [cls for cls in classes if cls not in listed] == []


def test_every_migration_reads_an_older_format():
    assert [step for step in STEPS if not 1 <= step[0] < FORMAT] == []


def test_every_kind_and_field_has_a_fixture():
    wanted = {(codec.tag, None) for codec in CODECS}
    wanted |= {(tag, field) for tag, kind in BY_TAG.items() for field in (None, *kind.attributes)}
    missing = wanted - set().union(*map(fixtures.contents, fixtures.files()))
    assert not missing, (
        f"No fixture holds {sorted(tag if field is None else f'{tag}.{field}' for tag, field in missing)}. "
        "See that a case in tests/storage/cases.py saves each, run tests/storage/make_fixtures.py, and "
        "commit the files that it writes."
    )
