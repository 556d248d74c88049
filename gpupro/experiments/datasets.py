"""The paper's data sets: facebook, twitter, tiny10k, tiny50k and molecules.

Files are looked for in the folder that ``GPUPRO_DATA`` names, then in the user's cache, and are
downloaded into the cache otherwise. A sixth, the tiny karate, needs no file.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

from gpupro._errors import InputError
from gpupro.experiments.downloads import Download, obtain
from gpupro.io import Graph, Vectors, read_graph, read_vectors
from gpupro.objectives.base import Objective
from gpupro.objectives.domset import DomSet
from gpupro.objectives.exemplar import Exemplar
from gpupro.runtime.devices import Device
from gpupro.runtime.resources import Memory, ProcessGroup

__all__ = ["load", "read"]

_IMAGE_SHAPE = (3, 32, 32)
_RECORD_BYTES = 1 + 3 * 32 * 32  # the class comes first
_ATOMS = 23


def load(
    name: str, *, device: Device = None, memory: Memory = None, group: ProcessGroup = None
) -> Objective:
    """A data set as an objective, prepared as in the paper: `DomSet` or `Exemplar`.

    Each vector is shifted to zero mean, and those of the molecules are then scaled to unit norm.

    Args:
        name: "facebook", "twitter", "tiny10k", "tiny50k", "molecules" or "karate".
        device: Where to compute; by default any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

    >>> import gpupro
    >>> gpupro.greedy(gpupro.datasets.load("karate"), 2).labels
    [33, 0]
    """
    data = read(name)
    if isinstance(data, Graph):
        return DomSet(data.adjacency, labels=data.labels, device=device, memory=memory, group=group)
    return Exemplar(
        data.values,
        center="rows",
        normalize=_DATASETS[name].normalize,
        device=device,
        memory=memory,
        group=group,
    )


def read(name: str) -> Graph | Vectors:
    """A data set as `load` finds it, for plots and for objectives of your own.

    In a graph's `adjacency` a row reaches a column, so on Twitter an account reaches its followers.

    Args:
        name: "facebook", "twitter", "tiny10k", "tiny50k", "molecules" or "karate".

    >>> import gpupro
    >>> gpupro.datasets.read("karate").adjacency.shape
    (34, 34)
    """
    if name == "karate":
        club = nx.karate_club_graph()
        adjacency = nx.to_scipy_sparse_array(club, weight=None, dtype=float)
        return Graph(list(club), adjacency, directed=False, summary="Zachary's karate club.")
    if name not in _DATASETS:
        names = ", ".join([*_DATASETS, "karate"])
        raise InputError(f"there is no data set {name!r}: choose from {names}")
    dataset = _DATASETS[name]
    return obtain(dataset.download, dataset.files or dataset.download.files, dataset.checked)


@dataclass(frozen=True)
class _Dataset:
    download: Download
    parse: Callable[..., Graph | Vectors]  # from the paths of the files
    size: tuple[int, int]  # nodes and arcs, or items and dimensions
    files: tuple[str, ...] = ()  # if it needs only some of the download's
    normalize: bool = False

    def checked(self, *paths: Path) -> Graph | Vectors:
        data = self.parse(*paths)
        if isinstance(data, Graph):
            size, wording = (len(data.labels), data.adjacency.nnz), "{:,} nodes and {:,} arcs"
        else:
            size, wording = (len(data.values), data.values.shape[1]), "{:,} rows of {:,} numbers"
        if size != self.size:
            raise InputError(f"it has {wording.format(*size)}, not {wording.format(*self.size)}")
        return data


def _followers(path: Path) -> Graph:
    """The line "a b" says that a follows b, so b reaches a."""
    graph = read_graph(path, directed=True)
    return replace(graph, adjacency=graph.adjacency.T.tocsr())


def _images(*paths: Path) -> Vectors:
    records = np.concatenate([np.fromfile(path, np.uint8) for path in paths])
    if len(records) % _RECORD_BYTES:
        raise InputError("it ends in the middle of an image")
    pixels = np.ascontiguousarray(records.reshape(-1, _RECORD_BYTES)[:, 1:])
    return Vectors(pixels, None, _IMAGE_SHAPE, f"{len(pixels):,} images of CIFAR-10.")


def _molecules(path: Path) -> Vectors:
    matrices = read_vectors(path, key="X")
    if matrices.image_shape != (_ATOMS, _ATOMS):
        raise InputError(f"its array X does not hold matrices of {_ATOMS} x {_ATOMS}")
    rows, columns = np.triu_indices(_ATOMS)
    triangles = matrices.values[:, rows * _ATOMS + columns]
    return Vectors(triangles, None, None, f"{len(triangles):,} Coulomb matrices of QM7b.")


_FACEBOOK = Download(
    "https://snap.stanford.edu/data/facebook_combined.txt.gz",
    ("facebook_combined.txt.gz",),
    "125e84db872eeba443d270c70315c256b0af43a502fcfe51f50621166ad035d7",
)
_TWITTER = Download(
    "https://snap.stanford.edu/data/twitter_combined.txt.gz", ("twitter_combined.txt.gz",)
)
_TEST_BATCH = ("cifar-10-batches-bin/test_batch.bin",)
_TRAINING_BATCHES = tuple(f"cifar-10-batches-bin/data_batch_{i}.bin" for i in range(1, 6))
_CIFAR = Download(
    "https://www.cs.toronto.edu/~kriz/cifar-10-binary.tar.gz",
    _TEST_BATCH + _TRAINING_BATCHES,
    "c4a38c50a1bc5f3a1c5537f2155ab9d68f9f25eb1ed8d9ddda3db29a59bca1dd",
)
_QM7B = Download("https://deepchemdata.s3-us-west-1.amazonaws.com/datasets/qm7b.mat", ("qm7b.mat",))

_DATASETS = {
    "facebook": _Dataset(_FACEBOOK, partial(read_graph, directed=False), (4_039, 2 * 88_234)),
    "twitter": _Dataset(_TWITTER, _followers, (81_306, 1_768_149)),
    "tiny10k": _Dataset(_CIFAR, _images, (10_000, 3_072), _TEST_BATCH),
    "tiny50k": _Dataset(_CIFAR, _images, (50_000, 3_072), _TRAINING_BATCHES),
    "molecules": _Dataset(_QM7B, _molecules, (7_211, 276), normalize=True),
}
