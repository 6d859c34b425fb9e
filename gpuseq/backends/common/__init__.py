"""Functions of one frame, or one table row, that both numba and numba.cuda compile."""
