"""The building blocks of a Gaussian process: kernels, sources and observations."""
