"""Pixels in, numbers out: the numba kernels."""
