"""With this folder on PYTHONPATH, Python lacks the packages that a bare PyTorch image lacks."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path

MISSING = set(Path(__file__).with_name("missing.txt").read_text().split())


class Finder(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in MISSING else super().find_spec(name, path, target)


sys.meta_path[sys.meta_path.index(PathFinder)] = Finder
