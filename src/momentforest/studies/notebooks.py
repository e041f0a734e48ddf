"""Running a jupytext script as a notebook."""

import tempfile
from pathlib import Path
from typing import Any

import jupytext
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

from momentforest.core.files import PathLike, write_text


def execute(source: PathLike, destination: PathLike) -> Any:
    """Run every cell in this Python, and write the notebook with its outputs. A failing cell raises."""
    notebook = jupytext.read(Path(source))
    # With no folder of kernels to search, "python3" is this interpreter and not one that the user installed.
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            notebook, km=kernel, record_timing=False, resources={"metadata": {"path": folder}}
        )
        client.execute(cleanup_kc=True)
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    write_text(destination, jupytext.writes(notebook, "ipynb"))
    return notebook
