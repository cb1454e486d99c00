"""This module forwards the released path of `dsl.problems.interface`, which plug-in solvers import."""

from dsl.problems.interface import *  # noqa: F403
