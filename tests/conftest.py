import os

# Before Firedrake is imported. Tests run two at a time, so threads would only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
