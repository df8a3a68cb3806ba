"""Empirical semivariograms, their maps and their clouds."""
