"""How the files in this folder were made. They are never made again with a later version.

With a clone of version 0.1.0 (commit 1a5720d) in OLD:

    PYTHONPATH=OLD python tests/first_release/record.py
"""

import argparse
import contextlib
import inspect
import io
import json
import pickle
from pathlib import Path

import networkx as nx

import gpupro
from gpupro.cli import main
from gpupro.cli.parser import build_parser

FOLDER = Path(__file__).parent

# Each gives one answer, which no better search can change. Together they use every objective,
# and every algorithm but those that draw random numbers or search.
COMMANDS = {
    "domset": "select edges.csv -k 6 --tau 2 --algorithm pro --eta 1 --exclude 0 --undirected",
    "directed": "select edges.csv -k 6 --tau 2 --algorithm osu --bucket-size 2 --directed "
    "--reverse --columns from,to --header --delimiter , --encoding utf-8",
    "influence": "select edges.csv -k 2 --tau 0 --algorithm greedy --objective influence "
    "--probability 1 --samples 3400 --seed 3",
    "coverage": "select edges.csv -k 4 --tau 1 --algorithm oblivious-greedy --objective coverage "
    "--include 5 --time-limit 60",
    "exemplar": "select points.csv -k 4 --tau 1 --algorithm threshold-greedy --epsilon 0.2 "
    "--center columns --normalize --targets all --label-column name --decimal .",
    "facility-location": "select points.csv -k 4 --tau 1 --algorithm pro --subroutine greedy "
    "--objective facility-location --metric rbf --gamma 0.5 --neighbors 5 --memory 1GB",
    "attack": "attack edges.csv --tau 2 --items 0,1,32,33 --adversary greedy --device cpu --quiet",
}


def results():
    f = gpupro.DomSet(nx.les_miserables_graph())
    selection = gpupro.pro(f, 8, 2)
    return {
        "select": gpupro.select(f, 8, 2),
        "pro": selection,
        "sampled": gpupro.greedy(gpupro.Influence(nx.karate_club_graph(), samples=500), 2),
        "proved attack": gpupro.optimal_adversary(f, selection, 2),
        "greedy attack": gpupro.greedy_adversary(f, selection, 2),
    }


def attributes(result):
    """What a program can read from a result, as JSON."""
    names = [name for name in dir(result) if not name.startswith("_") and name != "to_frame"]
    found = {name: getattr(result, name) for name in names}
    return found | ({"attack": attributes(result.attack)} if found.get("attack") else {})


def parameters(function):
    """Each parameter as text, such as `seed=0`, with the keyword-only ones apart."""
    listed = {"positional": [], "keyword": []}
    for parameter in inspect.signature(function).parameters.values():
        text = str(parameter.replace(annotation=parameter.empty))
        kind = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else "positional"
        listed[kind].append(text.replace(repr(gpupro.greedy), "greedy"))
    return listed


def flags():
    """For each command, its flags and whether they take a value."""
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            flag: action.nargs != 0 for action in parser._actions for flag in action.option_strings
        }
        for name, parser in commands.choices.items()
    }


def _names():
    from tests.test_public_names import surface

    for name, found in surface():
        is_function = callable(found) and found is not gpupro.InputError
        yield name, {"parameters": parameters(found) if is_function else None}


def _printed(line):
    with contextlib.chdir(FOLDER), contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*line.split(), "--json"]) == 0
    return output.getvalue()


def _write(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (FOLDER / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    assert gpupro.__version__ == "0.1.0"
    made = results()
    (FOLDER / "results.pickle").write_bytes(pickle.dumps(made))
    _write("attributes.json", {name: attributes(result) for name, result in made.items()})
    _write("names.json", dict(_names()))
    _write("flags.json", flags())
    for name, line in COMMANDS.items():
        (FOLDER / "saved" / f"{name}.json").write_text(_printed(line))
