"""Sums over pairs, by lag."""
