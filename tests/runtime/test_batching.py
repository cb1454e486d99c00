import numpy as np
import pytest

from dsl.runtime.kernels.batching import member_order


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_neighbours_share_a_batch(axes):
    inputs = np.random.default_rng(0).uniform(size=(4096, axes))

    def spread(order):
        return inputs[order].reshape(-1, 16, axes).std(axis=1).mean()

    assert spread(member_order(inputs, 16)) < spread(np.arange(4096)) / 3


@pytest.mark.parametrize("odd", [np.inf, -np.inf, np.nan, 1e308, 5e-324, 0])
def test_each_member_is_taken_once(odd):
    inputs = np.random.default_rng(0).uniform(size=(1000, 9)) * [0, 0, 1, -1e308, 1, 1, 1, 1, 1]
    inputs[7, :4] = odd
    assert sorted(member_order(inputs, 16)) == list(range(1000))


@pytest.mark.parametrize("inputs", [np.zeros((500, 0)), np.ones((500, 3)), np.full((500, 2), np.nan)])
def test_members_that_are_alike_keep_their_order(inputs):
    assert list(member_order(inputs, 8)) == list(range(500))
