"""The Python in the README and the docs runs, and their links lead somewhere."""

import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}
DATA_NEEDED = {"paper.md": ["twitter_combined.txt.gz", "cifar-10-batches-bin/test_batch.bin"]}


def program_of(name):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", PAGES[name].read_text(), re.M | re.S))


@pytest.mark.parametrize("name", [name for name in PAGES if program_of(name)])
def test_examples_run(name, request, tmp_path, monkeypatch):
    for file in DATA_NEEDED.get(name, ()):
        request.getfixturevalue("data_file")(file)
    monkeypatch.chdir(tmp_path)
    if "init_process_group" in program_of(name):
        Path("example.py").write_text(program_of(name))
        monkeypatch.setenv("GLOO_SOCKET_IFNAME", socket.if_indextoname(1))
        torchrun = [sys.executable, "-m", "torch.distributed.run", "--standalone"]
        subprocess.run([*torchrun, "--local-addr=127.0.0.1", "example.py"], check=True)
    else:
        pyplot.switch_backend("agg")
        exec(program_of(name), namespace := {})
        assert "result" not in namespace or namespace["result"].attack.proved
        pyplot.close("all")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
