"""This package lowers discontinuities and events to event functions, and to the transitions that a run makes
at a stop.
"""
