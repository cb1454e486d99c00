import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from dsl.linalg.sparse_cholesky import cholesky, negative_curvature_direction, shifted_cholesky, without_dense_rows

SIZE = 12


def symmetric(seed, lowest):
    """A tridiagonal matrix with this lowest eigenvalue."""
    matrix = np.triu(np.tril(np.random.default_rng(seed).normal(size=(SIZE, SIZE)), 1))
    matrix += matrix.T
    return matrix + (lowest - np.linalg.eigvalsh(matrix)[0]) * np.eye(SIZE)


@pytest.mark.parametrize("seed", range(5))
def test_only_a_positive_definite_matrix_has_factors(seed):
    matrix, right_side = symmetric(seed, -0.01), np.arange(SIZE, dtype=float)
    assert cholesky(sparse.csr_array(matrix)) is None
    solve = cholesky(sparse.csr_array(matrix), 0.02)
    assert_allclose(solve(right_side), np.linalg.solve(matrix + 0.02 * np.eye(SIZE), right_side), rtol=1e-8)


@pytest.mark.parametrize("lowest", [-1e-6, -1, -1e6])
def test_a_shift_is_two_to_four_times_the_lowest_eigenvalue(lowest):
    matrix, right_side = symmetric(0, lowest), np.ones(SIZE)
    shift, solve = shifted_cholesky(sparse.csr_array(matrix), 1e-10)
    assert -2 * lowest <= shift <= -4 * lowest
    assert_allclose(solve(right_side), np.linalg.solve(matrix + shift * np.eye(SIZE), right_side), rtol=1e-6)


def test_a_positive_definite_matrix_gets_the_smallest_shift():
    assert shifted_cholesky(sparse.csr_array(symmetric(0, 1)), 1e-10)[0] == 1e-10


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("lowest", [-0.5, 0.5])
def test_negative_curvature_is_found_only_along_the_constraints(seed, lowest):
    hessian, normals = symmetric(seed, 0), np.random.default_rng(seed).normal(size=(3, SIZE))
    tangents = linalg.null_space(normals)
    hessian += (lowest - np.linalg.eigvalsh(tangents.T @ hessian @ tangents)[0]) * np.eye(SIZE)
    hessian -= 10 * normals.T @ normals
    direction = negative_curvature_direction(sparse.csr_array(hessian), sparse.csr_array(normals), 1e-6)
    assert (direction is None) == (lowest > 0)
    if direction is not None:
        assert direction @ hessian @ direction < 0
        assert_allclose(normals @ direction, 0, atol=1e-8)


def test_only_long_rows_are_emptied():
    matrix = np.array([np.ones(1000), np.arange(1000) < 3])
    assert without_dense_rows(sparse.csr_array(matrix)).toarray().sum(axis=1).tolist() == [0, 3]
