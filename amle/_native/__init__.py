"""The Cython and C sources of ``amle._core``, and the headers that generated kernels include."""
