"""The notebooks run from top to bottom, and are stored with their pictures."""

import json
import os
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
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
FRESH_START = """%reset -f
from gpupro.solver.board import using
settings = using(work=5e8)
settings.__enter__()"""
NAMES = sorted(path.name for path in FOLDER.glob("*.ipynb"))


def check_outputs(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [out for out in outputs if out.get("name") == "stderr" or out.output_type == "error"]


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """On this interpreter, whatever others are installed. It imports the libraries only once."""
    folder = tmp_path_factory.mktemp("jupyter")
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = folder / "kernels" / "tested" / "kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": command, "display_name": "tested", "language": "python"}))
    with pytest.MonkeyPatch.context() as patch:
        for variable in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
            patch.setenv(variable, str(folder))
        patch.delenv("MPLBACKEND", raising=False)
        patch.setenv("GPUPRO_QUIET", "1")
        patch.setenv("GPUPRO_SMALL", "1")
        manager = AsyncKernelManager(kernel_name=spec.parent.name)
        run_sync(manager.start_kernel)(extra_arguments=["--HistoryManager.hist_file=:memory:"])
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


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
    notebook.cells.insert(0, nbformat.v4.new_code_cell(FRESH_START))
    client = NotebookClient(notebook, km=kernel, timeout=600)
    try:
        check_outputs(client.execute())
    finally:
        client.kc.stop_channels()
