import os
import sys

# Before Firedrake is imported. Tests run two at a time, so threads would only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
del sys.argv[1:]  # or PETSc takes pytest's flags for its own
