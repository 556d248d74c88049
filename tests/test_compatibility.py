"""Programs and results from version 0.1.0 keep working. That version wrote the expected values."""

import importlib
import json
import pickle
from operator import attrgetter

import networkx as nx
import pytest

import gpupro
from gpupro.cli import main
from tests.first_release import record
from tests.first_release.record import FOLDER

NAMES, FLAGS, ATTRIBUTES = (
    json.loads((FOLDER / f"{name}.json").read_text()) for name in ("names", "flags", "attributes")
)
DEFINED_IN = {name: facts["module"] for name, facts in NAMES.items() if facts["module"]}
# Influence now sizes its default sample by the graph. A size that is passed means what it did.
NEW_DEFAULTS = {"samples=100000": "samples=None"}


@pytest.mark.parametrize("name", DEFINED_IN)
def test_a_name_is_still_in_the_module_that_defined_it(name):
    module = importlib.import_module(DEFINED_IN[name])
    assert getattr(module, name.split(".")[-1]) is attrgetter(name)(gpupro)


@pytest.mark.parametrize("name", NAMES)
def test_a_call_still_means_the_same(name):
    found, old = attrgetter(name)(gpupro), NAMES[name]["parameters"]
    if old is None:  # a property, or an exception
        return
    new = record.parameters(found)
    # An argument that was required may have gained a default.
    for before, now in zip(old["positional"], new["positional"], strict=False):
        assert before in (now, now.partition("=")[0])
    assert len(new["positional"]) >= len(old["positional"])
    added = new["positional"][len(old["positional"]) :] + new["keyword"]
    assert all("=" in parameter or parameter.startswith("*") for parameter in added)
    assert {NEW_DEFAULTS.get(parameter, parameter) for parameter in old["keyword"]} <= set(added)


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_there(command):
    assert FLAGS[command].items() <= record.flags()[command].items()


def assert_has(result, expected):
    for name, value in expected.items():
        if name == "attack" and value:
            assert_has(result.attack, value)
        else:
            assert getattr(result, name) == value, name


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_a_pickled_result_loads(name):
    result = pickle.loads((FOLDER / "results.pickle").read_bytes())[name]
    assert_has(result, ATTRIBUTES[name])
    assert record.attributes(result).keys() >= ATTRIBUTES[name].keys()  # today's can be read too
    assert pickle.loads(pickle.dumps(result)) == result
    assert str(result.labels[0]) in repr(result)
    assert "<table" in result._repr_html_()


def test_a_pickled_selection_can_be_attacked_again():
    selection = pickle.loads((FOLDER / "results.pickle").read_bytes())["select"]
    attack = gpupro.optimal_adversary(gpupro.DomSet(nx.les_miserables_graph()), selection, 2)
    assert attack.value == selection.attack.value
    assert selection.to_frame()["removed"].sum() == 2


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.chdir(FOLDER)

    def command(line):
        status = main([*line.split(), "--json"])
        output = capsys.readouterr()
        assert status == 0, output.err
        return json.loads(output.out)

    return command


def assert_same_answer(result, saved):
    assert result["selected"] == saved["selected"]
    for figure in ("value", "robust_value"):
        assert result[figure] == pytest.approx(saved[figure], rel=1e-6)


@pytest.mark.parametrize("name", record.COMMANDS)
def test_a_command_line_gives_the_same_answer(run, name):
    saved = json.loads((FOLDER / "saved" / f"{name}.json").read_text())
    result = run(record.COMMANDS[name])
    assert_same_answer(result, saved)
    assert result.keys() >= saved.keys()
    assert result["format"] == saved["format"]


@pytest.mark.parametrize("name", record.COMMANDS)
def test_a_saved_result_opens(run, name):
    saved = json.loads((FOLDER / "saved" / f"{name}.json").read_text())
    file = record.COMMANDS[name].split()[1]
    line = f"attack {file} --tau {saved['tau']} --selection saved/{name}.json"
    line += f" --adversary {saved['search']['adversary']}"
    assert_same_answer(run(line), saved)
