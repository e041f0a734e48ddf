"""environment.yml in a form that conda can build from any folder.

Snakemake builds from a copy, where the file's relative paths lead nowhere. It also rebuilds only when the
file's own text changes, so the locked versions have to be part of that text.
"""

import os
import secrets
from pathlib import Path

import yaml


def write_environment(root: Path, path: Path) -> Path:
    """Leave the environment of the checkout at `root` in `path`, which is untouched if already right."""
    declared = yaml.safe_load((root / "environment.yml").read_bytes())
    conda = [entry for entry in declared["dependencies"] if isinstance(entry, str)]
    pins = (root / "requirements.lock").read_text(encoding="utf-8").splitlines()
    # A job's script unpickles objects of the Snakemake that started it, so it must import that one.
    pip = [pin for pin in pins if not pin.startswith("snakemake")] + [f"--editable {root.resolve().as_uri()}"]
    text = yaml.safe_dump({"channels": declared["channels"], "dependencies": [*conda, {"pip": pip}]})
    if not path.is_file() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{path.name}.{secrets.token_hex(8)}")  # a cluster's jobs all come here
        partial.write_text(text, encoding="utf-8")
        os.replace(partial, path)
    return path
