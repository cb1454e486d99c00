import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csc_array

from dsl.linalg.basis_factorisation import MOST_UPDATES, BasisFactorisation, SingularBasis


def test_updated_solves_match_the_exchanged_matrix():
    random = np.random.default_rng(0)
    dense = random.normal(size=(8, 8 + MOST_UPDATES))
    basis, side = BasisFactorisation(csc_array(dense), np.arange(8)), random.normal(size=8)
    for entering in range(8, 8 + MOST_UPDATES):
        column = basis.solve(dense[:, entering])
        basis.replace_column(abs(column).argmax(), entering, column)
        assert dense[:, basis.variables] @ basis.solve(side) == pytest.approx(side)
        assert basis.solve_transposed(side) @ dense[:, basis.variables] == pytest.approx(side)


def test_rows_of_the_inverse_and_basic_values_match_numpy():
    random = np.random.default_rng(0)
    dense, basic = random.normal(size=(4, 7)), np.array([5, 0, 3, 2])
    basis, inverse = BasisFactorisation(csc_array(dense), basic), np.linalg.inv(dense[:, basic])
    assert_allclose(basis.inverse_row(1), inverse[1])
    assert_allclose(basis.inverse_rows(np.array([3, 0])).T, inverse[[3, 0]])
    values = basis.with_basic_values(np.ones(7))
    assert_allclose(dense @ values, 0, atol=1e-13)
    assert values[[1, 4, 6]].tolist() == [1, 1, 1]


def test_dependent_columns_are_refused():
    with pytest.raises(SingularBasis):
        BasisFactorisation(csc_array([[1.0, 2], [2, 4]]), np.arange(2))
