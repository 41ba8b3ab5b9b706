"""A base for small immutable objects that are their constructor's arguments."""

from typing import Any, ClassVar

import numpy as np


class Value:
    """Equality, hashing, repr and pickling, all through the public constructor."""

    _fields: ClassVar[tuple[str, ...]] = ()

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._fields:
            raise AttributeError(f"{type(self).__name__} is immutable; build a new one")
        super().__setattr__(name, value)

    def _arguments(self) -> tuple[Any, ...]:
        values = (getattr(self, field) for field in self._fields)
        return tuple(tuple(v.tolist()) if isinstance(v, np.ndarray) else v for v in values)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and other._arguments() == self._arguments()

    def __hash__(self) -> int:
        return hash((type(self), self._arguments()))

    def __repr__(self) -> str:
        pairs = zip(self._fields, self._arguments())
        return f"{type(self).__name__}({', '.join(f'{k}={brief(v)}' for k, v in pairs)})"


def brief(value: Any) -> str:
    """A repr with six digits and at most eight items."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray | tuple | list):
        if len(value) > 8:
            return f"[{', '.join(map(brief, value[:3]))}, ..., {brief(value[-1])}]"
        return f"[{', '.join(map(brief, value))}]"
    return repr(value)
