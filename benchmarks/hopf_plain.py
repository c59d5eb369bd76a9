"""Plain split Bregman as Darbon and Osher describe it, compiled: the baseline of hopf.py.

λ = 1, v = d = x and b = 0 at the start, and a stop when three squared differences are below 1e-8.
Thresholds come from sorted breakpoints, and the projection on an ellipsoid from Newton's method
started at 0. It is compiled with feot's own options, and allocates nothing per point.
Run alone, it prints how many iterations the method takes.
"""

import math

import numpy as np

from feot.hopf import L1, L2, Ellipsoid, HalfSquare, LInf
from feot.hopf.kernel import assign, dot, inner, kernel, largest, length, multiply, total

HAMILTONIANS = ["l1", "l2", "linf", "D", "A"]
INITIALS = ["l2", "linf", "l1", "D"]  # in the order of the paper's tables
ONE, TWO, INFINITY, DIAGONAL, FULL = range(5)


def paper_pair(hamiltonian, initial, n):
    diagonal = np.linspace(1, 2, n)
    norms = {"l1": L1(), "l2": L2(), "linf": LInf(), "D": Ellipsoid(diagonal)}
    h = Ellipsoid(np.eye(n) + 1) if hamiltonian == "A" else norms[hamiltonian]
    return h, HalfSquare(Ellipsoid(1 / diagonal) if initial == "D" else norms[initial])


def paper_points(count, n):
    rng = np.random.default_rng(n)
    return rng.uniform(-10, 10, (count, n)), rng.uniform(0, 10, count)


@inner
def threshold(z, target, slope, ordered):
    """The m with |shrink(z, m)|₁ = target + slope m. Insertion is the quickest sort this short."""
    for i in range(z.size):
        entry, k = abs(z[i]), i
        while k > 0 and ordered[k - 1] < entry:
            ordered[k] = ordered[k - 1]
            k -= 1
        ordered[k] = entry
    above = -target
    for k in range(z.size):
        above += ordered[k]
        if k + 1 == z.size or above >= ordered[k + 1] * (k + 1 + slope):
            return max(above / (k + 1 + slope), 0.0)
    return 0.0


@inner
def shrink(z, amount, out):
    for i in range(z.size):
        out[i] = z[i] - min(max(z[i], -amount), amount)


@inner
def clip(z, bound, out):
    for i in range(z.size):
        out[i] = min(max(z[i], -bound), bound)


@inner
def shrink_ellipsoid(z, t, weights, out):
    mu = 0.0
    for _ in range(1000):
        size = slope = 0.0
        for i in range(z.size):
            axis = t * t * weights[i]
            inverse = 1 / (axis + mu)
            term = axis * (z[i] * inverse) ** 2
            size += term
            slope += 2 * term * inverse
        step = max((size - 1) / slope, 0.0)
        mu += step
        if step <= 1e-8:
            break
    for i in range(z.size):
        out[i] = z[i] * mu / (t * t * weights[i] + mu)


@inner
def prox_conjugate(kind, z, diagonal, out, spare):
    if kind == TWO:
        assign(out, 0.5, z)
    elif kind == DIAGONAL:
        for i in range(z.size):
            out[i] = z[i] / (1 + diagonal[i])
    elif kind == INFINITY:
        shrink(z, threshold(z, 0.0, 1.0, spare), out)
    else:
        clip(z, threshold(z, 0.0, 1.0, spare), out)


@inner
def prox_hamiltonian(kind, z, t, weights, bases, out, spare):
    if kind == ONE:
        shrink(z, t, out)
    elif kind == TWO:
        assign(out, max(1 - t / length(z), 0.0), z)
    elif kind == INFINITY:
        clip(z, threshold(z, t, 0.0, spare), out)
    elif kind == DIAGONAL:
        shrink_ellipsoid(z, t, weights, out)
    else:
        multiply(spare, bases[0], z)
        shrink_ellipsoid(spare, t, weights, spare)
        multiply(out, bases[1], spare)


@inner
def norm(kind, v, weights, bases, spare):
    if kind == ONE:
        return total(v)
    if kind == TWO:
        return length(v)
    if kind == INFINITY:
        return largest(v)
    if kind == FULL:
        multiply(spare, bases[0], v)
        v = spare
    square = 0.0
    for i in range(v.size):
        square += weights[i] * v[i] * v[i]
    return math.sqrt(square)


@kernel
def iterate(points, times, value, gradient, h, j, diagonal, weights, bases, work):
    v, b, z, new_v, new_d, spare = work[0], work[1], work[2], work[3], work[4], work[5]
    sweeps = 0
    for k in range(times.size):
        x, t, d = points[k], times[k], gradient[k]
        for i in range(x.size):
            v[i], d[i], b[i] = x[i], x[i], 0.0
        while True:
            sweeps += 1
            for i in range(x.size):
                z[i] = d[i] - b[i] + x[i]
            prox_conjugate(j, z, diagonal, new_v, spare)
            for i in range(x.size):
                z[i] = new_v[i] + b[i]
            prox_hamiltonian(h, z, t, weights, bases, new_d, spare)
            moved_v = moved_d = gap = 0.0
            for i in range(x.size):
                moved_v += (new_v[i] - v[i]) ** 2
                moved_d += (new_d[i] - d[i]) ** 2
                gap += (new_d[i] - new_v[i]) ** 2
                v[i], d[i], b[i] = new_v[i], new_d[i], z[i] - new_d[i]
            if not max(moved_v, moved_d, gap) > 1e-8:
                break
        conjugate = norm(j if j == DIAGONAL else INFINITY - j, d, diagonal, bases, spare) ** 2 / 2
        value[k] = dot(x, d) - conjugate - t * norm(h, d, weights, bases, spare)
    return sweeps


def plain_solver(hamiltonian, initial, n):
    """A function of (x, t) that returns the values, the gradients and the mean iterations."""
    diagonal = np.linspace(1, 2, n)
    spectrum, basis = np.linalg.eigh(np.eye(n) + 1)
    weights, bases = spectrum if hamiltonian == "A" else diagonal, np.array([basis.T, basis])
    kinds = HAMILTONIANS.index(hamiltonian), HAMILTONIANS.index(initial)

    def run(x, t):
        value, gradient, work = np.empty_like(t), np.empty_like(x), np.empty((6, n))
        sweeps = iterate(x, t, value, gradient, *kinds, diagonal, weights, bases, work)
        return value, gradient, sweeps / len(t)

    return run


if __name__ == "__main__":
    print("| Iterations, n = 16 |", " | ".join(f"H = {h}" for h in HAMILTONIANS), "|")
    print("|---" * 6 + "|")
    for j in INITIALS:
        counts = (plain_solver(h, j, 16)(*paper_points(500, 16))[2] for h in HAMILTONIANS)
        print(f"| J = {j} |", " | ".join(f"{count:.0f}" for count in counts), "|")
