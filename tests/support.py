"""Paths and ways to run the command, for all tests."""

import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from feot.cli.main import main

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
FIELDS = ["--from", "field:source", "--to", "field:target"]


def feot(*arguments):
    """The exit status of the command, run in this process."""
    return main([str(argument) for argument in arguments])


def environment():
    """For child processes, which must not take this one's MPI for theirs."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_", "ORTE_"))}
    return kept | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def python_command(*arguments, ranks=1):
    launcher = ["mpiexec", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)] * (ranks > 1)
    return [*launcher, sys.executable, *map(str, arguments)]


def run_python(*arguments, ranks=1, **options):
    command = python_command(*arguments, ranks=ranks)
    return subprocess.run(
        command, env=environment(), capture_output=True, text=True, timeout=900, **options
    )


def run_feot(*arguments, ranks=1):
    """The finished process of the command."""
    return run_python("-m", "feot", *arguments, ranks=ranks)


def summary(directory):
    return json.loads((Path(directory) / "summary.json").read_text())


def frames(directory, field="density"):
    """(frames, cells, ...), as meshio reads them."""
    listed = ElementTree.parse(Path(directory) / "density.pvd").iter("DataSet")
    meshes = (meshio.read(Path(directory) / entry.get("file")) for entry in listed)
    return np.array([np.concatenate(mesh.cell_data[field]) for mesh in meshes])
