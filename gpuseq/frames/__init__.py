"""Frames as packed bits, and the work on one frame that numba compiles for both the CPU and the GPU.

That work is drawing random numbers, encoding, the memoryless channel, lattice metrics and counting errors.
"""
