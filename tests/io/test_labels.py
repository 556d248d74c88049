import numpy as np
import pytest

from gpupro.core.arrays import number_labels
from gpupro.core.errors import InputError


def objects(*values):
    return np.fromiter(values, dtype=object)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.array([[10**12, 3], [3, -1]]), [-1, 3, 10**12]),
        (np.array(["b", "10", "9"]), ["10", "9", "b"]),
        (np.array(["10", "7", "007"]), ["007", "7", "10"]),
        (objects((1, "b"), "a", np.int64(3), (1, 2), 2.5), [2.5, 3, "a", (1, 2), (1, "b")]),
        (np.empty((0, 2)), []),
    ],
)
def test_labels_ascend_and_codes_point_at_them(values, expected):
    labels, codes = number_labels(values)
    assert labels == expected
    assert [type(label) for label in labels] == [type(label) for label in expected]
    assert (codes.shape, codes.dtype) == (values.shape, np.int64)
    assert [labels[code] for code in codes.ravel()] == values.ravel().tolist()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.array([1.0, np.nan]), r"\[1\] is missing"),
        (objects(None, "a"), r"\[0\] is missing"),
        (objects([1], "a"), "hashable"),
    ],
)
def test_refusals(values, message):
    with pytest.raises(InputError, match=message):
        number_labels(values)
