import json
import subprocess
import sys
from pathlib import Path

import meshio
import pytest

from feot.cli.main import main

FLOORPLAN = str(Path(__file__).parents[2] / "meshes" / "floorplan.msh")


def test_json_counts_cells_as_the_file_does(tmp_path, capsys):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0], [3, 0, 0], [2, 1, 0.0]]
    cells = [("quad", [[0, 1, 2, 3]]), ("line", [[0, 1]]), ("triangle", [[4, 5, 6]])]
    data = {"region": [[4], [0], [5]], "ρ \\": [[float("nan")], [0.0], [1.0]]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, cells, cell_data=data))
    assert main(["info", str(tmp_path / "a.vtu"), "--json"]) == 0
    printed = capsys.readouterr()
    facts = json.loads(printed.out, parse_constant=pytest.fail)
    assert [facts[key] for key in ("cells", "dimension", "measure", "components")] == [2, 2, 1.5, 2]
    assert list(facts["fields"]) == ["region", "ρ \\"]
    assert facts["tags"] == {"4": {"cells": 1, "measure": 1}, "5": {"cells": 1, "measure": 0.5}}
    assert printed.err.count("\n") == 1 and "split 1 cell" in printed.err


def test_text(capsys):
    assert main(["info", FLOORPLAN]) == 0
    text = capsys.readouterr().out
    assert "measure     90.48\n" in text and "'kitchen' on" in text


def test_a_truncated_file_gives_one_message(tmp_path, capsys):
    (tmp_path / "a.msh").write_bytes(Path(FLOORPLAN).read_bytes()[:5000])
    assert main(["info", str(tmp_path / "a.msh")]) == 2
    printed = capsys.readouterr()
    assert not printed.out and printed.err.count("\n") == 1 and "truncated" in printed.err


def test_it_needs_neither_firedrake_nor_mpi():
    script = (
        "import sys; from feot.cli.main import main; main(['info', sys.argv[1]]); "
        "sys.exit(bool({'firedrake', 'mpi4py', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script, FLOORPLAN]).returncode == 0
