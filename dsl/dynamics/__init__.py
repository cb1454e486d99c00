"""This package turns what a run does besides smooth steps into programs: switches, events, delays, and their
derivatives.
"""
