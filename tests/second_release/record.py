"""How the files in this folder were made. They are never made again with a later version.

With a clone of version 0.2.0 (commit 745c354) in OLD:

    PYTHONPATH=OLD python tests/second_release/record.py
"""

import contextlib
import inspect
import io
import pickle
from pathlib import Path

import networkx as nx
import pandas as pd

import gpupro
from gpupro.cli import main
from tests.first_release import record as first
from tests.test_public_names import surface

FOLDER = Path(__file__).parent

_TOWNS = "select towns.csv --tau 1 --weight-column population"
# Each gives one answer, which no better search can change. They use what 0.2.0 added.
COMMANDS = {
    "distance": f"{_TOWNS} -k 4 --algorithm pro --skip-columns price",
    "radius": f"{_TOWNS} -k 3 --algorithm greedy --radius 150 --metric haversine",
    "budget": f"{_TOWNS} --algorithm greedy --costs price --budget 16 --groups region --at-most 2",
    "matrix": "attack minutes.csv --objective siting --unserved 40 --items P,Q,R --tau 1",
    "feature-based": "select towns.csv -k 3 --tau 1 --algorithm greedy --objective feature-based "
    "--columns population,price --concave log",
    "log-det": "select points.csv -k 3 --tau 1 --algorithm oblivious-greedy --objective log-det "
    "--metric rbf --gamma 0.5",
}


def towns(**options):
    table = pd.read_csv(FOLDER / "towns.csv", index_col="name")
    return table, gpupro.Siting.from_points(table, weights="population", **options)


def results():
    (table, f), (_, covering) = towns(), towns(radius=150)
    rules = [gpupro.Budget(table["price"], 16), gpupro.Quota.per_group(table["region"], at_most=2)]
    return {
        "select": gpupro.select(gpupro.DomSet(nx.les_miserables_graph()), 8, 2),
        "distance": gpupro.select(f, 4, 1),
        "constrained": gpupro.select(f, None, 1, constraints=rules),
        "fewest": gpupro.fewest(covering, 1, share=0.6),
        "attack on sites": gpupro.optimal_adversary(f, [0, 3, 6, 9], 2),
    }


def _names():
    for name, found in surface():
        is_error = inspect.isclass(found) and issubclass(found, Exception)
        has_parameters = callable(found) and not is_error
        parameters = first.parameters(found) if has_parameters else None
        yield name, {"parameters": parameters}


def _printed(line):
    with contextlib.chdir(FOLDER), contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*line.split(), "--json"]) == 0
    return output.getvalue()


if __name__ == "__main__":
    assert gpupro.__version__ == "0.2.0"
    first.FOLDER = FOLDER
    made = results()
    (FOLDER / "results.pickle").write_bytes(pickle.dumps(made))
    first._write("attributes.json", {name: first.attributes(one) for name, one in made.items()})
    first._write("names.json", dict(_names()))
    first._write("flags.json", first.flags())
    for name, line in COMMANDS.items():
        (FOLDER / "saved" / f"{name}.json").write_text(_printed(line))
