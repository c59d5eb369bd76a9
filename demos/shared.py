"""The two flags that the demos take."""

import argparse
import os
import sys
from pathlib import Path

MESHES = Path(__file__).resolve().parents[1] / "meshes"


def options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out", Path(sys.argv[0]).stem))
    parser.add_argument("--small", action="store_true", help="a quick, coarse run")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    del sys.argv[1:]  # or PETSc takes them for its own
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    return args
