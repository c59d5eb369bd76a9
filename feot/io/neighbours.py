"""Searching for nearby points."""

import numpy as np
from scipy.spatial import KDTree


def point_tree(points: np.ndarray) -> KDTree:
    """Firedrake's compiled forms make the process flush subnormal numbers to zero. SciPy's tree
    then recurses for ever when it splits at a coordinate of exactly 0, so none may be."""
    return KDTree(np.where(points == 0, 1e-150, points))
