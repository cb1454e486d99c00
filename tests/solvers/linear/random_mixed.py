"""Seeded mixed-integer programs of the kinds that people write, with coefficients from 1e-3 to 1e11."""

import functools
import itertools
import random
from fractions import Fraction

import numpy as np

from tests.solvers.linear.exact import Program
from tests.support import model


class Draws(random.Random):
    def number(self, low, high):
        """A number of three digits is drawn evenly in its logarithm, between two powers of ten."""
        return Fraction(f"{10 ** self.uniform(low, high):.2e}")

    def kind(self, low, high):
        """The numbers of one kind, such as demands, are mostly alike, and sometimes far apart."""
        spread = min(self.choice([1, 1, 2, 4, 8]), high - low)
        first = self.uniform(low, high - spread)
        return lambda: self.number(first, first + spread)

    def big(self):
        return 10 ** self.randint(5, 11)


def fixed_charges(draws):
    program, big = Program(), draws.big()
    charge, price, demand = draws.kind(0, 9), draws.kind(-3, 4), draws.kind(-3, 6)
    plants, towns = [program.integer(charge()) for _ in range(draws.randint(2, 4))], range(draws.randint(1, 3))
    sent = [[program.amount(price()) for _ in towns] for _ in plants]
    can_buy, meets = draws.random() < 0.6, draws.choice([program.at_least, program.equal])
    for town in towns:
        bought = [program.amount(1000 * price())] if can_buy else []
        meets(dict.fromkeys([*(row[town] for row in sent), *bought], 1), demand())
    for plant, row in zip(plants, sent, strict=True):
        program.at_most(dict.fromkeys(row, 1) | {plant: -draws.choice([big, big, 2 * demand()])}, 0)
    return program


def lot_sizing(draws):
    program, big, stock = Program(), draws.big(), {}
    setup, price, holding, demand = draws.kind(0, 8), draws.kind(-3, 3), draws.kind(-3, 2), draws.kind(-3, 7)
    for _ in range(draws.randint(3, 5)):
        runs, made, kept = (
            program.integer(setup()),
            program.amount(draws.choice([0, price()])),
            program.amount(holding()),
        )
        program.equal(stock | {made: 1, kept: -1}, demand())
        program.at_most({made: 1, runs: -big}, 0)
        stock = {kept: 1}
    return program


def knapsack(draws):
    """The capacity is often just short of what some choice needs."""
    program, gain = Program(), draws.kind(-3, 11)
    items = [program.integer(-gain()) for _ in range(draws.randint(5, 9))]
    for _ in range(draws.randint(1, 2)):
        weight = draws.kind(-3, 11)
        weights = {item: weight() for item in items}
        filled = sum(draws.sample(list(weights.values()), len(items) // 2))
        program.at_most(weights, filled - draws.choice([0, min(weights.values()) / 1000, filled / 10]))
    return program


def scheduling(draws):
    """Of any two jobs on one machine, either the first or the second must wait."""
    program, big, length, weight = Program(), draws.big(), draws.kind(-2, 4), draws.kind(-3, 5)
    jobs = {program.amount(weight()): length() for _ in range(draws.randint(3, 4))}
    for start in jobs:
        program.at_least({start: 1}, length())
    for one, other in itertools.combinations(jobs, 2):
        is_first = program.integer()
        program.at_most({one: 1, other: -1, ~is_first: -big}, -jobs[one])
        program.at_most({other: 1, one: -1, is_first: -big}, -jobs[other])
    if draws.random() < 0.3:
        for start in jobs:
            program.at_most({start: 1}, sum(jobs.values()))
    return program


def either_or(draws):
    """Products share resources, of which only one in each pair limits them. Some have a least batch."""
    program, big = Program(), draws.big()
    profit, use, stock, charge = draws.kind(-3, 5), draws.kind(-3, 3), draws.kind(0, 6), draws.kind(-1, 7)
    products = [program.amount(-profit()) for _ in range(draws.randint(2, 3))]
    for _ in range(draws.randint(1, 2)):
        choice = program.integer(draws.choice([0, charge()]))
        for side in (choice, ~choice):
            program.at_most({product: use() for product in products} | {side: -big}, stock())
    for product in products[: draws.randint(0, 3)]:
        is_made = program.integer(charge())
        program.at_most({product: 1, is_made: -big}, 0)
        program.at_least({product: 1, is_made: -stock()}, 0)
    return program


def fleet(draws):
    """Whole vehicles of a few sizes carry a load, within a budget that may be too small."""
    program, price, size = Program(), draws.kind(0, 10), draws.kind(-1, 11)
    sizes = {program.integer(price(), draws.randint(2, 5)): size() for _ in range(draws.randint(2, 3))}
    loads = {vehicle: program.amount(draws.number(-3, 1)) for vehicle in sizes}
    for vehicle, load in loads.items():
        program.at_most({load: 1, vehicle: -sizes[vehicle]}, 0)
    hired = [program.amount(draws.number(0, 6))] if draws.random() < 0.5 else []
    need = draws.choice([size(), draws.number(-3, 3), max(sizes.values()) + min(sizes.values()) / 100])
    program.at_least(dict.fromkeys([*loads.values(), *hired], 1), need)
    if draws.random() < 0.5:
        program.at_most(dict(zip(sizes, program.integer_costs, strict=True)), 3 * price())
    return program


def investments(draws):
    """Each project has a charge and then pays by the unit. If one needs no capital, the gain may have no end."""
    program, big = Program(), draws.big()
    charge, rate, capital = draws.kind(0, 9), draws.kind(-3, 3), draws.kind(-3, 4)
    projects = {program.integer(charge()): program.amount(-rate()) for _ in range(draws.randint(3, 5))}
    for is_chosen, size in list(projects.items())[draws.random() < 0.2 :]:
        program.at_most({size: 1, is_chosen: -big}, 0)
    program.at_most({size: capital() for size in projects.values() if draws.random() < 0.85}, draws.number(0, 9))
    program.at_most(dict.fromkeys(projects, 1), draws.randint(1, 3))
    return program


FAMILIES = (fixed_charges, lot_sizing, knapsack, scheduling, either_or, fleet, investments)


def random_program(seed):
    return FAMILIES[seed % len(FAMILIES)](Draws(seed))


@functools.cache
def _model(is_linear):
    """One model holds every program, with zeros to spare. A square that has no weight hides that it is linear."""
    return model(f"""
        set R = 1..20
        set J = 1..15
        set K = 1..9
        param cost[J] = 0
        param charge[K] = 0
        param most[J] = 0
        param count[K] = 0
        param A[R, J] = 0
        param B[R, K] = 0
        param C[R, K] = 0
        param bound[R] = 0
        {"" if is_linear else "param curve = 0"}
        var x[j in J] in [0, most[j]]
        var n[k in K] in [0, count[k]] integer
        let running = sum(cost[j] * x[j] {"" if is_linear else "+ curve * x[j]^2"} for j in J)
        minimize running + sum(charge[k] * n[k] for k in K)
        let switched[r in R] = sum(B[r, k] * n[k] + C[r, k] * (1 - n[k]) for k in K)
        subject to row[r in R]: sum(A[r, j] * x[j] for j in J) + switched[r] <= bound[r]
    """)


def solved(program, is_linear=True, **arguments):
    def padded(numbers, size):
        return np.pad(np.array(numbers, float), (0, size - len(numbers)))

    values = {
        "cost": padded(program.costs, 15),
        "most": padded([np.inf] * len(program.costs), 15),
        "charge": padded(program.integer_costs, 9),
        "count": padded(program.integer_bounds, 9),
        "bound": padded([bound for _, bound in program.rows], 20),
        "A": np.zeros((20, 15)),
        "B": np.zeros((20, 9)),
        "C": np.zeros((20, 9)),
    }
    for row, (terms, _) in enumerate(program.rows):
        for unknown, weight in terms.items():
            values["C" if unknown.is_complement else "B" if unknown.is_integer else "A"][row, unknown.index] = weight
    return _model(is_linear).solve(values, **arguments)
