"""This module replaces absolute values by squares, so that a least-squares solver can fit `laplace` exactly.

The usual stand-in, a square weighted by `1/|r|`, creeps towards the kinks and can stick at the wrong ones. Here the
linearised problem is first solved with its kinks. Each row then gets the parabola that has the row's true slope at the
current point, and the slope of that solution at its end. So the Gauss-Newton step lands on the kinks, a damped step
still goes downhill, and the gradient vanishes just where a subgradient does.
"""

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Residuals, Vector

_DAMPING = 0.1  # of the information: with more the steps crawl along an edge, with less they overshoot a curved one
_SHARPEST = 1e-4  # of the scale: a narrower parabola would blind the solver's tests to all other rows
_LEAST_SCALE = 1e6  # times the noise, for data that the model passes through exactly
_LOCAL_PRECISION = 1e-11  # an integrator's error is smooth, and mostly cancels between neighbouring points
_RANK_TOLERANCE = 1e-12
_GAP = 1e-17
_MOST_ITERATIONS = 60
_TO_BOUNDARY = 0.9995


@dataclass(frozen=True)
class AbsoluteResiduals:
    """AbsoluteResiduals are residuals of which the last count by their weighted absolute values."""

    at: Residuals
    weights: Vector
    """The last residuals count as `weight · abs(residual)`."""

    def as_information(self) -> Residuals:
        """Returns residuals whose `2·JᵀJ` is the Fisher information, corrected for the size of the sample.

        The variance of the median of n rows nears its limit slowly: it is larger by about `sqrt(8/π/n)` of itself.
        The rows for each unknown take the place of n.
        """
        absolute = self.at.jacobian[len(self.at.values) - len(self.weights) :]
        unknowns, rows = np.count_nonzero(absolute.any(axis=0)), np.count_nonzero(self.weights) or 1
        shrunk = absolute / np.sqrt(1 + np.sqrt(8 / np.pi * unknowns / rows))
        return replace(self.at, jacobian=np.vstack([self.at.jacobian[: -len(self.weights)], shrunk]))

    def as_squares(self, lower: Vector, upper: Vector) -> Residuals:
        """Returns residuals whose Gauss-Newton step solves the linearised problem with its kinks."""
        at = self.at
        rows = len(at.values) - len(self.weights) + np.flatnonzero(self.weights)
        if not len(rows):
            return at
        weights, misfits, jacobian = self.weights[self.weights > 0], at.values[rows], at.jacobian[rows]
        # The fit's own errors are the yardstick, since a given `scale` may be far from them.
        typical = max(float(np.median(abs(misfits) / weights)), _LEAST_SCALE * at.noise) or 1.0
        scales = typical * weights
        damping = _DAMPING * weights / np.maximum(abs(misfits), scales)
        # Along an edge the slope stays the same, so only the objective can show progress, however little.
        noise = at.noise * min(_LOCAL_PRECISION / at.precision, 1)

        def with_parabolas(slopes: Vector, curvatures: Vector) -> Residuals:
            values, matrix = at.values.copy(), at.jacobian.copy()
            values[rows] = slopes / np.sqrt(2 * curvatures)
            matrix[rows] *= np.sqrt(curvatures / 2)[:, np.newaxis]
            return replace(at, values=values, jacobian=matrix, noise=noise)

        smooth = with_parabolas(np.zeros(len(rows)), damping)
        step, final_slopes = _step(smooth, misfits, jacobian, weights, at.x <= lower, at.x >= upper)
        turn = np.copysign(weights, misfits) - final_slopes
        reach = np.maximum(abs(misfits), abs(jacobian @ step))
        width = np.maximum(reach, _SHARPEST * scales)
        return with_parabolas(final_slopes + turn * reach / width, damping + abs(turn) / width)


def _step(
    smooth: Residuals, misfits: Vector, jacobian: Vector, weights: Vector, at_lower: np.ndarray, at_upper: np.ndarray
) -> tuple[Vector, Vector]:
    """Returns the step that minimises the squares plus the absolute terms, and the slope of each such term there."""
    norms = np.hypot.reduce(smooth.jacobian, axis=0)
    norms[norms == 0] = 1
    left, singular, right = np.linalg.svd(smooth.jacobian / norms, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    # In these coordinates the squares are `‖z - centre‖²/2`.
    axes = right[kept].T / singular[kept] / np.sqrt(2)
    centre = -np.sqrt(2) * smooth.values @ left[:, kept]
    # An unknown on its bound is one more kink, too steep on the outside for all other terms to climb.
    held = at_lower | at_upper
    level = np.sqrt(centre @ centre / 2 + weights @ abs(misfits))
    walls = (weights @ abs(jacobian / norms) + 4 * level + 1)[held]
    z, slopes = _minimise_with_kinks(
        centre,
        np.concatenate([misfits, np.zeros(len(walls))]),
        np.vstack([jacobian / norms @ axes, axes[held]]),
        np.concatenate([-weights, -walls * at_lower[held]]),
        np.concatenate([weights, walls * at_upper[held]]),
    )
    return axes @ z / norms, slopes[: len(weights)]


def _minimise_with_kinks(
    centre: Vector, offsets: Vector, matrix: Vector, lowest: Vector, highest: Vector
) -> tuple[Vector, Vector]:
    """Minimises `‖z - centre‖²/2 + Σ max(lowest·e, highest·e)` for `e = offsets + matrix·z`.

    Returns `z` and each term's slope. It is a primal-dual interior-point method, which ties among the rows do not
    trouble. Row 0 of `room` is each slope's distance from `lowest` and row 1 from `highest`; their multipliers,
    `parts`, are the negative and the positive part of `e`.
    """
    sides, widths = np.array([[1.0], [-1.0]]), highest - lowest
    z, room = centre.copy(), np.array([widths, widths]) / 2
    e = offsets + matrix @ z
    parts = np.maximum(-sides * e, 0) + (widths @ abs(e) / len(e) or 1) / widths
    least_gap = _GAP * (room * parts).mean()
    for _ in range(_MOST_ITERATIONS):
        if (gap := (room * parts).mean()) <= least_gap:
            break
        softness = (parts / room).sum(axis=0)
        normal = np.eye(len(z)) + matrix.T / softness @ matrix
        imbalance, e = centre - z - (lowest + room[0]) @ matrix, offsets + matrix @ z
        aim = np.zeros_like(room)
        for _ in ("predictor", "corrector"):
            pull = (e + (sides * aim / room).sum(axis=0)) / softness
            move = np.linalg.lstsq(normal, imbalance - pull @ matrix, rcond=0)[0]
            room_move = sides * (pull + matrix @ move / softness)
            parts_move = (aim - parts * room_move) / room - parts
            length = min(1, _TO_BOUNDARY / max((-room_move / room).max(), (-parts_move / parts).max(), _GAP))
            reached = ((room + length * room_move) * (parts + length * parts_move)).mean()
            aim = (reached / gap) ** 3 * gap - room_move * parts_move
        z, room, parts = z + length * move, room + length * room_move, parts + length * parts_move
    return z, np.clip(lowest + room[0], lowest, highest)
