import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pytest

from gpupro.core.errors import InputError, TooLargeError
from gpupro.io import _source, read

EDGES = b"1 2\n2 3\n"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def zip_with_clutter(content):
    return zipped({"g/README.md": "hello", "__MACOSX/g/._e": "x", ".DS_Store": "x", "g/e": content})


def konect_archive(content):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        for name in ("g/meta.g", "g/out.g"):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zip_with_clutter, konect_archive]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_files_are_known_by_their_content(write, pack):
    assert read(write(pack(EDGES))).labels == [1, 2, 3]
    with pytest.raises(InputError, match="cut short"):
        read(write(pack(EDGES)[:-12]))


def test_key_chooses_among_the_files_of_an_archive(write):
    path = write(zipped({"g/edges.txt": EDGES, "g/other.txt": "7 8\n"}))
    assert read(path, key="other.txt").labels == [7, 8]
    with pytest.raises(InputError, match=r"(?s)g/edges\.txt, g/other\.txt.*key="):
        read(path)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(EDGES))))
    assert read("-").labels == [1, 2, 3]
    buffer = io.BytesIO()
    np.save(buffer, np.ones((2, 3)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(buffer.getvalue())))
    assert read("-").values.shape == (2, 3)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.txt", "is empty"),
        (gzip.compress(b""), "a.gz", "is empty"),
        (b" \n\n", "a.txt", "no rows"),
        (bytes(range(256)), "a.txt", "binary"),
        ("1 2\n".encode("utf-16-le"), "a.txt", "encoding='utf-16-le'"),
        (b"MATLAB 7.3 MAT-file", "a.mat", "'-v7'"),
        (b"\xd0\xcf\x11\xe0", "a.xls", "save it as"),
        (b"<!DOCTYPE html><html>Not found</html>", "a.csv", "HTML"),
        (b'{"nodes": [1, 2]}', "a.json", "JSON"),
        (b"1 2\n", "a.npy", "damaged"),
    ],
)
def test_unreadable_files_are_named(write, content, name, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(write(content, name))


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.txt"):
        read(tmp_path / "absent.txt")


@pytest.mark.parametrize("pack", [gzip.compress, zip_with_clutter])
def test_a_decompression_bomb_is_refused(write, monkeypatch, pack):
    monkeypatch.setattr(_source, "ALWAYS_UNPACKED", 10**6)
    with pytest.raises(TooLargeError, match="bomb"):
        read(write(pack(b"1 2\n" * 10**6)))


def test_a_large_bomb_is_refused_before_its_end(write, monkeypatch):
    monkeypatch.setattr(_source, "ALWAYS_UNPACKED", 10**6)
    with pytest.raises(TooLargeError, match="bomb"):
        read(write(bz2.compress(bytes(10**7)) + bytes(10**6)))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zip_with_clutter])
def test_a_file_larger_than_memory_is_refused(write, monkeypatch, pack):
    monkeypatch.setattr(_source, "free_host_memory", lambda: 10**4)
    with pytest.raises(TooLargeError, match="memory"):
        read(write(pack(EDGES * 1000)))


def test_reading_does_not_import_torch(write):
    code = "import sys, gpupro.io; gpupro.io.read(sys.argv[1]); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, write(EDGES)], check=True)
