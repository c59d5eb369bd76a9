import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from feot.solvers.cholesky import Cholesky, nested_dissection
from feot.solvers.native import zeros


def laplacian(n):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    return sparse.csr_array(sparse.kronsum(sparse.kronsum(line, line), line))


@pytest.mark.parametrize("single, error", [(False, 1e-12), (True, 1e-5)])
@pytest.mark.parametrize("count", [1, 8, 40])
def test_against_scipy(count, single, error):
    rng, matrix = np.random.default_rng(count), laplacian(7)
    order = nested_dissection(matrix).argsort()
    matrix = matrix[order][:, order]
    lower = sparse.csc_array(sparse.tril(matrix))
    lower.sort_indices()
    shifts = rng.random(count)
    factors = Cholesky(lower, count)
    factors.allocate(single)
    factors.factor(lower.data[:, None] + np.outer(lower.data == 6, shifts))
    given, found = rng.standard_normal((343, count)), zeros(343, count)
    found[:] = given
    factors.solve(found)
    for k in range(count):
        exact = spsolve(sparse.csc_array(matrix + shifts[k] * sparse.eye_array(343)), given[:, k])
        assert abs(found[:, k] - exact).max() < error


def test_dissection_beats_the_natural_order():
    matrix = laplacian(12)
    order = nested_dissection(matrix).argsort()
    natural, dissected = (
        Cholesky(sparse.csc_array(sparse.tril(m)), 1) for m in (matrix, matrix[order][:, order])
    )
    assert dissected.entries < 0.5 * natural.entries
