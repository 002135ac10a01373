"""What a plain install brings is what the product imports."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import google_crc32c
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
OURS = ("sbc_engine", "pipeline", "flows")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PLAIN = {canonicalize_name(each.name): each for each in map(Requirement, PROJECT["dependencies"])}


def imported():
    for path in (path for package in OURS for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_every_imported_library_is_declared():
    extras = [PROJECT["optional-dependencies"][name] for name in ("s3", "slurm", "kubernetes")]
    declared = {*PLAIN, *(canonicalize_name(Requirement(x).name) for xs in extras for x in xs)}
    libraries = set(imported()) - {*OURS, *sys.stdlib_module_names}
    providers = packages_distributions()
    undeclared = {x for x in libraries if not declared & set(map(canonicalize_name, providers[x]))}
    assert undeclared == {"botocore"}  # s3fs pins it, and only its exceptions are used.


def test_a_plain_install_has_what_libraries_load_for_us():
    # fsspec reads an HTTP table with the first, and Dask makes certificates with the second.
    assert {"aiohttp", "cryptography"} <= PLAIN.keys()


def test_checksums_are_computed_in_c():
    assert google_crc32c.implementation == "c"
    assert "1.5.0" not in PLAIN["google-crc32c"].specifier  # It falls back to Python.
