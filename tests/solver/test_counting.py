"""The proofs by counting: every cut and bound against brute force, and a large proof replayed."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import gpupro
from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.ops.rows import HostRows
from gpupro.solver.board import using
from gpupro.solver.bound.pigeonhole import Pigeonhole
from gpupro.solver.bound.probing import Probing
from gpupro.solver.bound.regions import RegionProblem, by_target
from tests import sites

CASES = 250  # each with four goals and two proofs


def small_benefits(random, n):
    """Sites on a grid, coverage or anything, all with ties, and with targets of no weight."""
    m, kind = random.integers(3, 16), random.integers(3)
    if kind == 0:
        apart = abs(random.integers(6, size=(n, 1, 2)) - random.integers(6, size=(m, 2))).sum(2)
        benefits = (random.integers(3, 11) - apart).clip(min=0)
    else:
        benefits = random.integers(1, 2 if kind == 1 else 9, (n, m)) * (random.random((n, m)) < 0.4)
    benefits = benefits * random.integers(4, size=m).astype(float)
    benefits[0, 0] += not benefits.any()
    return benefits


def every_selection(benefits, k, tau, include, exclude):
    """As masks, with what each keeps, and what it is worth with nothing lost."""
    free = sorted(set(range(len(benefits))) - {*include, *exclude})
    sets = np.array([[*include, *more] for more in itertools.combinations(free, k - len(include))])
    survivors = list(itertools.combinations(range(k), k - tau))
    kept = benefits[sets[:, survivors]].max(2).sum(2).min(1)
    masks = np.zeros((len(sets), len(benefits)), dtype=bool)
    np.put_along_axis(masks, sets, True, 1)
    return masks, kept, benefits[sets].max(1).sum(1)


class Recording(Probing):
    """It notes each proof: the region and zone, which are None with nothing lost, and its terms."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.proofs = []

    def probe(self, region, zone, point):
        cut = super().probe(region, zone, point)
        if cut is not None:
            self.proofs.append((cut, zone, point.clone(), self.regions))
        return cut

    def refutes_relaxation(self):
        is_refuted = super().refutes_relaxation()
        if is_refuted:
            self.proofs.append((None, None, self.point.clone(), self.regions))
        return is_refuted


def check_small_case(seed):
    """Returns how many cuts were checked, and how many goals each of the proofs refuted."""
    random = np.random.default_rng(seed)
    n = random.integers(6, 12)
    benefits, k = small_benefits(random, n), random.integers(2, n - 2)
    tau, others = random.integers(1, k), random.permutation(n)
    include, exclude = others[: random.choice([0, 0, 1, 2])], others[n - random.integers(3) :]
    conceded = others[: 0 if len(include) else random.integers(min(tau, 2))]
    masks, kept, normal = every_selection(benefits, k, tau, include, exclude)
    least_normal = random.choice([0, 0, random.choice(normal)])

    problem = Problem.constrained(gpupro.FacilityLocation(benefits), k, tau, include, exclude, None)
    matrix, unit = problem.form.matrix, problem.form.unit
    problem = replace(problem, least_normal=least_normal / unit)
    reference = np.flatnonzero(masks[random.integers(len(masks))])
    regions = RegionProblem.of(problem, matrix, reference, conceded, Effort())
    found = np.zeros(3)
    if regions is None:
        return found
    items = problem.allowed[~np.isin(problem.allowed, conceded)]
    for goal in kept.max() + np.array([-1, 0, 1, 3]):
        probing = Recording(regions, seed)
        reaches = kept >= goal
        if probing.refutes(goal / unit, Effort(2e6)):
            assert not (reaches & (normal >= least_normal)).any()
            found[1] += 1
        cuts = [cut for cut, *_ in probing.proofs if cut is not None]
        pigeonhole = Pigeonhole(regions, seed)
        if pigeonhole.refutes(goal / unit, Effort(2e5)):
            assert not reaches.any()
            found[2] += 1
        cuts += [peeling + regions.constant >= goal / unit for peeling in pigeonhole.peelings]
        for cut in cuts:
            assert (masks[reaches][:, items[cut]].sum(1) > regions.tau).all()
        found[0] += len(cuts) * reaches.any()
    return found


def test_no_cut_or_bound_is_false():
    cuts, by_probing, by_pigeonhole = sum(map(check_small_case, range(CASES)))
    assert cuts > CASES
    assert by_probing > CASES
    assert by_pigeonhole > CASES / 4


def towns(count):
    random = np.random.default_rng(0)
    places = random.random((12, 2))[random.integers(12, size=count)]
    places += random.normal(0, 0.08, (count, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    return distances, random.lognormal(0, 1, count)


def test_a_large_proof_holds_in_plain_float64():
    k, tau, (distances, weights) = 24, 2, towns(300)
    benefits = 1e6 * weights * (distances.max() + 1 - distances)
    with using(work=5e8, skipped_steps={"probing"}):
        plain = gpupro.select(gpupro.FacilityLocation(benefits), k, tau)
    goal = (2 * plain.attack.value + plain.upper_bound) / 3
    table = scipy.sparse.csr_array(benefits)
    rows = HostRows(table.indptr.astype(np.int64), table.indices.astype(np.uint32), table.data)
    reference = np.isin(np.arange(300), plain.indices).astype(float)
    probing = Recording(RegionProblem(k, tau, 0, rows, by_target(rows), 0.0, reference), 0)
    assert probing.refutes(goal, Effort(2e9))

    proved = set()
    for region, zone, point, cuts in probing.proofs:
        assert {cut.tobytes() for cut in cuts} <= proved
        assert (point.multipliers >= 0).all()
        gains = (benefits - point.thresholds).clip(min=0).sum(1)
        bonus = point.multipliers @ cuts
        bound = point.thresholds.clip(min=0).sum() - (tau + 1) * point.multipliers.sum()
        if region is None:
            bound += np.sort(gains + bonus)[-k:].sum()
        else:
            assert zone.all() or zone.tobytes() in proved
            assert zone[region].all()
            bound += np.sort((gains + bonus)[~region])[tau - k :].sum()
            bound += np.sort(bonus[zone])[-tau:].sum()
            proved.add(region.tobytes())
        assert bound < goal
    assert len(proved) > 100
    assert region is None or region.sum() <= tau


@pytest.mark.parametrize(
    "options",
    [
        {"include": [0, 1], "exclude": range(5, 9)},
        {"constraints": gpupro.Quota(range(8), at_most=1)},
        {"constraints": gpupro.Budget(np.arange(20) % 3 + 1, 9)},
        {"protected": [2, 3]},
    ],
)
def test_the_bound_holds_with_every_option(options, tune):
    distances, weights = towns(20)
    f = gpupro.Siting(distances, weights=weights)
    exact = gpupro.select(f, 6, 2, **options)
    tune(without=["subsets", "exact search", "annealing", "short annealing"], work=3e8)
    assert exact.optimal
    assert gpupro.select(f, 6, 2, **options).upper_bound >= exact.attack.value


@pytest.mark.parametrize(("country", "tau", "gap"), [("gb", 2, 0.05), ("de", 3, 0.08)])
def test_two_dozen_sites_are_proved_closely(data_folder, country, tau, gap):
    table = sites.towns(data_folder, country)
    f = gpupro.Siting.from_points(table, weights="population")
    assert gpupro.select(f, 24, tau).gap <= gap
