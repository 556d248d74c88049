"""The report's figures against naive sums, and the page in a browser."""

import html
import re
import resource
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import gpupro
from gpupro.core.effort import Effort
from gpupro.core.results import threat_of
from gpupro.reporting.baselines import worst_losses
from tests.solver import threats

MINUTES = np.random.default_rng(0).uniform(1, 90, (5, 12))


def words_in(page):
    body = page.partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def mean(sites):
    return MINUTES[list(sites)].min(0).mean()


def test_the_figures_are_the_naive_ones(tmp_path):
    f = gpupro.Siting(MINUTES, labels=list("PQRST"))
    result = gpupro.select(f, 4, 2)
    page = gpupro.report(f, result, tmp_path / "a.html")
    assert (tmp_path / "a.html").read_text() == page
    words, picks = words_in(page), result.indices
    one, two = (max(map(mean, combinations(picks, left))) for left in (3, 2))
    assert f"a mean distance of {mean(picks):.1f}, and {two:.1f} after the worst possible" in words
    assert re.search(rf"The worst 1 lost [P-T] {one:.1f} The worst 2 lost", words)
    assert "so this one is the best possible" in words
    five = sorted(map(mean, combinations(picks, 2)), reverse=True)[:5]
    listed = re.findall(r"[P-T] , [P-T] ([\d.]+)", words.partition("The 5 worst losses Mean")[2])
    assert listed == [f"{distance:.1f}" for distance in five]
    left = [pick for pick in picks if pick not in result.attack.removed]
    for place, pick in enumerate(picks):
        served = np.flatnonzero(MINUTES[picks].argmin(0) == place)
        others = [other for other in picks if other != pick]
        after = np.count_nonzero(np.array(left)[MINUTES[left].argmin(0)] == pick)
        row = rf"{f.labels[pick]} (?:in the worst loss )?{len(served)} {after} \+([\d.]+) (\w+)"
        cost, backup = re.search(row, words).groups()
        assert float(cost) == pytest.approx(mean(others) - mean(picks), rel=0.01)
        stand_ins = np.bincount(MINUTES[others][:, served].argmin(0), minlength=3)
        assert stand_ins[others.index(*f.index([backup]))] == stand_ins.max()


@pytest.mark.parametrize("threat", threats.THREATS)
@pytest.mark.parametrize("objective", [threats.plain, threats.fair])
def test_the_worst_losses_against_brute_force(objective, threat):
    for seed in range(1, 5):
        case, picks = threats.case(objective, threat, seed), list(range(7))
        tau = max(1, case.tau)
        attack = gpupro.optimal_adversary(case.f, picks, tau, **case.threats)
        takes = [{*one} - {*case.protected} for one in case.hazards or zip(picks)]
        takes = [one for one in takes if one & {*picks}]
        kept = {frozenset(picks).difference(*loss) for loss in combinations(takes, tau)}
        selection = gpupro.Selection(picks, picks, 0)
        found = worst_losses(case.f, selection, threat_of(attack), 5, Effort())
        expected = sorted(map(case.worth, kept))[:5]
        assert [one.value for one in found] == pytest.approx(expected, rel=1e-5), seed
        assert all(one.proved for one in found)


def test_what_is_not_proved_is_not_claimed():
    f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    estimate = gpupro.greedy_adversary(f, range(4), 2)
    given = gpupro.Selection([0, 1, 2, 3], [0, 1, 2, 3], 6.0, attack=estimate, upper_bound=5.0)
    words = words_in(gpupro.report(f, given))
    assert f"at least {estimate.lower_bound:g} after any loss of 2" in words
    assert "worst possible" not in words
    assert "no allowed choice of 4 picks keeps more than 5" in words
    assert "nothing is proved" in words_in(gpupro.report(f, gpupro.greedy(f, 2)))


def test_an_objective_without_targets_has_no_backups():
    f = gpupro.SetFunction(lambda items: (len(items) + sum(items)) ** 0.5, 6)
    page = gpupro.report(f, gpupro.select(f, 3, 1))
    assert "a value of 3.873, and 3 after" in page
    assert "ackup" not in words_in(page)
    assert "<img" in page


def test_a_plot_takes_the_place_of_the_curve_and_mistakes_are_named():
    graph = nx.path_graph("abcd")
    f = gpupro.DomSet(graph)
    result = gpupro.select(f, 2, 0)
    assert "<img" not in gpupro.report(f, result)
    picture = gpupro.plots.graph(graph, result, ax=Figure((2, 2)).subplots())
    assert "<img" in gpupro.report(f, result, picture=picture)
    for arguments, options, message in [
        ((f, [0, 1]), {}, "certify"),
        ((gpupro.DomSet(nx.path_graph(4)), result), {}, "other labels"),
        ((f, result), {"picture": graph}, "matplotlib"),
    ]:
        with pytest.raises(gpupro.InputError, match=message):
            gpupro.report(*arguments, **options)


def test_a_failed_write_keeps_the_earlier_report(tmp_path):
    f = gpupro.Coverage(["ab", "bc"])
    selection, path = gpupro.greedy(f, 1), tmp_path / "report.html"
    page = gpupro.report(f, selection, path, title="Earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(page) // 2, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large.*report\.html"):
            gpupro.report(f, selection, path, title="Later")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_text("utf-8") == page
    assert list(tmp_path.iterdir()) == [path]
