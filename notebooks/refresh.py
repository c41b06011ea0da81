"""Runs the notebooks again in place, and redraws the README's figure."""

import os
import shutil
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

import market_sim as ms

HERE = Path(__file__).resolve().parent

os.chdir(HERE)  # the kernel's sockets have relative paths, so both ends need the same folder
shutil.rmtree(HERE / "results" / "mean-price", ignore_errors=True)  # the fifth lesson writes it
for path in sorted(HERE.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    # No registered kernel is used, because it might belong to another environment.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    manager.transport = "ipc" if os.name == "posix" else "tcp"
    inline = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    client = NotebookClient(notebook, km=manager, record_timing=False)
    client.execute(cleanup_kc=True, env=inline)
    nbformat.write(notebook, path)

ax = ms.figures.deviation_gains(ms.run(HERE.parent / "scenarios/demo.yaml"))
ax.figure.savefig(HERE.parent / "docs/lying.png", dpi=110)
