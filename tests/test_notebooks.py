"""The notebooks run from top to bottom, and are stored with their pictures."""

import json
import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
DATA_NEEDED = {
    "1_quick_start.ipynb": [],
    "2_influencers.ipynb": ["facebook_combined.txt.gz", "twitter_combined.txt.gz"],
    "3_image_summaries.ipynb": ["cifar-10-batches-bin/test_batch.bin"],
    "4_large_runs.ipynb": [
        "twitter_combined.txt.gz",
        *(f"cifar-10-batches-bin/data_batch_{i}.bin" for i in range(1, 6)),
    ],
    "5_siting.ipynb": [],
    "6_texts.ipynb": [],
    "7_research.ipynb": [],
    "8_own_algorithm.ipynb": [],
}
SHORTER_SEARCHES = """from gpupro.solver.board import using
settings = using(work=5e8)
settings.__enter__()"""
NAMES = sorted(path.name for path in FOLDER.glob("*.ipynb"))


def check_outputs(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [out for out in outputs if out.get("name") == "stderr" or out.output_type == "error"]


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """The name of a kernel on this interpreter, whatever others are installed."""
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = tmp_path / "kernels" / "tested" / "kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": command, "display_name": "tested", "language": "python"}))
    for variable in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("GPUPRO_QUIET", "1")
    monkeypatch.setenv("GPUPRO_SMALL", "1")
    return spec.parent.name


@pytest.mark.parametrize("name", NAMES)
def test_it_is_stored_with_its_pictures(name):
    notebook = nbformat.read(FOLDER / name, as_version=4)
    nbformat.validate(notebook)
    check_outputs(notebook)


@pytest.mark.parametrize("name", NAMES)
def test_it_runs(name, kernel):
    data = os.environ.get("GPUPRO_DATA")
    for file in DATA_NEEDED[name]:
        if not data or not (Path(data) / file).is_file():
            pytest.skip(f"GPUPRO_DATA has no {file}")
    notebook = nbformat.read(FOLDER / name, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHORTER_SEARCHES))
    check_outputs(NotebookClient(notebook, kernel_name=kernel, timeout=600).execute())
