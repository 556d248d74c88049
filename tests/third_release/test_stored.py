"""What version 0.3.0 stored still opens, whole."""

import json
import pickle

import pytest

import gpupro
from gpupro.cli import main
from tests.third_release import record

ATTRIBUTES = json.loads((record.FOLDER / "attributes.json").read_text())


def unpickled(name):
    return pickle.loads((record.FOLDER / "results.pickle").read_bytes())[name]


def assert_has(found, expected):
    """Later versions may add attributes."""
    if not isinstance(expected, dict):
        assert found == expected
        return
    for name, value in expected.items():
        assert_has(found[name], value)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_a_pickled_result_has_all_that_it_had(name):
    result = unpickled(name)
    assert_has(record.attributes(result), ATTRIBUTES[name])
    assert pickle.loads(pickle.dumps(result)) == result
    assert str(result.labels[0]) in repr(result)
    assert "<table" in result._repr_html_()


@pytest.mark.parametrize("name", ["distance", "regions", "listed", "floods"])
def test_a_pickled_result_is_reported_under_its_own_threat(name):
    selection, (_, f) = unpickled(name), record.towns()
    page = gpupro.report(f, selection)
    assert f"{selection._units.figure(selection.attack.value)} after the worst possible" in page
    assert ("planned for 1 hazard" in page) == (name != "distance")


@pytest.mark.parametrize("name", record.COMMANDS)
def test_a_saved_result_is_scored_as_it_was(name, capsys, monkeypatch):
    path, file = record.FOLDER / "saved" / f"{name}.json", record.COMMANDS[name].split()[1]
    monkeypatch.chdir(record.INPUTS)
    assert main(["attack", file, "--tau", "1", "--selection", str(path), "--json"]) == 0
    result, saved = json.loads(capsys.readouterr().out), json.loads(path.read_text())
    assert result.keys() >= saved.keys()
    assert result["selected"] == saved["selected"]
    for figure in ("value", "robust_value"):
        assert result[figure] == pytest.approx(saved[figure], rel=1e-6)
