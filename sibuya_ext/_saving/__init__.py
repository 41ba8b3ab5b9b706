"""Models as versioned JSON. Loading builds only the classes that `codec` lists."""

from .files import load, save
from .text import from_json, to_json

__all__ = ["from_json", "load", "save", "to_json"]
