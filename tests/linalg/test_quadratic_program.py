import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from dsl.linalg.quadratic_program import QuadraticProgram


@pytest.mark.parametrize("seed", range(5))
def test_the_solution_matches_scipy_and_its_multipliers_balance_the_gradient(seed):
    random = np.random.default_rng(seed)
    root, gradient, matrix = random.normal(size=(8, 6)), 5 * random.normal(size=6), random.normal(size=(4, 6))
    hessian, bounds = root.T @ root, (-np.ones(6), np.ones(6))
    lower, upper = np.array([0.1, -np.inf, -0.2, -np.inf]), np.array([0.1, 0.3, 0.2, np.inf])
    program = QuadraticProgram(sparse.csr_array(hessian), gradient, sparse.csr_array(matrix), (lower, upper), bounds)
    solution = program.solve()
    expected = optimize.minimize(
        lambda x: (x @ hessian @ x / 2 + gradient @ x, hessian @ x + gradient),
        np.zeros(6),
        method="SLSQP",
        jac=True,
        bounds=optimize.Bounds(*bounds),
        constraints=[optimize.LinearConstraint(matrix[i], lower[i], upper[i]) for i in range(3)],
        tol=1e-13,
    )
    assert solution.is_accurate
    assert_allclose(solution.x, expected.x, atol=1e-6)
    residual = hessian @ solution.x + gradient + solution.multipliers @ matrix + solution.bound_multipliers
    assert_allclose(residual, 0, atol=1e-8)


def test_an_infeasible_program_has_no_accurate_solution():
    one = sparse.eye_array(1, format="csr")
    program = QuadraticProgram(one, np.zeros(1), one, (np.array([2.0]), np.array([3.0])), (np.zeros(1), np.ones(1)))
    assert not program.solve().is_accurate
