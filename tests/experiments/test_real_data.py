"""Against a separate float64 implementation, on the data in GPUPRO_DATA."""

import os
from pathlib import Path

import pytest

import gpupro
from gpupro.experiments.figure import reproduce


def needs(file):
    folder = os.environ.get("GPUPRO_DATA")
    is_there = bool(folder) and (Path(folder) / file).is_file()
    return pytest.mark.skipif(not is_there, reason=f"GPUPRO_DATA has no {file}")


@needs("facebook_combined.txt.gz")
def test_the_first_panel(tmp_path):
    frame = reproduce(tmp_path, panels="a").query("k in (50, 100)")
    assert frame["algorithm"].tolist() == 2 * ["greedy", "osu", "pro"]
    assert frame["value"].tolist() == [4039, 3944, 4004, 4039, 4039, 4039]
    assert frame["robust_value"].tolist() == [480, 1950, 2410, 488, 3106, 3253]
    assert frame["proved"].all()


@needs("twitter_combined.txt.gz")
def test_twitter():
    frame = gpupro.compare(gpupro.datasets.load("twitter"), 50, 7)
    assert frame["value"].tolist() == [30635, 28037, 28970, 29631]
    assert frame["robust_value"].tolist() == [23656, 22813, 23718, 24318]


@needs("facebook_combined.txt.gz")
def test_the_largest_accounts_take_the_losses_under_a_budget():
    """A search that never counts all five as lost keeps only 3,150."""
    f = gpupro.datasets.load("facebook")
    result = gpupro.select(f, None, 5, constraints=gpupro.Budget(f.gains([]).sqrt(), 600))
    assert result.attack.lower_bound >= 3_200
    assert result.certified_ratio >= 0.96
