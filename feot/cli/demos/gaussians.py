"""A Gaussian crosses the unit square."""

from feot.cli.demos import MESHES


def arguments(out: str) -> list[str]:
    ends = ["--from", "gaussian:0.35,0.35,0.1", "--to", "gaussian:0.65,0.65,0.1"]
    return ["transport", str(MESHES / "square.msh"), *ends, "--out", out]
