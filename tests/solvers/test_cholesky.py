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


@pytest.mark.parametrize("size, kept", [(203, 0), (390, 301)])
def test_a_front_of_many_panels_and_bands(size, kept):
    root, inner = np.random.default_rng(size).standard_normal((size, size)), size - kept
    matrix, given = root @ root.T + size * np.eye(size), root[:, :8].copy()
    lower = sparse.csc_array(np.tril(matrix))
    factors = Cholesky(lower, 8, kept)
    factors.allocate(single=False)
    schur = factors.factor(np.outer(lower.data, np.ones(8)))
    exact = np.linalg.inv(np.linalg.inv(matrix)[inner:, inner:])
    assert np.allclose(schur, exact[np.triu_indices(kept)][:, None], rtol=0, atol=1e-9)
    found = given.copy()
    factors.solve(found, up=False)
    found[inner:] = np.linalg.solve(exact, found[inner:])
    factors.solve(found, down=False)
    assert abs(matrix @ found - given).max() < 1e-12


def test_two_halves_meet_in_their_schur_complements():
    """Two copies of a matrix that share their last unknowns, with single right-hand sides."""
    rng, matrix, kept = np.random.default_rng(0), laplacian(5), 25
    lower, inner = sparse.csc_array(sparse.tril(matrix)), 125 - kept
    lower.sort_indices()
    halves, schurs = [Cholesky(lower, 16, kept) for _ in range(2)], []
    for half in halves:
        half.allocate(single=True)
        schurs.append(half.factor(np.outer(lower.data, 1 + np.arange(16.0))))
    cliques = sparse.csr_array(np.ones((2, kept)))
    middle = Cholesky(sparse.csc_array((kept, kept)), 16, cliques=cliques)
    middle.allocate(single=False)
    middle.factor(np.concatenate(schurs))
    given = rng.standard_normal((2, 125, 16))
    found = given.astype(np.float32)
    for half, vector in zip(halves, found, strict=True):
        half.solve(vector, up=False)
    shared = found[:, inner:].sum(axis=0, dtype=float)
    middle.solve(shared)
    found[:, inner:] = shared
    for half, vector in zip(halves, found, strict=True):
        half.solve(vector, down=False)
    left = (1 + np.arange(16)) * (matrix.toarray() @ found) - given
    assert abs(left[:, :inner]).max() < 1e-5 and abs(left[:, inner:].sum(axis=0)).max() < 1e-5


def test_dissection_beats_the_natural_order():
    matrix = laplacian(12)
    order = nested_dissection(matrix).argsort()
    natural, dissected = (
        Cholesky(sparse.csc_array(sparse.tril(m)), 1) for m in (matrix, matrix[order][:, order])
    )
    assert dissected.entries < 0.5 * natural.entries
