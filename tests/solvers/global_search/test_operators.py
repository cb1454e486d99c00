import numpy as np
import pytest

from dsl.solvers.global_search.evolutionary import coding, evolution_strategy, selection, variation
from dsl.solvers.global_search.evolutionary.population import Population
from dsl.solvers.global_search.hybrid import well_separated
from dsl.solvers.global_search.unit_cube import UnitCube
from tests.support import model


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def test_bits_come_highest_first_and_span_the_whole_range():
    genes = np.array([[0, 0, 0, 1, 1, 1, 1, 0, 0]], bool)
    assert coding.from_bits(genes, 3).tolist() == [[0, 1, 4 / 7]]
    assert (coding.to_bits(np.array([[0, 1, 0.55]]), 3) == genes).all()


def test_gray_neighbours_differ_in_one_bit():
    coordinates = np.arange(16)[:, np.newaxis] / 15
    genes = coding.to_gray(coordinates, 4)
    assert (np.diff(genes, axis=0).sum(axis=1) == 1).all()
    assert coding.from_gray(genes, 1) == pytest.approx(coordinates)


def test_one_point_crossover_swaps_tails_at_an_inner_place(generator):
    first, second = variation.one_point(np.zeros((200, 5)), np.ones((200, 5)), None, generator)
    assert (first + second == 1).all() and (np.diff(first) >= 0).all()
    assert set(first.sum(axis=1)) == {1, 2, 3, 4}


def test_blends(generator):
    x, y, alpha = np.full((100, 3), 0.4), np.full((100, 3), 0.6), np.full((100, 1), 0.25)
    first, second = variation.whole(x, y, alpha, generator)
    assert first == pytest.approx(0.55) and second == pytest.approx(0.45)
    first, _ = variation.simple(x, y, alpha, generator)
    assert set(map(tuple, first.round(9))) == {(0.55, 0.55, 0.55), (0.4, 0.55, 0.55), (0.4, 0.4, 0.55)}
    first, _ = variation.extended(x, y, generator.random((100, 1)), generator)
    assert first.min() < 0.3 and first.max() > 0.7


def test_tournament_weights_are_the_chances_of_winning_one(generator):
    winners = generator.integers(5, size=(100_000, 4)).min(axis=1)
    assert selection.tournament(np.arange(5.0)) == pytest.approx(np.bincount(winners) / len(winners), abs=0.005)


def test_proportional_weights():
    assert selection.proportional(np.array([1.0, 3, 4])) == pytest.approx([7 / 8, 5 / 8, 4 / 8])
    assert selection.proportional(np.array([-2.0, -1, 1])) == pytest.approx([1, 3 / 4, 1 / 4])


@pytest.mark.parametrize("rule", selection.SELECTIONS.values(), ids=list(selection.SELECTIONS))
def test_members_without_a_value_are_drawn_last(rule, generator):
    costs = np.array([1, 2, 3, np.inf, np.inf])
    assert set(selection.draw(rule, costs, 1000, generator)) == {0, 1, 2}
    assert sorted(selection.draw_distinct(rule, costs, 3, generator)) == [0, 1, 2]


def test_recombination(generator):
    genes, parent_groups = np.array([[0.0] * 50, [1.0] * 50, [5.0] * 50]), np.array([[0, 1]])
    assert set(evolution_strategy.discrete(genes, parent_groups, generator).flat) == {0, 1}
    assert set(evolution_strategy.intermediate(genes, parent_groups, generator).flat) == {0.5}


def test_feasible_members_come_first_and_failed_ones_last():
    nothing = np.empty((5, 0))
    members = Population(nothing, nothing, np.array([np.inf, -9, 5, -1, 2]), np.array([np.inf, 3, 0, 1, 0]))
    assert members.order().tolist() == np.argsort(members.costs(0)).tolist() == [4, 2, 3, 1, 0]
    assert members.order(epsilon=1).tolist() == [3, 4, 2, 1, 0]


def test_starts_are_the_best_of_each_region():
    ranked = np.array([0.5, 0.51, 0.49, 0.02, 0.52, 0.01, 0.95, 0.97])[:, np.newaxis]
    assert well_separated(ranked, 3).tolist() == [0, 3, 6]
    assert well_separated(np.zeros((4, 2)), 3).tolist() == [0]


def test_the_cube_is_even_in_each_kind_of_unknown(generator):
    text = "var a in [0.1, 0.7]\nvar k in [1e-6, 1] logscale\nvar n in [0.5, 4] integer\nvar u start 5\nminimize a"
    cube = UnitCube.of(model(text).problem())
    corners = cube.points(np.array([[0.0] * 4, [1.0] * 4]))
    assert corners.tolist() == [[0.1, 1e-6, 1, -495], [0.7, 1, 4, 505]]
    points = cube.points(cube.sample(400, generator))
    assert np.median(points[:, [0, 1, 3]], axis=0) == pytest.approx([0.4, 1e-3, 5], rel=0.03)
    assert np.bincount(points[:, 2].astype(int)).tolist() == [0, 100, 100, 100, 100]
    assert cube.points(cube.coordinates(points)) == pytest.approx(points)
