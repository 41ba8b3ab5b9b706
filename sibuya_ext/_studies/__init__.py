"""Studies that set families side by side: `compare` and `gof`."""

from .comparison import Comparison, compare
from .goodness import GofResult, gof

__all__ = ["Comparison", "GofResult", "compare", "gof"]
