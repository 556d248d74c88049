import math
from functools import partial

import numpy as np
import pytest

import gpupro
from tests import naive, problems

F, BENEFITS = problems.make(problems.coverage, 90)


@pytest.mark.parametrize(
    ("run", "sizes"),
    [
        (partial(gpupro.pro, tau=0), []),
        (partial(gpupro.pro, tau=1), [1]),
        (partial(gpupro.pro, tau=7), [1] * 7 + [2] * 4 + [4] * 2 + [8]),
        (partial(gpupro.pro, tau=8), [1] * 8 + [2] * 4 + [4] * 2 + [8]),
        (partial(gpupro.pro, tau=9), [1] * 9 + [2] * 5 + [4] * 3 + [8] * 2 + [16]),
        (partial(gpupro.pro, tau=2, eta=3), [3, 3, 6]),
        (partial(gpupro.osu, tau=4), [4] * 4),
        (partial(gpupro.osu, tau=2, bucket_size=5), [5, 5]),
        (partial(gpupro.oblivious_greedy, tau=5), [1] * 5),
    ],
)
def test_each_part_starts_afresh(run, sizes):
    parts = []
    for size in [*sizes, 70 - sum(sizes)]:
        parts.append(
            naive.greedy(BENEFITS, size, exclude=[item for part in parts for item in part])
        )
    result = run(F, 70)
    assert result.buckets == parts[:-1]
    assert result.indices == [item for part in parts for item in part]


def test_buckets_that_do_not_fit_name_the_largest_tau():
    with pytest.raises(gpupro.InputError, match=r"63 items .* largest tau that fits is 8; select"):
        gpupro.pro(F, 50, 9)
    with pytest.raises(gpupro.InputError, match="largest tau that fits is 7"):
        gpupro.osu(F, 50, 8)


def test_any_subroutine_will_do():
    def plain(f, k, exclude):
        return gpupro.greedy(f, k, exclude=exclude)

    assert gpupro.pro(F, 20, 3, subroutine=plain) == gpupro.pro(F, 20, 3)
    assert gpupro.pro(F, 20, 3, subroutine=plain, include=[5]).indices[11] == 5
    wrapped = gpupro.pro(F, 20, 3, subroutine=partial(gpupro.greedy), include=[5])
    assert wrapped == gpupro.pro(F, 20, 3, include=[5])
    with pytest.raises(gpupro.InputError, match="none of `exclude`"):
        gpupro.pro(F, 20, 3, subroutine=lambda f, k, exclude: gpupro.greedy(f, k))


def test_random_buckets_draw_independent_samples():
    """With one stream for all, each bucket would take the neighbour of the one before."""
    f = gpupro.FacilityLocation(np.ones((2000, 1)))
    subroutine = partial(gpupro.stochastic_greedy, epsilon=0.9999)
    firsts = [bucket[0] for bucket in gpupro.pro(f, 40, 8, subroutine=subroutine).buckets[:8]]
    assert np.ptp(firsts) > 500


def test_the_guarantee():
    share = 100 / 115 * (1 - math.exp(-(10**6 - 3200) / (10**6 - 8)))
    assert gpupro.pro_guarantee(10**6, 8, eta=100) == gpupro.Guarantee(
        pytest.approx(share / (1 + share)), []
    )
    limit = gpupro.pro_guarantee(2**200, 2**10, eta=200**3).ratio
    assert limit == pytest.approx((1 - 1 / math.e) / (2 - 1 / math.e), abs=1e-5)
    assert 0.9 * 0.387 < gpupro.pro_guarantee(2**200, 2**10, eta=200**3, beta=1 / 0.9).ratio < limit
    failing = gpupro.pro_guarantee(50, 1, eta=5)
    assert (failing.ratio, len(failing.unmet)) == (None, 3)
