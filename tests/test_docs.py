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


def program_in(markdown):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", markdown, re.M | re.S))


def run_example(program, folder, monkeypatch):
    monkeypatch.chdir(folder)
    if "init_process_group" in program:
        Path("example.py").write_text(program)
        monkeypatch.setenv("GLOO_SOCKET_IFNAME", socket.if_indextoname(1))
        torchrun = [sys.executable, "-m", "torch.distributed.run", "--standalone"]
        subprocess.run([*torchrun, "--local-addr=127.0.0.1", "example.py"], check=True)
    else:
        pyplot.switch_backend("agg")
        exec(program, namespace := {})
        assert "result" not in namespace or namespace["result"].attack.proved
        pyplot.close("all")


@pytest.mark.parametrize("name", [name for name in PAGES if program_in(PAGES[name].read_text())])
def test_examples_run(name, tmp_path, monkeypatch):
    run_example(program_in(PAGES[name].read_text()), tmp_path, monkeypatch)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
