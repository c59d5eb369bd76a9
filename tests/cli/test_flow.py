import numpy as np
import pytest
from PIL import Image
from support import CASES, feot, frames, run_python, summary

from feot.problems import flow_result

GRID = ["grid:24x16", "--initial", "gaussian:0.4,0.5,0.1"]
TIME = ["--dt", 0.01, "--steps", 3]
METHODS = pytest.mark.parametrize("method", ["jko", "back-and-forth"])


@METHODS
def test_it_writes_a_frame_per_step_with_energy_and_mass(tmp_path, method):
    terms = ["--diffusion", 2, "--diffusivity", 0.05, "--potential", "well:0.8,0.5,5"]
    assert (
        feot("flow", "grid:48x32", *GRID[1:], *TIME, *terms, "--method", method, "--out", tmp_path)
        == 0
    )
    density, result = frames(tmp_path), summary(tmp_path)
    x, y = np.meshgrid((np.arange(48) + 0.5) / 48, (np.arange(32) + 0.5) / 32)
    well = 2.5 * ((x - 0.8) ** 2 + (y - 0.5) ** 2).ravel()
    assert density.shape == (4, 1536) and density.min() >= 0 and result["converged"]
    assert result["mass"] == pytest.approx([1] * 4, rel=1e-9) == density.mean(axis=1)
    assert result["energy"] == pytest.approx((0.05 * density**2 + well * density).mean(axis=1))
    assert density[-1] @ x.ravel() / 1536 == pytest.approx(0.8 - 0.4 / 1.05**3, abs=3e-3)
    assert min(result["seconds"].values()) >= 0 and (tmp_path / "overview.png").exists()


def test_the_action_of_a_uniform_drift(tmp_path):
    terms = ["--potential", "well:50.4,0.01"]  # a speed of 0.5
    assert (
        feot("flow", "grid:100", "--initial", "gaussian:0.4,0.1", *TIME, *terms, "--out", tmp_path)
        == 0
    )
    assert summary(tmp_path)["action"] == pytest.approx(0.03 * 0.5**2 / 2, rel=0.01)
    assert summary(tmp_path)["distance"] == pytest.approx(0.03 * 0.5, rel=0.01)


@METHODS
def test_a_wall_in_a_mask_keeps_each_room_its_mass(tmp_path, method):
    mask = np.full((12, 20), 255, np.uint8)
    mask[:, 9:11] = 0
    Image.fromarray(mask).save(tmp_path / "rooms.png")
    arguments = [tmp_path / "rooms.png", "--initial", "gaussian:0.35,0.3,0.1", "--method", method]
    assert feot("flow", *arguments, "--dt", 1, "--steps", 3, "--out", tmp_path / "out") == 0
    first, *_, last = frames(tmp_path / "out").reshape(4, 12, 2, 9)
    assert last[:, 0] == pytest.approx(first[:, 0].mean(), rel=0.01)
    assert last[:, 1].sum() == pytest.approx(first[:, 1].sum(), rel=1e-9)


@pytest.mark.parametrize("kernel", ["gaussian:1,0.2", "exponential:1,0.2", "power:3,9", "log:0.1"])
def test_a_positive_strength_attracts(tmp_path, kernel):
    assert feot("flow", *GRID, *TIME, "--interaction", kernel, "--out", tmp_path) == 0
    assert np.diff(frames(tmp_path).max(axis=1)).min() > 0


@METHODS
def test_a_step_that_does_not_converge_is_reported(tmp_path, capsys, method):
    limits = ["--max-iterations", 1, "--tol", 1e-9, "--method", method]
    assert feot("flow", *GRID, *TIME, *limits, "--out", tmp_path) == 3
    assert "step 1 of 3 did not converge" in capsys.readouterr().err
    result = summary(tmp_path)
    assert (result["converged"], result["failed_step"], len(frames(tmp_path))) == (False, 1, 1)


def test_an_interrupt_keeps_the_frames_before_it(tmp_path, monkeypatch):
    def two_steps(flow, **options):
        yield from (next(flow) for _ in range(3))
        raise KeyboardInterrupt

    monkeypatch.setattr(flow_result, "tqdm", two_steps)
    assert feot("flow", *GRID, *TIME, "--out", tmp_path) == 130
    assert len(frames(tmp_path)) == len(summary(tmp_path)["energy"]) == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--dt 0", "dt must be a finite number greater than 0"),
        ("--dt -0.1", "dt must be a finite number greater than 0"),
        ("--dt nan", "dt must be"),
        ("--steps 0", "number of steps"),
        ("--diffusion inf", "above the cap of 1"),
        ("--diffusion inf --method back-and-forth", "above the cap of 1"),
        ("--diffusion -1", "exponent"),
        ("--diffusion 400", "out of range"),
        ("--interaction morse", "--interaction takes"),
        ("--interaction gaussian:1,0", "--interaction takes"),
        ("--potential well:1,2", "write well:X,Y,K"),
        ("--chemotaxis much", "--chemotaxis takes"),
        ("--prox separate", "pd3o or condat-vu"),
        ("--cost power:3 --method back-and-forth", "needs the method jko"),
        ("--diffusion 0.5 --method back-and-forth", "needs the method jko"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, capsys, flags, message):
    assert feot("flow", *GRID, *TIME, *flags.split(), "--out", tmp_path) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_back_and_forth_refuses_triangles(tmp_path, capsys):
    arguments = [CASES / "slalom_small.vtu", "--initial", "field:source", *TIME]
    assert feot("flow", *arguments, "--method", "back-and-forth", "--out", tmp_path) == 2
    assert "use the method jko" in capsys.readouterr().err


def test_a_flow_on_a_grid_is_set_up_without_firedrake():
    script = (
        "import sys, feot; terms = [feot.Diffusion(2)]; "
        "feot.flow([0, 1, 0], dt=1, steps=1, terms=terms, method='back-and-forth'); "
        "assert 'firedrake' not in sys.modules"
    )
    done = run_python("-c", script)
    assert done.returncode == 0, done.stderr
