"""--start, --mean-distance, and what a result says about its search."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from tests.cli.helpers import figures

POINTS = np.random.default_rng(3).integers(0, 1000, (9, 2))
PEOPLE = np.arange(1, 10) ** 2
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
NAMES = list("abcdefghi")
SITING = "--objective siting --metric euclidean --weight-column people"


def write_towns(names=NAMES):
    rows = zip(NAMES, *POINTS.T, PEOPLE, strict=True)
    lines = [",".join(map(str, row)) for row in rows if row[0] in names]
    Path("t.csv").write_text("\n".join(["name,x,y,people", *lines]))


def worst_mean(names):
    """After the worst loss of one."""
    lefts = combinations(map(NAMES.index, names), len(names) - 1)
    return max(np.average(DISTANCES[list(left)].min(0), weights=PEOPLE) for left in lefts)


def test_a_pick_that_dropped_out_is_replaced_from_a_saved_result(run):
    write_towns()
    run(f"attack t.csv {SITING} --items a,b,c,d --tau 1 --output plan.json")
    line = "select t.csv -k 4 --tau 1 --start plan.json --exclude b --json"
    outcome = run(f"{line} --keep-start")
    assert "--weight-column people" in outcome.err
    best = min(worst_mean(["a", "c", "d", new]) for new in "efghi")
    assert outcome.json["siting"]["robust_mean_distance"] == pytest.approx(best)
    assert figures(outcome.json["search"], "start", "include") == (list("abcd"), list("acd"))
    freely = min(map(worst_mean, combinations("acdefghi", 4)))
    assert run(line).json["siting"]["robust_mean_distance"] == pytest.approx(freely)
    assert freely < best

    write_towns("acdefghi")
    outcome = run("select t.csv -k 4 --tau 1 --start plan.json --json")
    assert "no longer has 'b'" in outcome.err
    assert outcome.json["search"]["start"] == list("acd")


def test_the_fewest_sites_for_a_mean_distance(run, refused):
    write_towns()
    least = {k: min(map(worst_mean, combinations(NAMES, k))) for k in (3, 4)}
    goal = (least[3] + least[4]) / 2
    result = run(f"select t.csv {SITING} --tau 1 --mean-distance {goal} --json").json
    assert figures(result, "k", "at_least") == (4, 4)
    assert result["siting"]["robust_mean_distance"] <= result["search"]["mean_distance"] == goal
    assert "--mean-distance 60" in refused(f"select t.csv {SITING} --tau 1 --keep 60")


def test_a_result_says_how_its_search_went(run):
    line = "select hubs.txt -k 2 --tau 1 --start 8,9"
    result = run(f"{line} --json").json
    assert figures(result, "selected", "stop_reason") == ([1, 2], "optimal")
    assert figures(result["trace"][-1], "kept", "bound", "seconds") == (5, 5, None)
    assert run(f"{line} --json --time-limit 9").json["trace"][-1]["seconds"] > 0
    assert "Stopped The time was up" in run("select points.npy -k 8 --tau 2 --time-limit 0").words
    plain = run("select hubs.txt -k 2 --tau 1 --algorithm greedy --json").json
    assert figures(plain, "stop_reason", "trace") == (None, [])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-k 2 --start 1,77", "no item is labelled '77'"),
        ("-k 2 --start none.json", "cannot read none.json"),
        ("-k 2 --start 1 --algorithm pro", "it is for auto"),
        ("-k 2 --keep-start", "without --start"),
        ("--keep 50% --start 1", "add --keep-start"),
        ("--keep 50% --mean-distance 3", "give one of them"),
        ("-k 2 --mean-distance 3", "finds k by itself"),
        ("--mean-distance 3", "is for siting"),
    ],
)
def test_mistakes_are_named(refused, flags, message):
    assert message in refused(f"select hubs.txt --tau 1 {flags}")
