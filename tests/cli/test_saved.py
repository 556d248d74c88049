import json
from pathlib import Path

import pytest

from tests.cli.helpers import figures

FORMAT_1 = Path(__file__).with_name("format_1.json")  # as first released: never regenerate it
SCORES = ("selected", "value", "removed", "robust_value", "proved", "options", "seed")


def test_format_1_still_opens(run):
    outcome = run("attack hubs.txt --tau 1 --json --selection", FORMAT_1)
    assert figures(outcome.json, *SCORES) == figures(json.loads(FORMAT_1.read_text()), *SCORES)
    assert "reusing --objective domset --directed --reverse --seed 0" in outcome.err


def test_format_1_is_still_what_is_written(run):
    stored = json.loads(FORMAT_1.read_text())
    result = run("select hubs.txt -k 3 --tau 1 --directed --reverse --algorithm pro --json").json
    assert {key: type(result[key]) for key in stored if key != "certified_ratio"} == {
        key: type(value) for key, value in stored.items() if key != "certified_ratio"
    }
    assert figures(result, *SCORES, "search") == figures(stored, *SCORES, "search")


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("points.npy", "--center rows --normalize --targets 12 --seed 4"),
        ("points.npy", "--objective facility-location --metric rbf --gamma 2 --columns 1-3"),
        ("hubs.txt", "--objective influence --probability weighted-cascade --samples 99 --seed 4"),
        ("hubs.txt", "--objective coverage --no-header"),
    ],
)
def test_attack_scores_the_objective_that_was_saved(run, file, flags):
    run(f"select {file} -k 3 --tau 1 --time-limit 0 --output r.json {flags}")
    outcome = run(f"attack {file} --tau 1 --selection r.json --json")
    saved = json.loads(Path("r.json").read_text())
    assert figures(outcome.json, *SCORES) == figures(saved, *SCORES)
    assert "differ" not in outcome.err


@pytest.mark.parametrize(
    ("flags", "value"),
    [
        ("--no-reverse", 3),
        ("--undirected", 6),
        ("--objective influence --probability 0 --samples 999", 3),
    ],
)
def test_flags_override_the_saved_options_and_say_so(run, flags, value):
    outcome = run(f"attack hubs.txt --tau 1 --json {flags} --selection", FORMAT_1)
    assert outcome.json["value"] == pytest.approx(value, abs=0.45)
    assert "your flags override" in outcome.err


def test_saved_options_can_be_switched_off(run):
    run("select points.npy -k 2 --tau 0 --center rows --targets 5 --time-limit 0 --output r.json")
    result = run("attack points.npy --tau 0 --selection r.json --center none --targets all --json")
    assert result.json["options"] == {"objective": "exemplar", "normalize": False}
    assert result.json["sample"] is None


def test_changed_data_is_noticed(run):
    Path("hubs.txt").write_text(Path("hubs.txt").read_text() + "10 8\n")
    outcome = run("attack hubs.txt --tau 1 --selection", FORMAT_1)
    assert "worth 6 when saved and are worth 7 now" in outcome.err


def test_a_result_that_powershell_redirected_opens(run):
    Path("r.json").write_text(FORMAT_1.read_text(), encoding="utf-16")
    assert run("attack hubs.txt --tau 1 --selection r.json --json").json["robust_value"] == 4


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"format": 1, "sel', "not JSON"),
        ("[1, 2]", '"format"'),
        ('{"format": 2}', "upgrade gpupro"),
        ('{"format": 1, "selected": "12"}', "list of labels"),
        ('{"format": 1, "selected": [1, 2], "seed": "x"}', '"seed"'),
        ('{"format": 1, "selected": [1, 2], "options": {"hops": 2}}', "unknown option 'hops'"),
        ('{"format": 1, "selected": [1, 2], "options": {"objective": "x"}}', "cannot be 'x'"),
        ('{"format": 1, "selected": [1, 2], "options": {"directed": "no"}}', "cannot be 'no'"),
        ('{"format": 1, "selected": [1, 2], "value": NaN}', '"value"'),
        ('{"format": 1, "selected": [1, 99]}', "no item is labelled '99'"),
    ],
)
def test_a_damaged_result_is_refused(refused, content, cause):
    Path("r.json").write_text(content)
    assert cause in refused("attack hubs.txt --tau 1 --selection r.json")
