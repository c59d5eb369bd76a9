import json
import subprocess
import sys
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from feot.errors import InputError
from feot.io.atomic import atomic
from feot.io.geometry import centroids, measures
from feot.io.meshes import read_domain, unit_grid
from feot.io.output import MANIFEST, OutputDirectory

GRID = unit_grid((2, 2))


def run(path, steps, finish=True):
    directory = OutputDirectory(path)
    directory.write_series(GRID, ((k / steps, {"density": np.ones(4)}) for k in range(steps + 1)))
    if finish:
        directory.finish()


def names(path):
    return {p.relative_to(path).as_posix() for p in path.rglob("*")} - {MANIFEST}


def test_a_series_is_on_the_cells_of_the_input(tmp_path, saved):
    points = [[9, 9, 1], [0, 0, 1], [1, 0, 1], [1, 2, 1], [0, 1, 1], [2, 0, 1], [-1, 0, 1]]
    cells = [("triangle", [[2, 3, 5]]), ("quad", [[1, 2, 3, 4]]), ("triangle", [[6, 1, 4]])]
    domain = saved(points, cells, ["2"], cell_data={"material": [[1], [1], [2]]})
    fields = {"density": centroids(domain)[:, 0], "momentum": centroids(domain)}
    OutputDirectory(tmp_path / "out").write_series(domain, iter([(0, fields), (1 / 3, fields)]))
    listed = ElementTree.parse(tmp_path / "out/density.pvd").findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in listed] == [0, 1 / 3]
    mesh = meshio.read(tmp_path / "out" / listed[1].get("file"))
    assert mesh.points.tolist() == points
    assert [(block.type, block.data.tolist()) for block in mesh.cells] == cells
    np.testing.assert_allclose(np.concatenate(mesh.cell_data["density"]), [4 / 3, 5 / 9, 0])
    np.testing.assert_allclose(mesh.cell_data["momentum"][0], [[4 / 3, 2 / 3, 0]])


@pytest.mark.parametrize("shape", [(3,), (3, 2), (3, 2, 2)])
def test_output_reads_back(tmp_path, shape):
    grid = unit_grid(shape)
    frames = [(0, {"x": grid.points[grid.cells, 0]})]
    OutputDirectory(tmp_path).write_series(grid, frames, "fine", corners=True)
    mesh = meshio.read(tmp_path / "fine_0000.vtu")
    np.testing.assert_array_equal(mesh.point_data["x"], mesh.points[:, 0])
    assert measures(read_domain(tmp_path / "fine_0000.vtu")).sum() == pytest.approx(1)


def test_names_stay_text(tmp_path):
    name, directory = "a<b> & \"c\" 'ρ'", OutputDirectory(tmp_path)
    directory.write_series(GRID, [(0, {name: np.ones(4), "\x07": np.ones(4)})], "x&y")
    file = ElementTree.parse(tmp_path / "x&y.pvd").find(".//DataSet").get("file")
    assert name in meshio.read(tmp_path / file).cell_data
    directory.write_summary({name: np.array([1, np.nan]), "ok": np.True_, "path": tmp_path})
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary == {name: [1, None], "ok": True, "path": str(tmp_path)}


def test_a_second_run_removes_its_stale_files_and_nothing_else(tmp_path):
    run(tmp_path, 4)
    directory = OutputDirectory(tmp_path)  # a run that never finished
    with directory.file("frames/deep/a.png") as path:
        path.write_text("a")
    (tmp_path / "density_0099.vtu").write_text("mine")
    (tmp_path / "density_0003.vtu").write_text("mine, in place of feot's")
    run(tmp_path, 1)
    assert names(tmp_path) == {"density.pvd", *(f"density_{k:04d}.vtu" for k in (0, 1, 3, 99))}


def test_a_copied_directory_is_cleaned_too(tmp_path):
    run(tmp_path / "a", 3)
    (tmp_path / "b").mkdir()
    for path in (tmp_path / "a").iterdir():
        (tmp_path / "b" / path.name).write_bytes(path.read_bytes())
    run(tmp_path / "b", 1)
    assert names(tmp_path / "b") == {"density.pvd", "density_0000.vtu", "density_0001.vtu"}


def test_the_manifest_reaches_nothing_outside(tmp_path):
    run(tmp_path / "out", 2)
    (tmp_path / "out/density_0002.vtu").rename(tmp_path / "kept.vtu")
    manifest = tmp_path / "out" / MANIFEST
    manifest.write_text(manifest.read_text().replace("density_0002", "../kept") + '["cut')
    run(tmp_path / "out", 1)
    assert (tmp_path / "kept.vtu").exists()
    manifest.write_text('{"version": 2}\n')
    with pytest.raises(InputError, match="newer"):
        OutputDirectory(tmp_path / "out")


def test_what_a_killed_run_leaves_is_removed(tmp_path):
    script = (
        "import os, sys; from feot.io.atomic import atomic\n"
        "with atomic(sys.argv[1]) as path: path.write_text('half'); os._exit(9)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "density.pvd"])
    assert len(names(tmp_path)) == 1 and "density.pvd" not in names(tmp_path)
    run(tmp_path, 1)
    assert len(names(tmp_path)) == 3


def test_an_unwritable_directory_fails_at_once(typed):
    for path in (typed("file", "x"), typed("file", "x") / "below"):
        with pytest.raises(InputError, match="cannot write to the directory"):
            OutputDirectory(path)


def test_a_failed_write_keeps_the_old_file(tmp_path, typed):
    target = typed("a.txt", "old")
    with pytest.raises(InputError, match="No space"), atomic(target) as path:
        path.write_text("half")
        raise OSError(28, "No space left on device")
    assert target.read_text() == "old" and names(tmp_path) == {"a.txt"}
    with atomic(target, durable=True) as path:
        path.write_text("new")
    assert target.read_text() == "new" and path.suffix == ".txt"
