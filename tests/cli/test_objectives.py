from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import gpupro
from tests.cli.helpers import figures

FROM_VECTORS = gpupro.FacilityLocation.from_vectors
SIMILARITY = np.array([[4.0, 1, 0], [1, 2, 2], [0, 2, 3]])
MEMBERSHIPS = np.array([[1, 1, 0, 0], [0, 1, 1, 1], [1, 0, 0, 0]])


@pytest.fixture
def best(run):
    """The best single item, and its value."""

    def select(line):
        result = run(f"select {line} -k 1 --tau 0 --time-limit 0 --json").json
        return result["selected"][0], result["value"]

    return select


@pytest.mark.parametrize(
    ("flags", "build", "options"),
    [
        ("--center columns --normalize", gpupro.Exemplar, {"center": "columns", "normalize": True}),
        ("--targets 9 --seed 3", gpupro.Exemplar, {"targets": 9, "seed": 3}),
        ("--objective facility_location", FROM_VECTORS, {"metric": "cosine"}),
        (
            "--objective facility-location --metric rbf --gamma 0.3 --neighbors 4",
            FROM_VECTORS,
            {"metric": "rbf", "gamma": 0.3, "neighbors": 4},
        ),
    ],
)
def test_flags_reach_the_objectives_on_vectors(best, flags, build, options):
    expected = gpupro.greedy(build(np.load("points.npy"), **options), 1)
    assert best(f"points.npy {flags}") == (expected.labels[0], expected.value)


def test_direction(best):
    assert best("hubs.txt --directed") == (1, 5)
    assert best("hubs.txt --directed --reverse") == (3, 3)
    Path("arcs.txt").write_text("# Directed graph\n2 1\n3 1\n")
    assert best("arcs.txt") == (2, 2)
    assert best("arcs.txt --reverse") == best("arcs.txt --undirected") == (1, 3)


def test_the_readers_flags_are_passed_on(best):
    Path("t.csv").write_bytes("é|b|c|d\nü|3,5|9|0\nv|0|9|-2\n".encode("cp1252"))
    flags = "--encoding cp1252 --delimiter | --decimal , --header --label-column é --columns b,d"
    assert best(f"t.csv --objective exemplar {flags}") == ("ü", pytest.approx(3.5**2 / 2))


def test_a_similarity_matrix(best, refused):
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(SIMILARITY))
    np.save("dense.npy", SIMILARITY)
    assert best("sparse.npz --objective facility-location") == (0, 5)
    assert best("dense.npy --objective facility-location --metric precomputed") == (0, 5)
    line = "-k 1 --tau 0 --objective facility-location"
    assert "--metric precomputed" in refused(f"select dense.npy {line}")
    assert "--neighbors has no effect" in refused(f"select sparse.npz {line} --neighbors 2")


def test_coverage_from_pairs_with_weights(best, refused):
    Path("skills.csv").write_text("ann,sql\nann,go\nbob,sql\nbob,c\ncy,go\n")
    Path("worth.csv").write_text("skill,worth\nsql,1\nc,10\ngo,2.5\nunused,7\n")
    Path("few.csv").write_text("skill,worth\nsql,1\nc,10\n")
    line = "skills.csv --objective coverage"
    assert best(line) == ("ann", 2)
    assert best(f"{line} --element-weights worth.csv") == ("bob", 11)
    assert "'go'" in refused(f"select {line} -k 1 --tau 0 --element-weights few.csv")


def test_coverage_from_a_matrix(best, refused):
    np.save("dense.npy", MEMBERSHIPS)
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(MEMBERSHIPS))
    np.savetxt("bare.csv", MEMBERSHIPS, "%d", ",")
    for file in ("dense.npy", "sparse.npz", "bare.csv"):
        assert best(f"{file} --objective coverage") == (1, 3)
    Path("named.csv").write_text("name,p,q,r,s\nann,1,1,0,0\nbob,0,1,1,1\ncy,1,0,0,0\n")
    assert best("named.csv --objective coverage") == ("bob", 3)
    assert "other than 0 and 1" in refused("select points.npy -k 1 --tau 0 --objective coverage")


@pytest.mark.parametrize(
    ("flags", "pick", "reach"),
    [
        ("--probability 0.5", "a", 2.0),
        ("--probability weighted_cascade", "a", 2.5),
        ("--weight-column p", "d", 1.9),
        ("--weight-column p --reverse", "c", 2.1),
    ],
)
def test_influence(best, flags, pick, reach):
    Path("g.csv").write_text("source,target,p\na,b,0.1\na,c,0.2\nd,c,0.9\n")
    flags += " --samples 20000 --directed"
    label, value = best(f"g.csv --objective influence {flags}")
    assert value == pytest.approx(reach, abs=0.05)
    assert label == pick


def test_influence_is_scored_again_on_fresh_samples(run):
    line = "attack hubs.txt --items 1,7 --tau 1 --directed --objective influence --probability 0.5"
    result = run(f"{line} --samples 5000 --json").json
    fresh = result["fresh_sample"]
    assert figures(result, "removed", "sample") == ([1], "a sample of 5,000 cascades")
    assert fresh["value"] != result["value"]
    assert fresh["standard_error"] == pytest.approx((5 * 4 / 5000) ** 0.5, rel=0.05)
    assert fresh["value"] == pytest.approx(5, abs=4 * fresh["standard_error"])
    assert fresh["robust_value"] == pytest.approx(2, abs=4 * fresh["robust_standard_error"])
    words = run(f"{line} --samples 5000").words
    assert "the certificate are about a sample of 5,000 cascades" in words
    assert f"On fresh samples the value is {fresh['value']:.2f} (standard error 0.06)" in words


@pytest.mark.parametrize(
    ("flags", "build"),
    [
        ("feature-based", gpupro.FeatureBased),
        ("feature-based --concave log", lambda m: gpupro.FeatureBased(m, "log")),
        ("saturated-coverage --saturation 0.3", lambda m: gpupro.SaturatedCoverage(m, 0.3)),
        ("probabilistic-coverage", gpupro.ProbabilisticCoverage),
        ("graph-cut --penalty 0.2", lambda m: gpupro.GraphCut(m, 0.2)),
        ("log-det --metric precomputed", gpupro.LogDet),
        ("log-det --metric rbf", lambda m: gpupro.LogDet.from_vectors(m, metric="rbf")),
    ],
)
def test_the_objectives_of_a_matrix_are_pythons(run, flags, build):
    x = np.random.default_rng(0).random((12, 4)) / 2
    np.save("matrix.npy", matrix := x @ x.T)
    result = run(f"select matrix.npy -k 4 --tau 1 --objective {flags} --json --output r.json").json
    expected = gpupro.select(build(matrix), 4, 1)
    assert (result["selected"], result["robust_value"]) == (expected.indices, expected.attack.value)
    again = run("attack matrix.npy --tau 1 --selection r.json --json --rows rows.csv").json
    assert again["robust_value"] == result["robust_value"]
