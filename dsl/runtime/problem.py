from dsl.problems.interface import *  # noqa: F403 (the path under which plug-in solvers import the interface)
