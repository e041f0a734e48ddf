"""environment.yml, the lock and pyproject.toml describe one environment."""

import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_conda_installs_this_checkout_with_every_extra_from_the_lock():
    *conda, through_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert conda == [f"python{PROJECT['requires-python']}", "pip"]
    extras = ",".join(PROJECT["optional-dependencies"])
    assert through_pip == {"pip": ["--requirement requirements.lock", f"--editable .[{extras}]"]}


def test_the_lock_meets_every_requirement():
    lines = (line.split("#")[0].strip() for line in (ROOT / "requirements.lock").read_text().splitlines())
    pins = [Requirement(line) for line in lines if line]
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras):
        locked = [pin for pin in pins if canonicalize_name(pin.name) == canonicalize_name(wanted.name)]
        assert locked, f"{wanted.name} is not locked"
        for pin in locked:
            assert next(iter(pin.specifier)).version in wanted.specifier, f"{pin} does not meet {wanted}"
