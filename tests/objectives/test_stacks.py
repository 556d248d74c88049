"""A stack is flattened into one row a slice, with a warning unless the slices look like images."""

import numpy as np
import pytest
import torch

import gpupro

RANDOM = np.random.default_rng(0)
EMBEDDINGS = RANDOM.normal(size=(6, 40, 96)) + RANDOM.normal(size=96)


@pytest.mark.parametrize(
    "build", [gpupro.FacilityLocation.from_vectors, gpupro.LogDet.from_vectors]
)
@pytest.mark.parametrize("convert", [np.asarray, list, torch.tensor, np.abs])
def test_sets_of_vectors_are_refused(build, convert):
    with pytest.raises(gpupro.InputError, match=r"6 items of 3,840 numbers.*gpupro\.batched"):
        build(convert(EMBEDDINGS))


@pytest.mark.parametrize(
    "stack",
    [
        RANDOM.normal(size=(6, 40, 96)).cumsum(1).cumsum(2),
        RANDOM.integers(256, size=(6, 40, 96), dtype=np.uint8),
        RANDOM.normal(size=(6, 3, 40, 50)),
        RANDOM.normal(size=(6, 40, 50, 3)),
        RANDOM.normal(size=(6, 23, 23)),
        RANDOM.normal(size=(6, 1, 384)),
        np.ones((6, 40, 96)),
    ],
)
def test_images_are_flattened_without_a_word(stack):
    flat = gpupro.FacilityLocation.from_vectors(stack.reshape(6, -1))
    assert torch.equal(gpupro.FacilityLocation.from_vectors(stack).gains([0]), flat.gains([0]))
