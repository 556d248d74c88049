import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

import gpupro
from gpupro.solver import hardening
from tests import problems, sites
from tests.gpu import standin
from tests.solver import threats


def by_choice(case, picks, count):
    """What each choice of picks to make safe keeps."""
    return {
        choice: replace(case, protected=[*case.protected, *choice]).kept(picks)
        for choice in itertools.combinations(picks, count)
    }


@pytest.mark.parametrize("threat", threats.THREATS)
@pytest.mark.parametrize("objective", threats.OBJECTIVES)
def test_against_brute_force(objective, threat):
    for seed in range(9):
        case, count = threats.case(objective, threat, seed), seed % 4
        picks = np.random.default_rng(seed).permutation(case.f.n)[:6].tolist()
        result = gpupro.harden(case.f, picks, case.tau, count, **case.threats)
        best = max(by_choice(case, picks, count).values())
        kept = replace(case, protected=case.protected + result.hardened).kept(picks)
        figures = [kept, result.attack.value, result.upper_bound]
        assert figures == pytest.approx([best] * 3, rel=1e-5), seed
        assert result.unhardened.value == pytest.approx(case.kept(picks), rel=1e-5)
        assert result.optimal
        assert result.indices == picks
        assert len(result.hardened) <= count
        assert not set(result.hardened) & {*case.protected, *result.attack.removed}


@pytest.mark.parametrize("work", [0, 3e7, 1e8])
def test_a_search_that_is_cut_short_has_a_true_bound(work, monkeypatch):
    monkeypatch.setattr(hardening, "PROOF_WORK", work)
    for seed in range(4):
        f, worth = threats.plain(5 * seed % 3, 9 + seed)
        case = threats.Case(
            f, lambda items, worth=worth: worth(sorted(items)), 9, 3, [], None, None, []
        )
        kept = by_choice(case, range(9), 3)
        result = gpupro.harden(f, range(9), 3, 3)
        assert result.attack.lower_bound <= kept[tuple(result.hardened)] * (1 + 1e-6)
        assert result.upper_bound >= max(kept.values()) * (1 - 1e-6)


@pytest.mark.skipif(torch.cuda.is_available(), reason="a real GPU runs the other tests")
@pytest.mark.parametrize(
    "kind", [problems.siting_mean, problems.exemplar_screened, problems.log_det]
)
def test_a_gpu_gives_the_cpus_answer(kind):
    def result(device):
        return gpupro.harden(problems.make(kind, 24, device=device)[0], range(8), 2, 2)

    expected = result("cpu")
    with standin.running():
        assert result("cuda") == expected


def test_the_result_remembers_what_is_safe():
    f = gpupro.Coverage({"x": "abcd", "y": "ef", "z": "g"})
    result = pickle.loads(pickle.dumps(gpupro.harden(f, [2, 1, 0], 1, 1)))
    assert result.hardened == [0]
    assert result.to_frame()["hardened"].tolist() == [False, False, True]
    assert "No choice of 1 item to harden keeps more than 5" in repr(result)
    assert gpupro.harden(f, result, 2, 3).attack.value == 7
    with pytest.raises(gpupro.InputError, match="4 of the 3 picks"):
        gpupro.harden(f, result, 1, 4)


def test_a_function_that_is_not_submodular_gets_no_bound():
    f = gpupro.SetFunction(lambda items: float(sum(items)) ** 2, 6)
    with pytest.warns(UserWarning, match="submodular"):
        result = gpupro.harden(f, range(6), 2, 2)
    assert (result.hardened, result.upper_bound) == ([4, 5], None)


def test_german_towns_against_every_choice(data_folder):
    f = gpupro.Siting.from_points(sites.towns(data_folder, "de"), weights="population")
    picks = np.array(gpupro.greedy(f, 12).indices)
    losses = list(itertools.combinations(range(12), 3))
    left = dict(zip(losses, f([np.delete(picks, loss) for loss in losses]).tolist(), strict=True))
    best = max(min(v for loss, v in left.items() if not {*loss} & {*safe}) for safe in losses)
    result = gpupro.harden(f, picks, 3, 3)
    assert result.optimal
    assert result.attack.value == pytest.approx(best)
