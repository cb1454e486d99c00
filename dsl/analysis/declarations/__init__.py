"""This package lowers each kind of declaration to the entity that its name stands for."""
