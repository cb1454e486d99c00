import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsl.linalg.conjugate_gradients import conjugate_gradients


@pytest.mark.parametrize("seed", range(5))
def test_a_positive_definite_system_matches_numpy(seed):
    random = np.random.default_rng(seed)
    root, gradient = random.normal(size=(30, 20)), random.normal(size=20)
    matrix = root.T @ root
    step = conjugate_gradients(matrix.dot, lambda residual: residual / matrix.diagonal(), gradient, 1e-12)
    assert_allclose(step, np.linalg.solve(matrix, -gradient), atol=1e-9)


@pytest.mark.parametrize("eigenvalues", [[-1, -2, -3], [5, 4, -1], [0, 0, 0]])
def test_the_step_leads_downhill_whatever_the_curvature(eigenvalues):
    gradient = np.ones(3)
    assert conjugate_gradients(np.diag(eigenvalues).dot, np.copy, gradient, 1e-12) @ gradient < 0
