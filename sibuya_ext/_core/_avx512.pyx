"""The vector kernels, for AVX-512."""

include "vector/kernels.pxi"
