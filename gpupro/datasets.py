"""The paper's data sets: facebook, twitter, tiny10k, tiny50k and molecules.

Files are looked for in the folder that ``GPUPRO_DATA`` names, then in the user's cache, and are
downloaded into the cache otherwise. A sixth, the tiny karate, needs no file.
"""

import os
import tarfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any

import networkx as nx
import numpy as np

from gpupro.core.devices import Device
from gpupro.core.errors import InputError
from gpupro.core.progress import progress
from gpupro.core.ranks import Memory, ProcessGroup
from gpupro.io import Graph, Vectors, read_graph, read_vectors
from gpupro.objectives.base import Objective
from gpupro.objectives.coverage import DomSet
from gpupro.objectives.facility_location import Exemplar

__all__ = ["load", "read"]


_TIMEOUT_SECONDS = 30  # A server that is silent for so long is taken to be down.
_IMAGE_SHAPE = (3, 32, 32)
_RECORD_BYTES = 1 + 3 * 32 * 32  # An image's class comes before its pixels.
_ATOMS = 23  # QM7b pads each molecule to so many.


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
    data, resources = read(name), dict[str, Any](device=device, memory=memory, group=group)
    if isinstance(data, Graph):
        return DomSet(data.adjacency, labels=data.labels, **resources)
    return Exemplar(data.values, center="rows", normalize=_DATASETS[name].normalize, **resources)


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
    return _obtain(_DATASETS[name])


@dataclass(frozen=True)
class Download:
    """`files` are paths within a data folder, and within the download if that is an archive."""

    url: str
    files: tuple[str, ...]
    sha256: str | None = None

    @property
    def is_archive(self) -> bool:
        return self.url.endswith(".tar.gz")


@dataclass(frozen=True)
class _Dataset:
    download: Download
    parse: Callable[..., Graph | Vectors]  # It takes the paths of the files.
    size: tuple[int, int]  # It counts nodes and arcs, or items and dimensions.
    files: tuple[str, ...] = ()  # It may need only some of the download's.
    normalize: bool = False


def _obtain(dataset: _Dataset) -> Graph | Vectors:
    download, files = dataset.download, dataset.files or dataset.download.files

    def failure(cause: str, folder: Path) -> InputError:
        action = f"unpack it in {folder} to give" if download.is_archive else "save it as"
        cure = f"Get {download.url} and {action} {folder / files[0]}"
        return InputError(f"{cause}. {cure}, or set GPUPRO_DATA to a folder that has it")

    def checked(folder: Path) -> Graph | Vectors:
        data = dataset.parse(*(folder / file for file in files))
        if isinstance(data, Graph):
            size, wording = (len(data.labels), data.adjacency.nnz), "{:,} nodes and {:,} arcs"
        else:
            size, wording = (len(data.values), data.values.shape[1]), "{:,} rows of {:,} numbers"
        if size != dataset.size:
            raise InputError(f"it has {wording.format(*size)}, not {wording.format(*dataset.size)}")
        return data

    for folder in _folders():
        if all((folder / file).is_file() for file in files):
            try:
                return checked(folder)
            except InputError as error:
                raise failure(f"the copy in {folder} is unusable ({error})", folder) from None
    try:
        folder.mkdir(parents=True, exist_ok=True)  # The last one is the cache.
        with TemporaryDirectory(dir=folder, prefix="partial-") as name:
            _fetch(download, staging := Path(name))
            data = checked(staging)
            for file in download.files:
                (folder / file).parent.mkdir(exist_ok=True)
                (staging / file).replace(folder / file)
    except (OSError, InputError) as error:
        raise failure(f"the download failed ({error})", next(_folders())) from error
    return data


def _folders() -> Iterator[Path]:
    """The user's own folder, if there is one, and then the cache."""
    if own := os.environ.get("GPUPRO_DATA"):
        yield Path(own).expanduser()
    import platformdirs  # Data at hand can be read without it.

    yield platformdirs.user_cache_path("gpupro")


def _fetch(download: Download, folder: Path) -> None:
    import pooch  # In a notebook without widgets, importing it prints a warning.

    path = folder / download.url.rpartition("/")[2]
    with progress(f"downloading {path.name}") as advance, ExitStack() as responses:

        def close_later(response: Any, **options: Any) -> None:
            responses.enter_context(response)  # pooch leaves it open after an error.

        bar = SimpleNamespace(update=advance, reset=lambda: None, close=lambda: None)
        downloader = pooch.HTTPDownloader(
            bar, chunk_size=1 << 16, timeout=_TIMEOUT_SECONDS, hooks={"response": close_later}
        )
        downloader(download.url, str(path), None)
    if download.sha256 not in (None, found := pooch.file_hash(str(path))):
        raise InputError(f"its SHA-256 sum is {found}, not {download.sha256}")
    if download.is_archive:  # Only the named files, so that it has no say in where anything lands.
        with tarfile.open(path) as archive:
            for member in archive:
                if member.name in download.files and (source := archive.extractfile(member)):
                    (folder / member.name).parent.mkdir(exist_ok=True)
                    (folder / member.name).write_bytes(source.read())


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

# The line "a b" says that a follows b, so b reaches a.
_followers = partial(read_graph, directed=True, reverse=True)

_DATASETS = {
    "facebook": _Dataset(_FACEBOOK, partial(read_graph, directed=False), (4_039, 2 * 88_234)),
    "twitter": _Dataset(_TWITTER, _followers, (81_306, 1_768_149)),
    "tiny10k": _Dataset(_CIFAR, _images, (10_000, 3_072), _TEST_BATCH),
    "tiny50k": _Dataset(_CIFAR, _images, (50_000, 3_072), _TRAINING_BATCHES),
    "molecules": _Dataset(_QM7B, _molecules, (7_211, 276), normalize=True),
}
