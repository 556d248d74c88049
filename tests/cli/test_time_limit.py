"""--time-limit, on a clock that moves only when a test says so."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

import gpupro
from gpupro.cli import findings
from gpupro.loading import build
from tests.cli.helpers import figures

SELECT = "select hubs.txt -k 2 --tau 1 --time-limit 10"


@pytest.fixture
def taking(monkeypatch):
    """Make a function take some seconds. It returns the time limits that the function is given."""
    now = SimpleNamespace(seconds=1000.0)
    monkeypatch.setattr("time.monotonic", lambda: now.seconds)

    def slow_down(owner, name, seconds):
        function, limits = getattr(owner, name), []

        def slow(*args, **options):
            limits.append(options.get("time_limit"))
            if "time_limit" in options:  # On this clock, a search would never be out of time.
                options["time_limit"] = None
            now.seconds += seconds
            return function(*args, **options)

        monkeypatch.setattr(owner, name, slow)
        return limits

    return slow_down


def test_building_counts_and_reading_does_not(run, taking):
    taking(build, "objective_of", 100)
    taking(gpupro.DomSet, "__init__", 4)
    limits = taking(gpupro, "select", 5)
    result = run(f"{SELECT} --json").json
    assert limits == [pytest.approx(0.9 * 6)]
    assert result["baselines"]["greedy_value"] == 3


@pytest.mark.parametrize(("building", "searching"), [(11, 0), (0, 11)])
def test_what_there_is_no_time_for_is_left_out(run, taking, building, searching):
    taking(gpupro.DomSet, "__init__", building)
    limits = taking(gpupro, "select", searching)
    extras = taking(findings, "baselines_of", 1), taking(gpupro, "greedy_adversary", 1)
    result = run(f"{SELECT} --json").json
    assert limits == [pytest.approx(0 if building else 9)]
    assert figures(result, "robust_value", "baselines", "greedy_estimate") == (5, None, None)
    assert "no time for the greedy adversary, nor for the comparison" in run(SELECT).words
    assert extras == ([], [])


def test_greedy_is_not_run_again_if_it_took_longer_than_is_left(run, taking, monkeypatch):
    select = gpupro.select

    def with_slow_greedy(*args, **options):
        found = select(*args, **options)
        first, *rest = found._trace
        return replace(found, _trace=(first._replace(seconds=6), *rest))

    monkeypatch.setattr(gpupro, "select", with_slow_greedy)
    taking(gpupro, "select", 6)
    result = run(f"{SELECT} --json").json
    assert result["baselines"] is None
    assert result["greedy_estimate"]["value"] == 5


def test_the_certificate_of_another_algorithm_gets_what_is_left(run, taking):
    taking(gpupro, "greedy_adversary", 4)
    limits = taking(gpupro, "certify", 5)
    run(f"{SELECT} --algorithm greedy")
    assert limits == pytest.approx([0.9 * 6])
