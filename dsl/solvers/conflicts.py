"""Whether the constraints that a point breaks can be met at all nearby, and which of them stand in the way."""

import highspy
import numpy as np
from scipy import sparse

from dsl.solvers.optimality import Point

_REACH = 1e-2  # in units of the unknowns' sizes: where curved constraints are still near their tangents


def local_conflict(point: Point) -> tuple[int, ...]:
    """The constraints that hold each other back, if no step removes a real share of the largest violation.

    They are those with a multiplier in the linear program that minimises that violation, and at a vertex they are few.
    Empty if the point is no local minimum of the violation.
    """
    problem, sizes = point.problem, point.sizes
    if not point.is_finite:
        return ()
    jacobian = point.jacobian @ sparse.diags_array(sizes)
    row_sizes = np.maximum(abs(jacobian).sum(axis=1), abs(point.excess)) + 1e-300
    worst = abs(point.excess / row_sizes).max()
    # In units of the worst violation, so that HiGHS's tolerances suit however narrowly the constraints miss.
    is_linear = problem.structure.constraint_degree <= 1
    reach = np.inf if is_linear else min(_REACH / worst, 10)
    lower, upper = (
        (x - point.constraints) / row_sizes / worst for x in (problem.constraint_lower, problem.constraint_upper)
    )
    down, up = (np.clip((x - point.x) / sizes / worst, -reach, reach) for x in (problem.lower, problem.upper))
    rows, ones = sparse.diags_array(1 / row_sizes) @ jacobian, np.ones((len(lower), 1))
    matrix, unlimited = sparse.block_array([[rows, ones], [rows, -ones]], format="csr"), np.full(len(lower), np.inf)

    highs = highspy.Highs()
    highs.silent()
    highs.addVars(len(sizes) + 1, np.r_[down, 0], np.r_[up, np.inf])
    highs.changeColCost(len(sizes), 1.0)
    highs.addRows(
        matrix.shape[0],
        np.r_[lower, -unlimited],
        np.r_[unlimited, upper],
        matrix.nnz,
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    highs.run()
    solution = highs.getSolution()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or solution.col_value[-1] < (
        1e-3 if is_linear else 1 - 0.1 * min(reach, 1)
    ):
        return ()
    return tuple(np.flatnonzero(abs(np.reshape(solution.row_dual, (2, -1))).sum(axis=0) > 1e-6).tolist())
