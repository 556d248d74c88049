"""Cached machine code is reused while it is current, and never after that."""

import ast
import importlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest

from gpupro.core import compiling

SOURCES = {
    "__init__": "",
    "constants": "FACTOR = 2\nOFFSET = 100\n",
    "pairs": (
        "from typing import NamedTuple\nclass Pair(NamedTuple):\n    first: int\n    second: int\n"
    ),
    "inner": (
        "from gpupro.core.compiling import compiled\n"
        "from loops.constants import FACTOR\n"
        "@compiled\n"
        "def scaled(x):\n"
        "    return FACTOR * x + 0\n"
    ),
    "middle": (
        "from gpupro.core.compiling import compiled\n"
        "from loops import constants, inner\n"
        "@compiled\n"
        "def shifted(x):\n"
        "    return inner.scaled(x) + constants.OFFSET\n"
    ),
    "outer": (
        "from gpupro.core.compiling import compiled\n"
        "from loops.middle import shifted\n"
        "from loops.pairs import Pair\n"
        "@compiled\n"
        "def total(pair):\n"
        "    return shifted(pair.first)\n"
    ),
    "unrelated": "LIMIT = 1\n",
}


class Package:
    """A small package of compiled functions, which is imported anew for each run."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        time.sleep(0.02)  # The clock of a file system is coarser than Python's.
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "loops"]:
            del sys.modules[name]

    def load(self):
        self.forget()
        importlib.invalidate_caches()
        compiling.IMPORTED_AT = time.time()  # as in a new process
        return importlib.import_module("loops.outer")

    def run(self):
        """The result, and whether its code came from the cache."""
        outer = self.load()
        return outer.total(outer.Pair(3, 4)), bool(outer.total.stats.cache_hits)

    def cached_files(self):
        return sorted(self.folder.glob("__pycache__/*.nb[ic]"))


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(compiling, "IMPORTED_AT", compiling.IMPORTED_AT)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    package = Package(tmp_path / "loops")
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("file", "old", "new", "right"),
    [
        ("inner", "+ 0", "+ 1", 107),
        ("constants", "FACTOR = 2", "FACTOR = 5", 115),
        ("constants", "OFFSET = 100", "OFFSET = 200", 206),
        ("pairs", "first: int\n    second", "second: int\n    first", 108),
    ],
)
def test_a_change_in_another_file_is_compiled(package, file, old, new, right):
    assert package.run() == (106, False)
    package.edit(file, old, new)
    assert package.run() == (right, False)
    assert package.run() == (right, True)


def test_an_unrelated_change_compiles_nothing(package):
    package.run()
    package.edit("unrelated", "1", "2")
    package.edit("inner", "+ 0", "+ 0")  # as a reinstall does: a new time, and the same text
    assert package.run() == (106, True)


def test_another_process_reuses_the_code(package):
    package.edit("inner", "import compiled", "import compiled_sums as compiled")
    package.run()
    program = "from loops.outer import *; print(total(Pair(3, 4)), len(total.stats.cache_hits))"
    paths = os.pathsep.join([str(package.folder.parent), *sys.path])
    environment = os.environ | {"PYTHONPATH": paths}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.split() == ["106", "1"]


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_new_version(package):
    outer = package.load()
    package.edit("inner", "+ 0", "+ 1")
    assert outer.total(outer.Pair(3, 4)) == 106
    assert package.run() == (107, False)


def test_the_files_of_numbas_own_cache_are_ignored_and_deleted(package, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("gpupro.core.compiling.compiled", numba.njit(cache=True))
        package.run()
    left_behind = package.cached_files()
    assert len(left_behind) == 6
    package.edit("inner", "+ 0", "+ 1")
    assert package.run() == (107, False)
    (kept,) = package.folder.glob("__pycache__/outer.*.nb[ic]")
    assert kept not in left_behind


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: b"",
        lambda stored: stored[: len(stored) // 2],
        lambda stored: stored[:500] + bytes(500) + stored[1000:],
    ],
    ids=["empty", "cut", "overwritten"],
)
def test_a_damaged_file_is_replaced(package, damage):
    package.run()
    for path in package.cached_files():
        path.write_bytes(damage(path.read_bytes()))
    assert package.run() == (106, False)
    assert package.run() == (106, True)


def test_a_full_disk_does_not_stop_the_job(package, monkeypatch):
    def write_a_part(path, mode="r", *more, **options):
        if mode != "wb":
            return opened(path, mode, *more, **options)
        path.write_text("a part")
        raise OSError(28, "No space left on device")

    opened = Path.open
    monkeypatch.setattr(Path, "open", write_a_part)
    assert package.run() == (106, False)
    assert not [path for path in package.folder.glob("__pycache__/*") if path.stat().st_size]


def test_a_named_folder_is_read_where_nothing_can_be_written(package, monkeypatch, tmp_path):
    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kept"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "kept"))
    assert package.run() == (106, False)
    assert not package.cached_files()
    monkeypatch.setattr(os, "makedirs", refuse)
    monkeypatch.setattr(Path, "mkdir", refuse)
    assert package.run() == (106, True)


def test_a_folder_that_has_gone_is_made_again(package):
    outer = package.load()
    outer.total(outer.Pair(3, 4))
    shutil.rmtree(package.folder / "__pycache__")
    assert outer.total(outer.Pair(0.5, 4)) == 101
    assert len(package.cached_files()) == 1


def test_the_digest_covers_every_module_that_a_kernel_imports():
    root = Path(compiling.__file__).parents[1]
    for path in root.rglob("*.py"):
        needed = set()
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                needed |= {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
            elif isinstance(node, ast.Import):
                needed |= {each.name for each in node.names}
        found = compiling._read_source(path, 0, "gpupro")[1]
        assert {name for name in needed if name.startswith("gpupro.")} <= set(found), path
