"""Types for numba: vectors of eight doubles, and pointers."""
