"""Grids, weighted sums, priors and compiled kernels: NumPy, SciPy and numba only."""
