"""Building blocks for compiled kernels: how Numba is called, random streams and a heap."""
