"""This package lowers what happens in time: states, flows, events, delays and integrals."""
