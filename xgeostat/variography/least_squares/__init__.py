"""Fitting models to empirical variograms by weighted least squares."""
