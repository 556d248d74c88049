"""Print the oldest version of each dependency that pyproject.toml allows, for pip.

PyTorch is left out, because its releases on PyPI bring several gigabytes of CUDA libraries.
"""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in map(Requirement, project["dependencies"]):
    applies = requirement.marker is None or requirement.marker.evaluate()
    if applies and requirement.name != "torch":
        (floor,) = (limit.version for limit in requirement.specifier if limit.operator == ">=")
        print(f"{requirement.name}=={floor}")
