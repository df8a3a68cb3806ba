"""The kernels of turning bands, sequential simulation and annealing."""
