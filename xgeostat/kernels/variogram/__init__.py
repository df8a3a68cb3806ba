"""The kernels of empirical variograms: sums over pairs, by lag."""
