"""How the files in this folder were made. They are never made again with a later version.

With a clone of version 0.3.0 (commit b145bb3) in OLD:

    PYTHONPATH=OLD python tests/third_release/record.py
"""

import contextlib
import dataclasses
import io
import json
import pickle
from pathlib import Path

import networkx as nx
import pandas as pd

import gpupro
from gpupro.cli import main

FOLDER = Path(__file__).parent
INPUTS = FOLDER.with_name("second_release")

_TOWNS = "select towns.csv -k 4 --tau 1 --weight-column population --skip-columns price"
# They use what 0.3.0 added, on the files in INPUTS.
COMMANDS = {
    "hazards": f"{_TOWNS} --hazards region",
    "protected": f"{_TOWNS} --protect Kiel",
    "fair": f"{_TOWNS} --fair-to region",
    "failure": f"{_TOWNS} --failure 0.1",
    "exemplar": "select points.csv -k 3 --tau 1",
}


def towns(**options):
    table = pd.read_csv(INPUTS / "towns.csv", index_col="name")
    return table, gpupro.Siting.from_points(table, weights="population", **options)


def results():
    (table, f), (_, covering) = towns(), towns(radius=150)
    regions = gpupro.Hazards.per_group(table["region"])
    points = pd.read_csv(INPUTS / "points.csv", index_col=0)
    return {
        "select": gpupro.select(gpupro.DomSet(nx.les_miserables_graph()), 8, 2),
        "distance": gpupro.select(f, 4, 1),
        "protected": gpupro.select(covering, 4, 1, protected=[0]),
        "regions": gpupro.select(f, 4, 1, hazards=regions),
        "listed": gpupro.select(f, 4, 1, hazards=gpupro.Hazards({"a": [0, 1], "b": [1, 2, 3]})),
        "floods": gpupro.select(f, 4, 1, hazards=gpupro.Hazards.within(f, 100)),
        "fair": gpupro.select(gpupro.WorstOf.per_group(f, table["region"]), 4, 1),
        "expected": gpupro.select(gpupro.Expected(f, 0.1), 4, 0),
        "exemplar": gpupro.select(gpupro.Exemplar(points, targets=8), 3, 1),
        "greedy": gpupro.greedy(f, 3),
        "attack": gpupro.optimal_adversary(f, [0, 3, 6, 9], 1, hazards=regions),
    }


def attributes(result):
    """What a program can read from a result, as JSON."""
    if isinstance(result, pd.DataFrame):
        return json.loads(result.to_json(orient="records"))
    if not dataclasses.is_dataclass(result):
        return result
    names = [name for name in dir(result) if not name.startswith("_")]
    found = {name: getattr(result, name) for name in names}
    if "to_frame" in found:
        found["to_frame"] = result.to_frame()
    return {name: attributes(value) for name, value in found.items() if not callable(value)}


def _printed(line):
    with contextlib.chdir(INPUTS), contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*line.split(), "--json"]) == 0
    return output.getvalue()


if __name__ == "__main__":
    assert gpupro.__version__ == "0.3.0"
    made = results()
    (FOLDER / "results.pickle").write_bytes(pickle.dumps(made))
    lines = [f"{json.dumps(name)}: {json.dumps(attributes(one))}" for name, one in made.items()]
    (FOLDER / "attributes.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, line in COMMANDS.items():
        (FOLDER / "saved" / f"{name}.json").write_text(_printed(line))
