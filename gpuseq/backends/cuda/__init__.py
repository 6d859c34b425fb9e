"""The CUDA back end: numba.cuda for frames and lattices, CuPy RawKernel for the decoders."""
