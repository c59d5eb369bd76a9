"""Cells of limited speed and size follow their own signal around two walls, and gather."""

from feot.cli.demos import MESHES


def arguments(out: str) -> list[str]:
    terms = ["--diffusion", "1", "--chemotaxis", "30", "--cost", "relativistic:1,1"]
    terms += ["--max-density", "10"]
    start = ["--initial", "gaussian:0.6,0.35,0.3", "--dt", "0.02", "--steps", "30"]
    return ["flow", str(MESHES / "slalom.msh"), *start, *terms, "--out", out]
