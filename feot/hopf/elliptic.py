"""Exact solutions when the Hamiltonian and the initial data both come from ellipsoid norms.

One change of basis makes J half the squared Euclidean norm and the matrix of H diagonal. The
gradient is then the proximal point of tH at x.
"""

from feot.hopf.kernel import INSTANT, Array, assign, inner, kernel, length, multiply
from feot.hopf.roots import secular_root


@inner
def shrink_elliptic(x: Array, t: float, weights: Array, squared: bool, v: Array, c: Array) -> float:
    """Split x = v + t c, with c a subgradient of H at v, and return the value. c may be x."""
    root = 1.0 if squared else secular_root(x, weights, t)
    value = 0.0
    for i in range(x.size):
        entry = x[i]
        share = entry / (root + t * weights[i])
        v[i] = root * share
        c[i] = weights[i] * share
        value += v[i] * (entry if squared else v[i])
    return 0.5 * value


@kernel
def solve_euclidean(x: Array, t: Array, value: Array, gradient: Array, control: Array) -> None:
    """Both norms Euclidean: a sphere that grows at unit speed."""
    for k in range(t.size):
        radius = max(length(x[k]), t[k], INSTANT)
        distance = radius - max(t[k], INSTANT)
        assign(control[k], 1 / radius, x[k])
        assign(gradient[k], distance, control[k])
        value[k] = 0.5 * distance * distance


@inner
def _transform(out: Array, matrix: Array, a: Array) -> None:
    """A matrix of one row stands for a diagonal."""
    if matrix.shape[0] == 1:
        for i in range(a.size):
            out[i] = matrix[0, i] * a[i]
    else:
        multiply(out, matrix, a)


@kernel
def solve_elliptic(
    x: Array,
    t: Array,
    value: Array,
    gradient: Array,
    control: Array,
    squared: bool,
    weights: Array,
    bases: Array,
    work: Array,
) -> None:
    """`bases` holds the maps of x into the basis, and of the gradient and the control out of it."""
    y, v, c = work[0], work[1], work[2]
    for k in range(t.size):
        _transform(y, bases[0], x[k])
        value[k] = shrink_elliptic(y, max(t[k], INSTANT), weights, squared, v, c)
        _transform(gradient[k], bases[1], v)
        _transform(control[k], bases[2], c)
