import tempfile

import nbformat
from jupyter_client import AsyncKernelManager
from launch import ENVIRONMENT, REPOSITORY
from nbclient import NotebookClient


def test_the_example_notebook_runs_and_shows_its_results(tmp_path):
    notebook = nbformat.read(REPOSITORY / "examples/tour.ipynb", as_version=4)
    environment = ENVIRONMENT | {"IPYTHONDIR": str(tmp_path / "ipython")}
    environment.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        kernel = AsyncKernelManager(transport="ipc", ip=f"{folder}/socket")
        NotebookClient(notebook, kernel, timeout=300).execute(cwd=tmp_path, env=environment, cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 3
    pages = "".join(data.get("text/html", "") for data in shown)
    assert all(title in pages for title in ("Job job", "Run in runs/tour", "Study of 3 runs", "Growth laws"))
    assert "warning" not in "".join(output.get("text", "") for output in outputs).lower()
