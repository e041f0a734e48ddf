"""Which files a job runs, found from their imports, and a fingerprint of their content.

Snakemake does not watch imported code, and looks inside a file only if its date is newer than the job's
output. A fingerprint among a job's parameters reruns the job whatever the dates say.
"""

import ast
import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

#: A name with its attributes, such as ("mf", "MomentForest", "published").
Dotted = tuple[str, ...]
#: A file and one of its top-level names, or None for all of it.
Part = tuple[Path, str | None]

# One module of these holds several stages, so only the imports that a stage's function reaches are followed.
# A module of the library counts whole, since its objects can be reached without being named.
_STAGED = ("studies", "cli")
# The library's own imports of this package serve methods such as `plot`, which change no estimate.
_DRAWING = "reporting"
# A module that imports by a computed name may reach the whole library, except in these packages: `storage`
# only rebuilds what an earlier job made, and `studies` only calls the entries.
_COMPUTED, _ACCOUNTED_FOR = ("<computed>",), ("storage", "studies")


class _Module(NamedTuple):
    imports: dict[str, list[Dotted]]  # local name -> what it stands for, wherever in the file it is imported
    definitions: dict[str, set[Dotted]]  # top-level name -> the names that its definition uses
    effects: set[Dotted]  # the names used by statements that may do more than define something


def fingerprint(paths: Iterable[str | Path]) -> str:
    """A digest of the files' names and content. A folder stands for all that it holds."""
    entries = set()
    for path in map(Path, paths):
        files = filter(Path.is_file, path.rglob("*")) if path.is_dir() else [path]
        entries |= {f"{file.relative_to(path.parent)} {_digest(file)}" for file in files}
    return hashlib.sha256("\n".join(sorted(entries)).encode(errors="surrogateescape")).hexdigest()[:16]


@cache
def _digest(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except FileNotFoundError:
        return "absent"


def forget() -> None:
    """Read every file afresh from now on."""
    for function in (_digest, sources, _next, _parse, _data_files, _file_of):
        function.cache_clear()


@cache
def sources(package: Path, *entries: str | Path) -> frozenset[Path]:
    """The files that the entries can run at any remove, and the data files that lie beside those.

    An entry is a script, or a dotted name inside the folder `package`, such as "studies.rct.design.draw".
    """
    pending: list[Part] = []
    for entry in entries:
        pending += [(entry, None)] if isinstance(entry, Path) else _find(package, tuple(entry.split(".")))
    found: set[Part] = set()
    while pending:
        if (part := pending.pop()) not in found:
            found.add(part)
            pending += _next(package, *part)
    files = {file for file, _ in found}
    folders = {file.parent for file in files if file.is_relative_to(package)}
    return frozenset(files.union(*map(_data_files, folders)))


def whole_library(package: Path) -> set[Path]:
    """Every file outside the studies, for code such as a notebook that may call anything."""
    files = {file for file in package.rglob("*.py") if file.relative_to(package).parts[0] != "studies"}
    return files.union(*(_data_files(file.parent) for file in files))


@cache
def _next(package: Path, file: Path, name: str | None) -> list[Part]:
    """The parts that one part uses."""
    module = _parse(package, file)
    layer = file.relative_to(package).parts[0] if file.is_relative_to(package) else _STAGED[0]
    if name is not None and layer not in _STAGED and file.name != "__init__.py":
        return [(file, None)]
    if name is not None and name not in module.definitions and name not in module.imports:
        lazy = file.parent.rglob("*.py") if "__getattr__" in module.definitions else []
        return [(file, None), *((other, None) for other in lazy)]

    everything = module.effects.union(*module.definitions.values())
    unused = {(local,) for local in module.imports.keys() - {use[0] for use in everything}}
    if name is None:
        uses = everything | unused
    else:
        # An unused import is a re-export in `__init__.py`, and elsewhere is there for its effects.
        uses = module.definitions.get(name, set()) | {(name,)} | module.effects
        uses |= set() if file.name == "__init__.py" else unused
    parts: list[Part] = [(file, use[0]) for use in uses if name and use[0] in module.definitions]
    if _COMPUTED in uses and layer not in _ACCOUNTED_FOR and file.name != "__init__.py":
        parts += [(other, None) for other in whole_library(package) if other.suffix == ".py"]
    for use in uses:
        for target in module.imports.get(use[0], []):
            drawing = name is None and target[1:2] == (_DRAWING,) and layer not in (*_STAGED, _DRAWING)
            if target[0] == package.name and not drawing:
                parts += _find(package, target[1:] + use[1:])
    return parts


def _find(package: Path, dotted: Dotted) -> list[Part]:
    """The deepest module on a dotted path, with the name that follows it."""
    for depth in range(len(dotted), -1, -1):
        if file := _file_of(package, dotted[:depth]):
            return [(file, dotted[depth] if depth < len(dotted) else None)]
    return []


@cache
def _file_of(package: Path, dotted: Dotted) -> Path | None:
    stem = package.joinpath(*dotted)
    # Names are compared as text, since some file systems would take the class `DML` for the folder `dml`.
    for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
        if file.is_file() and {stem.name, f"{stem.name}.py"} & {path.name for path in stem.parent.iterdir()}:
            return file
    return None


@cache
def _parse(package: Path, file: Path) -> _Module:
    module = _Module(defaultdict(list), defaultdict(set), set())
    here = file.relative_to(package.parent).parts if file.is_relative_to(package) else ()
    for statement in ast.parse(file.read_bytes(), file).body:
        uses = set(_scan(statement, here, module.imports))
        defined = _defined(statement)
        for name in defined:
            module.definitions[name] |= uses
        if not defined or getattr(statement, "decorator_list", None):
            module.effects.update(uses)
    return module


def _defined(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        names = [target.id for target in targets if isinstance(target, ast.Name)]
        return names if len(names) == len(targets) else []
    return []


def _scan(statement: ast.stmt, here: Dotted, imports: dict[str, list[Dotted]]) -> Iterator[Dotted]:
    """Yield the dotted names that a statement uses, and add what it imports to `imports`."""
    pending: list[ast.AST] = [statement]
    while pending:
        node, attributes = pending.pop(), list[str]()
        while isinstance(node, ast.Attribute):
            attributes.insert(0, node.attr)
            node = node.value
        match node:
            case ast.Name():
                yield (node.id, *attributes)
                continue
            case ast.Import():
                for alias in node.names:
                    target = tuple(alias.name.split("."))
                    imports[alias.asname or alias.name].append(target)
                    if not alias.asname and len(target) > 1:
                        imports[target[0]].append(target[:1])
            case ast.ImportFrom():
                base = here[: -node.level] if node.level else ()
                base += tuple(node.module.split(".")) if node.module else ()
                for alias in node.names:
                    imports[alias.asname or alias.name].append(base + (alias.name,) * (alias.name != "*"))
            case ast.Call(func=ast.Name(id="import_module") | ast.Attribute(attr="import_module")):
                match node.args:
                    case [ast.Constant(value=str(name))]:
                        imports[f"<{name}>"].append(tuple(name.split(".")))
                        yield (f"<{name}>",)
                    case _:
                        yield _COMPUTED
        pending += ast.iter_child_nodes(node)


@cache
def _data_files(folder: Path) -> frozenset[Path]:
    """What a package holds besides code and other packages, such as published values and templates."""
    found: set[Path] = set()
    for path in folder.iterdir():
        if path.name.startswith((".", "#", "__pycache__")) or path.name.endswith(("~", ".py")):
            continue
        if path.is_file():
            found.add(path)
        elif path.is_dir() and not (path / "__init__.py").exists():
            found |= _data_files(path)
    return frozenset(found)
