"""Simulated annealing: swapping the values of a grid until it has the statistics wanted."""
