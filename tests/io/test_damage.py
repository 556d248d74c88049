"""A damaged file is read or raises InputError. It never crashes a reader, or hangs it."""

import random
import re
from contextlib import suppress
from functools import partial

import pytest

import gpupro
from gpupro.core.errors import InputError
from gpupro.io import read, read_graph, read_sets, read_vectors
from tests.io.helpers import SAMPLES

READERS = [read, read_graph, read_vectors, read_sets, partial(gpupro.load, device="cpu")]
PIECES = [bytes([mark]) for mark in b"\n ,;\t\"'#%{}()[]:.\xff"]
PIECES += [b"", b"-1", b"0", b"1e999", b"nan", b"null", b"Total", b"9" * 19, "²".encode()]


def damaged(rng, content):
    for _ in range(rng.randint(1, 3)):
        spans = [word.span() for word in re.finditer(rb"[\w.]+|\W", content)] or [(0, 0)]
        start, end = rng.choice(spans)
        end = rng.choice([start, end, end, len(content)])
        content = content[:start] + rng.choice(PIECES) + content[end:]
    return content


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.glob("[!.]*")))
def test_random_damage(write, name):
    rng = random.Random(name)
    for _ in range(20):
        path = write(damaged(rng, (SAMPLES / name).read_bytes()), name)
        with suppress(InputError):
            assert rng.choice(READERS)(path) is not None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9" * 5000 + " 2 3\n2 3 4\n1 3 5\n", "infinite"),
        ("milk,bread\nmilk,eggs\nTotal,jam\n", "no columns of numbers"),
        ('3 2\na 0.5 0.25\n" 0.1 ' + "9" * 50_000 + "_\nb 0.5 0.1\n", "fits no known format"),
    ],
    ids=["a very long id", "totals of no numbers", "a very long word"],
)
def test_what_fuzzing_found(write, text, message):
    with pytest.raises(InputError, match=message):
        read_vectors(write(text))
