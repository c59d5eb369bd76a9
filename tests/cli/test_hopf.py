from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from feot.cli.commands import hopf
from feot.cli.main import main

POINTS = "3,-4,1\n0.5,0,2\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(flags="", points=POINTS, hamiltonian="l1", initial="l2", out="out.csv"):
    Path("in.csv").write_bytes(points if isinstance(points, bytes) else points.encode())
    problem = ["--hamiltonian", hamiltonian, "--initial", initial]
    return main(["hopf", "in.csv", *problem, "--out", out, *flags.split()])


def results():
    return np.loadtxt("out.csv", delimiter=",", skiprows=1, ndmin=2)


@pytest.mark.parametrize(
    "points",
    [
        POINTS,
        b'\xef\xbb\xbf"x1","x2","t"\r\n3,-4,1\r\n"0.5",0,2\r\n,,\r\n',
        "x1;x2;t\n3;-4;1\n0,5;0;2\n",
        "x1\tx2\tt\n3\t-4\t1\n0.5\t0\t2".encode("utf-16"),
    ],
)
def test_the_value_comes_first_and_then_the_gradient(points):
    assert run(points=points) == 0
    assert Path("out.csv").read_text() == "value,gradient_1,gradient_2\n6.5,2.0,-3.0\n0.0,0.0,0.0\n"


def test_the_control_and_the_flag_are_added_on_request():
    assert run("--control --converged") == 0
    assert Path("out.csv").read_text().splitlines()[:2] == [
        "value,gradient_1,gradient_2,control_1,control_2,converged",
        "6.5,2.0,-3.0,1.0,-1.0,1",
    ]


@pytest.mark.parametrize(
    ("hamiltonian", "initial", "flags", "value"),
    [
        ("l2", "l2", "", 8),
        ("linf", "l1", "", 18),
        ("l1", "linf", "", 4.5),
        ("quadratic", "l2", "", 6.25),
        ("quadratic:ellipsoid:2,3", "l2", "", 3.5),
        ("ellipsoid:4,4", "l2@0,-4", "", 0.5),
        ("l1", "ellipsoid:diagonal.csv", "", 17.5),
        ("quadratic", "ellipsoid:full.csv", "", 6.3125),
        ("l1", "l2", "--initial l2@3,-2", 0.5),
        ("l1", "l2", "--hamiltonian l2", 8),
    ],
)
def test_each_way_to_name_a_function(hamiltonian, initial, flags, value):
    Path("diagonal.csv").write_text("2\n3\n")
    Path("full.csv").write_text("2,1\n1,2\n")
    assert run(flags, hamiltonian=hamiltonian, initial=initial) == 0
    assert_allclose(results()[0, 0], value)


def test_chunks_keep_the_order_and_every_digit(monkeypatch):
    monkeypatch.setattr(hopf, "CHUNK_NUMBERS", 14)
    x = np.random.default_rng(0).normal(size=50) * np.geomspace(1e-20, 1e20, 50)
    assert run(points="".join(f"{entry},0\n" for entry in x), out="new/folder/out.csv") == 0
    assert (np.loadtxt("new/folder/out.csv", delimiter=",", skiprows=1)[:, 1] == x).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": "x,y,t\n1,2,3\n\n1,2,-3\n"}, "in.csv, row 4: the time -3 is negative"),
        ({"points": "1,2,3\n1,nan,3\n"}, "in.csv, row 2: x2 is NaN"),
        ({"points": "1,2,3\n1,2,3\n1,2\n"}, "row 3"),
        ({"points": "1\n2\n"}, "one column"),
        ({"points": "t,x,y\n1,2,3\n"}, "the time in column 1 of 3"),
        ({"points": "Probes\n\nx;Time;y\n1,5;2;3\n"}, "the time in column 2 of 3"),
        ({"points": ""}, "in.csv"),
        ({"hamiltonian": "ellipsoid:bad.csv"}, "bad.csv: the matrix is not positive definite"),
        ({"hamiltonian": "ellipsoid:1,2,3"}, "for dimension 3, not 2"),
        ({"hamiltonian": "l3"}, "--hamiltonian must be"),
        ({"initial": "l2@1"}, "has 1 coordinates, not 2"),
        ({"out": "in.csv"}, "would overwrite"),
        ({"flags": "--threads 0"}, "threads must be"),
        ({"flags": "--plot a.png --plot-axes 1 3"}, "from 1 to 2"),
        ({"flags": "--plot-times 1"}, "need --plot"),
    ],
)
def test_bad_input_is_named_and_keeps_the_old_output(options, message, capsys):
    Path("bad.csv").write_text("1,2\n2,1\n")
    Path("out.csv").write_text("old")
    assert run(**options) == 2
    assert message in capsys.readouterr().err
    assert Path("out.csv").read_text() == "old"


def test_no_convergence_still_writes(capsys):
    flags = "--max-iterations 1 --converged"
    assert run(flags, "0,0,1\n3,-4,1\n", hamiltonian="quadratic:l1") == 3
    assert "row 2" in capsys.readouterr().err
    assert results()[:, -1].tolist() == [1, 0]


def test_a_slice_is_plotted():
    assert run("--plot slice.png --plot-times 0 2 --plot-range -5 5") == 0
    with Image.open("slice.png") as image:
        assert image.width > 2 * image.height
        assert len(image.getcolors(1 << 24)) > 16
