"""How this project calls Numba: cached on disk, and without the GIL."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from numba import njit
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PARTS: set[int] = set()


def kernel(function: F) -> F:
    """A function that Python calls."""
    compiled = njit(nogil=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    _PARTS.add(id(compiled))
    # With nowhere to write, as on a read-only machine, it is compiled at each start.
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return compiled


def step(function: F) -> F:
    """A part of a kernel. It cannot allocate, which spares its arrays the cost of reference counting."""
    _PARTS.add(id(function))
    return register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)


def routine(function: F) -> F:
    """A `step` that is too large to copy into each of its callers."""
    _PARTS.add(id(function))
    return register_jitable(_nrt=False, **_OPTIONS)(function)


@step
def natural(index: int) -> int:
    """An index that is never negative. Numba would otherwise allow for that at each use of it."""
    return index & (2**62 - 1)


def _modules_behind(module: ModuleType, found: set[str]) -> set[str]:
    """It, and in turn the modules of its package from which it takes steps, named tuples or constants."""
    found.add(module.__name__)
    package = module.__name__.partition(".")[0]
    for value in list(vars(module).values()):
        if isinstance(value, ModuleType):
            name = value.__name__
        elif id(value) in _PARTS or (isinstance(value, type) and issubclass(value, tuple)):
            name = value.__module__
        else:
            continue
        if name.partition(".")[0] == package and name not in found:
            _modules_behind(sys.modules[name], found)
    return found


def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()


class _Files(CompileResultCacheImpl):
    """Numba watches only the file that holds a kernel, and would run stale steps after an upgrade."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        modules = sorted(_modules_behind(sys.modules[function.__module__], {__name__}))
        self._digest = hashlib.blake2b(b"".join(map(_source, modules)), digest_size=6).hexdigest()

    @property
    def filename_base(self) -> str:
        return f"{super().filename_base}-{self._digest}"


class _Cache(FunctionCache):
    _impl_class = _Files
