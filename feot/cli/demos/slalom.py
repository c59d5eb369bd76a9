"""A Gaussian finds its way around two walls."""

from feot.cli.demos import MESHES


def arguments(out: str) -> list[str]:
    ends = ["--from", "gaussian:0.5,0.1,0.1", "--to", "gaussian:0.5,0.9,0.1"]
    return ["transport", str(MESHES / "slalom.msh"), *ends, "--out", out]
