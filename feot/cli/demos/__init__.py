"""One module per `feot demo NAME`, with `arguments(out)`: the command line that it stands for."""

from pathlib import Path

MESHES = Path(__file__).parents[2] / "meshes"
