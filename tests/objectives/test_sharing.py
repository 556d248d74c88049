"""One objective, used by several threads or processes at once, gives the answers of a lone run."""

import multiprocessing
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch

import gpupro
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from gpupro.solver.board import using
from gpupro.solver.select import Interrupted
from tests import naive, problems

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

PATIENCE = 120  # seconds, after which a worker is taken to hang
PARTS = range(4)
START_METHODS = set(multiprocessing.get_all_start_methods())

forks = pytest.mark.usefixtures("without_gpu")


@pytest.fixture(autouse=True)
def two_threads():
    """So that the thread pools of torch and of gpupro are running when a process forks."""
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    torch.ones(1 << 20).exp()
    yield
    torch.set_num_threads(before)


@pytest.fixture(scope="module")
def vectors():
    random = np.random.default_rng(0)
    return random.normal(size=(3000, 20)) @ random.normal(size=(20, 300))


@pytest.fixture(scope="module")
def expected(vectors):
    """The picks of a lone run, with their value and worst case in plain float64."""
    squares = (vectors**2).sum(1)
    benefits = (2 * vectors @ vectors.T - squares[:, None]).clip(0) / len(vectors)
    answers = []
    for part in PARTS:
        picks = gpupro.greedy(gpupro.Exemplar(vectors), 30, exclude=excluded(part)).indices
        worth = naive.value(benefits, picks), naive.worst_case(benefits, picks, 1)
        answers.append((picks, pytest.approx(worth, rel=1e-6)))
    return answers


@pytest.fixture
def used(vectors):
    """An objective whose cache of rows has served an earlier run."""
    f = gpupro.Exemplar(vectors)
    answer(f, 5)
    assert isinstance(f._storage, RowsOnDemand)
    assert f._storage.cache.rows.n > 0
    return f


def excluded(part):
    return range(part * 300, part * 300 + 1500)


def answer(f, part):
    picks = gpupro.greedy(f, 30, exclude=excluded(part))
    attack = gpupro.optimal_adversary(f, picks, 1)
    assert attack.proved
    return picks.indices, (picks.value, attack.value)


def test_threads(used, expected):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(partial(answer, used), [*PARTS] * 3)) == expected * 3
    assert answer(used, 0) == expected[0]


@forks
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & START_METHODS))
def test_a_pool_of_processes(used, expected, method):
    with multiprocessing.get_context(method).Pool(2) as pool:
        answers = pool.map_async(partial(answer, used), [*PARTS] * 2, chunksize=1)
        assert answer(used, 1) == expected[1]
        assert answers.get(PATIENCE) == expected * 2
    assert not any(buffer.is_shared() for buffer in used.buffers())


def in_a_fork(work):
    """The result of `work`, in a child that inherits everything and is sent nothing."""
    if "fork" not in START_METHODS:
        pytest.skip("this system cannot fork")
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=lambda: writer.send(work()))
    child.start()
    writer.close()
    try:
        assert reader.poll(PATIENCE), "the child hangs"
        return reader.recv()
    finally:
        child.kill()
        child.join()


@forks
def test_a_fork_while_another_thread_holds_the_cache(used, expected):
    is_held, is_done = threading.Event(), threading.Event()

    def hold():
        with used._storage.cache.lock:
            is_held.set()
            is_done.wait()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(hold)
        is_held.wait()
        try:
            assert in_a_fork(lambda: answer(used, 2)) == expected[2]
        finally:
            is_done.set()


@using(work=problems.SHORT_WORK)  # in every thread
def everything(f):
    result = gpupro.select(f, 5, 1)
    sets = [result.indices, [0, 1]]
    return result, gpupro.pro(f, 8, 2), f(sets).tolist(), f.gains(sets).tolist()


@forks
@pytest.mark.parametrize("kind", problems.BUILT_IN)
def test_every_objective_in_threads_and_in_a_fork(kind):
    f, _ = problems.make(kind, 40)
    alone = everything(f)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(everything, [f, f])) == [alone] * 2
    assert in_a_fork(lambda: everything(f)) == alone


@forks
def test_building_in_a_fork(vectors):
    def picks():
        rows = vectors[:400]
        built = gpupro.Exemplar(rows), gpupro.FacilityLocation(rows @ rows.T)
        return [gpupro.greedy(f, 5) for f in (*built, gpupro.FacilityLocation.from_vectors(rows))]

    assert picks() == in_a_fork(picks)


@forks
def test_a_function_written_in_torch_in_a_fork():
    class RootOfSum(gpupro.Objective):
        def evaluate(self, sets):
            return features[sets].sum(1).sqrt().sum(1)

    features = torch.rand(200, 1000, generator=torch.Generator().manual_seed(0))
    picks = gpupro.greedy(RootOfSum(200), 3).indices
    assert in_a_fork(lambda: gpupro.greedy(RootOfSum(200), 3).indices) == picks


def test_joblib_with_memory_maps(used, expected):
    joblib = pytest.importorskip("joblib")
    with joblib.Parallel(2, max_nbytes=100, mmap_mode="r", timeout=PATIENCE) as parallel:
        assert parallel(joblib.delayed(answer)(used, part) for part in PARTS) == expected
    joblib.externals.loky.get_reusable_executor().shutdown()


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("kind", problems.BUILT_IN)
def test_every_objective_loads_read_only(kind, tmp_path):
    joblib = pytest.importorskip("joblib")
    f, _ = problems.make(kind, 30)
    alone = everything(f)
    joblib.dump(f, tmp_path / "f")
    assert everything(joblib.load(tmp_path / "f", mmap_mode="r")) == alone


def test_a_cache_is_never_pickled(used, vectors):
    fresh = pickle.dumps(gpupro.Exemplar(vectors))
    assert len(pickle.dumps(used)) == pytest.approx(len(fresh), abs=1000)


def test_an_interruption_keeps_its_selection_when_pickled():
    best = gpupro.select(gpupro.Coverage(["abcd", "abc", "e"]), 2, 1)
    expected = replace(best, stop_reason="interrupted")
    assert pickle.loads(pickle.dumps(Interrupted(best))).best == expected
