"""Compiled kernels are reused only while they are whole, and made from this engine's source."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

import sbc_engine
from sbc_engine.kernel_cache import _imported_by

CALLEE = """
from sbc_engine.compiling import kernel
@kernel
def factor():
    return {}
"""
CALLER = """
from sbc_engine.callee import factor
from sbc_engine.compiling import kernel
@kernel
def scaled(x):
    return x * factor()
"""
PROGRAM = """
import numba
{}
from sbc_engine.caller import scaled
print(scaled(10), "loaded" if scaled.stats.cache_hits else "compiled")
"""


@pytest.fixture
def engine(tmp_path):
    """The real compiling and caching, around two kernels in separate files."""
    folder = tmp_path / "sbc_engine"
    folder.mkdir()
    for name in ("compiling.py", "linking.py", "kernel_cache.py"):
        shutil.copy(Path(sbc_engine.__file__).with_name(name), folder)
    (folder / "__init__.py").touch()
    (folder / "callee.py").write_text(CALLEE.format(2))
    (folder / "caller.py").write_text(CALLER)
    assert run(folder) == "20 compiled"
    return folder


def run(engine, first="", **variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")} | variables
    command = [sys.executable, "-B", "-c", PROGRAM.format(first)]
    return subprocess.check_output(command, cwd=engine.parent, env=environment, text=True).strip()


def test_an_upgrade_of_a_callee_alone_gives_the_new_figure(engine):
    assert run(engine) == "20 loaded"
    (engine / "callee.py").write_text(CALLEE.format(3))
    assert run(engine) == "30 compiled"
    assert len(list(engine.rglob("*.kernel"))) == 1  # The old one is gone.


def test_another_processor_or_numba_compiles_its_own(engine):
    assert run(engine, NUMBA_CPU_NAME="generic") == "20 compiled"
    assert run(engine, "numba.__version__ += '.1'") == "20 compiled"
    assert run(engine) == "20 loaded"


def test_damaged_files_are_compiled_again(engine):
    for damage in (
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:500] + bytes(500) + content[1000:],
    ):
        for path in engine.rglob("*.kernel"):
            path.write_bytes(damage(path.read_bytes()))
        assert run(engine) == "20 compiled"
    assert run(engine) == "20 loaded"


def test_a_module_that_is_not_imported_plays_no_part(engine):
    (engine / "stranger.py").write_text("LIMIT = 3")
    assert run(engine) == "20 loaded"


def test_every_import_within_the_engine_is_followed():
    graph = grimp.build_graph("sbc_engine", cache_dir=None)
    assert len(graph.modules) > 50
    for module in graph.modules:
        imported = {file_of(other) for other in graph.find_modules_directly_imported_by(module)}
        assert imported <= _imported_by(file_of(module)), module


def file_of(module):
    return Path(importlib.util.find_spec(module).origin)
