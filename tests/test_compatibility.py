"""The documented calls, the flags and the stored results of 0.1.0 and 0.2.0 keep working.

Those releases wrote the expected values. tests/third_release has the manual and results of 0.3.0.
"""

import json
import pickle
from operator import attrgetter

import networkx as nx
import pytest

import gpupro
from gpupro.cli import main
from tests.first_release import record
from tests.second_release import record as second

RELEASES = {"0.1.0": record, "0.2.0": second}
# Influence now sizes its default sample by the graph. A size that is passed means what it did.
# Its probability is still 0.01, unless the model is another.
NEW_DEFAULTS = {"samples=100000": "samples=None", "probability=0.01": "probability=None"}


def recorded(file):
    """The entries of that file in each release, as cases of a release, a name and its entry."""
    return [
        pytest.param(release, name, entry, id=f"{version} {name}")
        for version, release in RELEASES.items()
        for name, entry in json.loads((release.FOLDER / file).read_text()).items()
    ]


def unpickled(release, name):
    return pickle.loads((release.FOLDER / "results.pickle").read_bytes())[name]


COMMAND_LINES = [
    pytest.param(release, name, id=f"{version} {name}")
    for version, release in RELEASES.items()
    for name in release.COMMANDS
]


@pytest.mark.parametrize(("release", "name", "facts"), recorded("names.json"))
def test_a_call_means_the_same(release, name, facts):
    found, old = attrgetter(name)(gpupro), facts["parameters"]
    if old is None:  # a property, or an exception
        return
    new = record.parameters(found)
    # An argument that was required may have gained a default.
    for before, now in zip(old["positional"], new["positional"], strict=False):
        assert before in (now, now.partition("=")[0])
    assert len(new["positional"]) >= len(old["positional"])
    added = new["positional"][len(old["positional"]) :] + new["keyword"]
    assert all("=" in parameter or parameter.startswith("*") for parameter in added)
    kept = [parameter for parameter in old["keyword"] if not parameter.startswith("_")]
    assert {NEW_DEFAULTS.get(parameter, parameter) for parameter in kept} <= set(added)


@pytest.mark.parametrize(("release", "command", "flags"), recorded("flags.json"))
def test_every_flag_is_still_there(release, command, flags):
    assert flags.items() <= record.flags()[command].items()


def assert_has(result, expected):
    for name, value in expected.items():
        if name == "attack" and value:
            assert_has(result.attack, value)
        else:
            assert getattr(result, name) == value, name


@pytest.mark.parametrize(("release", "name", "attributes"), recorded("attributes.json"))
def test_a_pickled_result_loads(release, name, attributes):
    result = unpickled(release, name)
    assert_has(result, attributes)
    assert record.attributes(result).keys() >= attributes.keys()  # today's can be read too
    assert result.reach is None
    assert pickle.loads(pickle.dumps(result)) == result
    assert str(result.labels[0]) in repr(result)
    assert "<table" in result._repr_html_()


@pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
def test_a_pickled_selection_can_be_attacked_again(release):
    selection = unpickled(release, "select")
    attack = gpupro.optimal_adversary(gpupro.DomSet(nx.les_miserables_graph()), selection, 2)
    assert attack.value == selection.attack.value
    assert selection.to_frame()["removed"].sum() == 2


def test_a_pickled_result_still_speaks_in_distances():
    selection, (_, f) = unpickled(second, "distance"), second.towns()
    assert f"mean distance {f.mean_distance(selection):.7g} km" in repr(selection)


@pytest.fixture
def run(capsys, monkeypatch):
    def command(release, line):
        monkeypatch.chdir(release.FOLDER)
        status = main([*line.split(), "--json"])
        output = capsys.readouterr()
        assert status == 0, output.err
        return json.loads(output.out)

    return command


def assert_same_answer(result, saved):
    assert result["selected"] == saved["selected"]
    for figure in ("value", "robust_value"):
        assert result[figure] == pytest.approx(saved[figure], rel=1e-6)


@pytest.mark.parametrize(("release", "name"), COMMAND_LINES)
def test_a_command_line_gives_the_same_answer(run, release, name):
    saved = json.loads((release.FOLDER / "saved" / f"{name}.json").read_text())
    result = run(release, release.COMMANDS[name])
    assert_same_answer(result, saved)
    assert result.keys() >= saved.keys()
    assert result["format"] == saved["format"]


@pytest.mark.parametrize(("release", "name"), COMMAND_LINES)
def test_a_saved_result_opens(run, release, name):
    saved = json.loads((release.FOLDER / "saved" / f"{name}.json").read_text())
    file = release.COMMANDS[name].split()[1]
    line = f"attack {file} --tau {saved['tau']} --selection saved/{name}.json"
    line += f" --adversary {saved['search']['adversary']}"
    assert_same_answer(run(release, line), saved)
