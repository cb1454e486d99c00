import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from dsl.linalg.dense import null_space, spectrum


@pytest.mark.parametrize(("rows", "columns", "rank"), [(7, 4, 4), (7, 4, 2), (3, 6, 3), (3, 6, 1)])
def test_the_spectrum_and_the_null_space_match_scipy(rows, columns, rank):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(rows, rank)) @ random.normal(size=(rank, columns))
    singular, directions = spectrum(matrix)
    assert_allclose(singular, linalg.svdvals(matrix), atol=1e-12)
    assert_allclose(directions @ directions.T, np.eye(columns), atol=1e-12)
    found, expected = null_space(matrix, 1e-10), linalg.null_space(matrix, 1e-10)
    assert_allclose(found @ found.T, expected @ expected.T, atol=1e-12)
