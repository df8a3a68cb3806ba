"""Solvers of the kriging system."""
