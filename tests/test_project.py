"""The layout, the manual's code, the demos and the wheel."""

import ast
import re
import runpy
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest
from support import CASES, FIELDS, ROOT, environment, summary

LAYERS = [
    ["cli"],
    ["problems"],
    ["solvers"],
    ["terms"],
    ["spaces"],
    ["io"],
    ["grids", "hopf"],
    ["parallel"],
    ["errors"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text()
]
DEMOS = [path for path in sorted(ROOT.glob("demos/*.py")) if path.stem != "shared"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", [name for name in DEPTH if (ROOT / "feot" / name).is_dir()])
def test_imports_point_down(layer):
    for path in (ROOT / "feot" / layer).rglob("*.py"):
        for package, *inside in imports(path):
            if package == "feot":  # its top level leads to the problems
                used = inside[0] if inside and inside[0] in DEPTH else "problems"
                assert used == layer or DEPTH[used] > DEPTH[layer], f"{path} imports {used}"
            if DEPTH[layer] >= DEPTH["io"]:
                assert package not in ("firedrake", "ufl", "petsc4py", "mpi4py"), path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})


def test_links_in_the_manual():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]*)?\)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize("demo", DEMOS, ids=lambda demo: demo.stem)
def test_demo(demo, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(demo), "--small", "--out", str(tmp_path)])
    monkeypatch.syspath_prepend(demo.parent)
    runpy.run_path(str(demo), run_name="__main__")
    assert list(tmp_path.rglob("*.png"))


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), env=environment(), capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout(route, tmp_path):
    source, venv = tmp_path / "source", tmp_path / "venv"
    for folder in ("feot", "meshes"):
        shutil.copytree(
            ROOT / folder,
            source / folder,
            symlinks=True,
            ignore=shutil.ignore_patterns("__pycache__"),
        )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":  # by way of the source distribution
        run(sys.executable, "-m", "build", "--no-isolation", source)
        (package,) = source.glob("dist/*.whl")
    else:
        commit = "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Test"
        for command in (["init"], ["add", "."], commit):
            run("git", *command, cwd=source)
        package = f"git+{source.as_uri()}"
    # The new environment borrows Firedrake and the other dependencies, but not the checkout.
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    borrowed = [*site.getsitepackages(), *(p for p in sys.path if "-packages" in p)]
    (next(venv.glob("lib/*/site-packages")) / "borrowed.pth").write_text("\n".join(borrowed))
    python, options = (
        venv / "bin" / "python",
        ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"],
    )
    run(python, "-m", "pip", "install", *options, package)
    shutil.rmtree(source)
    assert Path(
        run(python, "-c", "import feot; print(feot.__file__)", cwd=tmp_path).strip()
    ).is_relative_to(venv)
    run(venv / "bin" / "feot", "demo", "slalom", "--out", "demo", cwd=tmp_path)
    run(
        venv / "bin" / "feot",
        "transport",
        CASES / "slalom_small.vtu",
        *FIELDS,
        "--steps",
        8,
        "--out",
        "own",
        cwd=tmp_path,
    )
    assert summary(tmp_path / "demo")["converged"]
    assert summary(tmp_path / "own")["objective"] == pytest.approx(0.7455559, rel=1e-3)
