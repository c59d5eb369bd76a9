"""Cells of limited speed follow their own signal and gather between two walls."""

from feot.cli.demos import MESHES


def arguments(out: str) -> list[str]:
    terms = ["--diffusion", "1", "--chemotaxis", "60", "--cost", "relativistic:1,1"]
    start = ["--initial", "gaussian:0.6,0.35,0.3", "--dt", "0.02", "--steps", "25"]
    return ["flow", str(MESHES / "slalom.msh"), *start, *terms, "--out", out]
