"""Opening results that earlier releases pickled, which name modules that have since moved."""

import importlib
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "gpupro._results": "gpupro.core.results",
    "gpupro._reach": "gpupro.core.units",
    "gpupro._threat": "gpupro.core.units",
    "gpupro._units": "gpupro.core.units",
    "gpupro.objectives.inputs.groups": "gpupro.objectives.inputs.labelled",
    "gpupro.objectives.per_group": "gpupro.objectives.worst_of",
}


class MovedModules:
    """A finder for `sys.meta_path`. A module that has moved gives the names of its new place."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new_place = importlib.import_module(_MOVED[module.__name__])
        vars(module)["__getattr__"] = partial(getattr, new_place)
