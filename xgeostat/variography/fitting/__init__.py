"""Fitting models: to empirical variograms by least squares, and to samples by likelihood."""
