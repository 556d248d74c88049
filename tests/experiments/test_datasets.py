"""Small stand-ins for the data sets, served from this machine."""

import gzip
import hashlib
import io
import tarfile
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import platformdirs
import pooch
import pytest
import scipy.io

import gpupro
from gpupro import datasets

EDGES = gzip.compress(b"10 20\n30 20\n40 20\n")
RECORDS = np.random.default_rng(0).integers(0, 256, (6, 2, 3073), dtype=np.uint8)
MATRICES = np.random.default_rng(0).random((5, 23, 23))
BATCHES = ["test_batch.bin", *(f"data_batch_{i}.bin" for i in range(1, 6))]
SIZES = {
    "facebook": (4, 6),
    "twitter": (4, 3),
    "tiny10k": (2, 3072),
    "tiny50k": (10, 3072),
    "molecules": (5, 276),
}


def archive_of(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def published_files():
    batches = {
        f"cifar-10-batches-bin/{name}": records.tobytes()
        for name, records in zip(BATCHES, RECORDS, strict=True)
    }
    scipy.io.savemat(molecules := io.BytesIO(), {"X": MATRICES, "T": np.ones((5, 14))})
    return {
        "facebook_combined.txt.gz": EDGES,
        "twitter_combined.txt.gz": EDGES,
        "cifar-10-binary.tar.gz": archive_of(batches | {"../stray.txt": b"unwanted"}),
        "qm7b.mat": molecules.getvalue(),
    }


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if (content := self.server.files.get(self.path[1:])) is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(content) + self.server.missing_bytes))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *args):
        pass


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("GPUPRO_DATA", raising=False)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda project: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture(autouse=True)
def server(cache, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.missing_bytes = published_files(), 0, 0
        for name, dataset in datasets._DATASETS.items():
            file = dataset.download.url.rpartition("/")[2]
            download = replace(
                dataset.download,
                url=f"http://127.0.0.1:{server.server_port}/{file}",
                sha256=dataset.download.sha256 and hashlib.sha256(server.files[file]).hexdigest(),
            )
            stand_in = replace(dataset, download=download, size=SIZES[name])
            monkeypatch.setitem(datasets._DATASETS, name, stand_in)
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def first_gains(vectors):
    return np.maximum(0, 2 * vectors @ vectors.T - (vectors**2).sum(1)[:, None]).mean(1)


def test_facebook_is_undirected_and_twitter_reaches_followers():
    facebook, twitter = datasets.load("facebook"), datasets.load("twitter")
    assert facebook.labels == twitter.labels == [10, 20, 30, 40]
    assert facebook.gains([]).tolist() == [2, 4, 2, 2]
    assert twitter.gains([]).tolist() == [1, 4, 1, 1]


@pytest.mark.parametrize(("name", "records"), [("tiny10k", RECORDS[:1]), ("tiny50k", RECORDS[1:])])
def test_images_lose_their_class_and_their_mean(name, records):
    pixels = records.reshape(-1, 3073)[:, 1:]
    np.testing.assert_array_equal(datasets.read(name).values, pixels)
    expected = first_gains(pixels - pixels.mean(1, keepdims=True))
    np.testing.assert_allclose(datasets.load(name).gains([]).cpu(), expected, rtol=1e-5)


def test_molecules_are_upper_triangles_of_zero_mean_and_unit_norm():
    vectors = np.array([matrix[np.triu_indices(23)] for matrix in MATRICES])
    np.testing.assert_array_equal(datasets.read("molecules").values, vectors)
    vectors -= vectors.mean(1, keepdims=True)
    expected = first_gains(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
    np.testing.assert_allclose(datasets.load("molecules").gains([]).cpu(), expected, rtol=1e-5)


def test_one_download_serves_both_image_sets_and_unpacks_nothing_else(server, tmp_path):
    datasets.read("tiny10k")
    datasets.read("tiny50k")
    assert server.requests == 1
    assert {path.name for path in tmp_path.rglob("*") if path.is_file()} == set(BATCHES)


def test_the_data_folder_comes_first_and_is_never_written(server, tmp_path, monkeypatch):
    (own := tmp_path / "own").mkdir()
    (own / "facebook_combined.txt.gz").write_bytes(gzip.compress(b"1 2\n2 3\n3 4\n"))
    datasets.read("facebook")
    monkeypatch.setenv("GPUPRO_DATA", str(own))
    assert datasets.read("facebook").labels == [1, 2, 3, 4]
    assert datasets.read("twitter").labels == [10, 20, 30, 40]
    assert server.requests == 2
    assert len(list(own.iterdir())) == 1


@pytest.mark.parametrize(
    ("name", "file", "content", "cause"),
    [
        ("facebook", "facebook_combined.txt.gz", None, "404"),
        ("facebook", "facebook_combined.txt.gz", gzip.compress(b"1 2\n2 3\n3 4\n"), "SHA-256"),
        ("twitter", "twitter_combined.txt.gz", gzip.compress(b"1 2\n2 3\n"), "3 nodes and 2 arcs"),
        ("twitter", "twitter_combined.txt.gz", EDGES[:-12], "failed"),
        ("molecules", "qm7b.mat", b"<html>Please sign in</html>", "failed"),
    ],
    ids=["missing", "wrong sum", "wrong counts", "truncated", "wrong format"],
)
def test_a_bad_download_leaves_nothing(server, cache, name, file, content, cause):
    server.files[file] = content
    with pytest.raises(gpupro.InputError, match=cause) as caught:
        datasets.load(name)
    assert f"save it as {cache / file}" in str(caught.value)
    assert not list(cache.iterdir())


def test_a_download_that_is_cut_off_can_be_repeated(server, cache):
    server.missing_bytes = 100
    with pytest.raises(gpupro.InputError, match=r"unpack it in .*test_batch\.bin"):
        datasets.read("tiny10k")
    assert not list(cache.iterdir())
    server.missing_bytes = 0
    assert len(datasets.read("tiny10k").values) == 2


def test_an_interrupted_download_leaves_nothing(cache, monkeypatch):
    def interrupt(path):
        raise KeyboardInterrupt

    monkeypatch.setattr(pooch, "file_hash", interrupt)
    with pytest.raises(KeyboardInterrupt):
        datasets.read("facebook")
    assert not list(cache.iterdir())


def test_a_damaged_copy_is_named(cache):
    datasets.read("tiny10k")
    (cache / "cifar-10-batches-bin" / "test_batch.bin").write_bytes(bytes(5000))
    with pytest.raises(gpupro.InputError, match=r"middle of an image.*test_batch\.bin"):
        datasets.read("tiny10k")


def test_an_unknown_name_lists_the_known():
    with pytest.raises(gpupro.InputError, match="choose from facebook, twitter"):
        datasets.load("orkut")
