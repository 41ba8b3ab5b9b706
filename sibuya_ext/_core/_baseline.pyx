"""The vector kernels, for any CPU."""

include "vector/kernels.pxi"
