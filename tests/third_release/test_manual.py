"""A program that follows the manual of 0.3.0 still runs."""

import re
from pathlib import Path

import pytest

from tests.test_docs import program_in, run_example

_, *PARTS = re.split(r"^## (\w+)\n", Path(__file__).with_name("manual.md").read_text(), flags=re.M)
PAGES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))
DATA_NEEDED = {"paper": ["twitter_combined.txt.gz", "cifar-10-batches-bin/test_batch.bin"]}


@pytest.mark.parametrize("name", PAGES)
def test_examples_still_run(name, request, tmp_path, monkeypatch, tune):
    tune(work=1e8)  # An example claims a proof, which a shorter search does not reach.
    for file in DATA_NEEDED.get(name, ()):
        request.getfixturevalue("data_file")(file)
    run_example(program_in(PAGES[name]), tmp_path, monkeypatch)
