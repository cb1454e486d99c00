"""This package implements the genetic algorithm and the evolution strategy, with their operators."""
