import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from dsl.linalg.kkt_system import KktSystem


@pytest.mark.parametrize("seed", range(6))
def test_the_newton_system_tells_its_curvature_and_solves(seed):
    random = np.random.default_rng(seed)
    hessian, jacobian, stiffness = random.normal(size=(6, 6)), random.normal(size=(3, 6)), np.full(6, float(seed))
    hessian, compliance = hessian + hessian.T, np.array([0, 0, 2.0])
    whole = np.block([[hessian + np.diag(stiffness), jacobian.T], [jacobian, -np.diag(compliance)]])
    system = KktSystem(sparse.csr_array(hessian), sparse.csr_array(jacobian))
    is_positive = system.factorise(hessian.ravel(), jacobian.ravel(), stiffness, compliance)
    assert is_positive == ((np.linalg.eigvalsh(whole) > 0).sum() == 6)
    assert_allclose(whole @ system.solve(np.ones(9)), 1, rtol=1e-8)


def test_a_system_knows_its_pattern():
    hessian, jacobian = sparse.eye_array(2, format="csr"), sparse.csr_array([[1.0, 0]])
    system = KktSystem(hessian, jacobian)
    assert system.has_pattern_of(2 * hessian, -jacobian)
    assert not system.has_pattern_of(hessian, sparse.csr_array([[0, 1.0]]))
