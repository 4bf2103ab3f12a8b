"""How this project calls Numba: cached on disk, and without the GIL.

Numba notices a change only in the file that holds a kernel. After editing a `step` that a kernel in
another file calls, touch that file too.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """A function that Python calls."""
    return njit(cache=True, nogil=True, error_model="numpy")(function)  # type: ignore[return-value]


def step(function: F) -> F:
    """A part of a kernel. It cannot allocate, which spares its arrays the cost of reference counting."""
    return njit(nogil=True, error_model="numpy", forceinline=True, _nrt=False)(function)  # type: ignore[call-overload]


def routine(function: F) -> F:
    """A `step` that is too large to copy into each of its callers."""
    return njit(nogil=True, error_model="numpy", _nrt=False)(function)  # type: ignore[call-overload]
