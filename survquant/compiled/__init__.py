"""Serial numba loops. They take plain arrays, release the GIL and compile on first use."""
