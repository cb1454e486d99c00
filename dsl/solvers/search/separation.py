"""Picks, from all that a search has seen, good points that are likely to lie in different basins."""

import numpy as np

from dsl.problems.interface import Indices, Vector

_HALVINGS = 8
_CLOSER = 0.7  # at the widest radius, the last starts would be poor points in the corners


def well_separated(places: Vector, count: int) -> Indices:
    """Of places that are ranked best first: up to `count` that are far apart, each the best near itself."""
    too_far, radius = np.sqrt(places.shape[1]), 0.0
    for _ in range(_HALVINGS):
        middle = (radius + too_far) / 2
        radius, too_far = (middle, too_far) if len(_cleared(places, middle, count)) == count else (radius, middle)
    return _cleared(places, _CLOSER * radius, count)


def _cleared(places: Vector, radius: float, count: int) -> Indices:
    """Take the best place, drop all within `radius` of it, and repeat."""
    taken: list[int] = []
    left = np.arange(len(places))
    while len(left) and len(taken) < count:
        taken.append(left[0])
        gaps = places[left] - places[left[0]]
        left = left[np.einsum("ij,ij->i", gaps, gaps) > radius**2]
    return np.array(taken)
