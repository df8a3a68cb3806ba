"""Turning bands, sequential simulation and annealing."""
