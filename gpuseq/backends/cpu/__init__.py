"""The CPU back end, in numba."""
