"""Whether a fit's derivatives can be trusted where its rates switch on a state."""

import numpy as np

from dsl.runtime.problem import LeastSquares, Vector

_STEP = 1e-4
_MISMATCH = 1e-2


def misses_a_jump(problem: LeastSquares, x: Vector) -> bool:
    """Sensitivities leave out how the instant of a jump moves. Then they fail to predict a nearby point.

    Most such switches only guard against 0/0, and do no harm.
    """
    inwards = np.where(problem.upper - x >= x - problem.lower, 1, -1) * np.linspace(1, 0.5, len(x))
    nearby = np.clip(x + _STEP * inwards * np.where(x != 0, abs(x), problem.start_sizes), problem.lower, problem.upper)
    here, there = problem.residuals(x), problem.residuals(nearby)
    predicted = (here.jacobian + there.jacobian) @ (nearby - x) / 2
    miss = np.linalg.norm(there.values - here.values - predicted)
    return not miss <= _MISMATCH * np.linalg.norm(predicted) + 10 * here.noise
