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
    """Compile a function that Python calls."""
    compiled = njit(nogil=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    _PARTS.add(id(compiled))
    # With nowhere to write, as on a read-only machine, it is compiled at each start.
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return compiled


def step(function: F) -> F:
    """Compile an inlined part of a kernel. It cannot allocate, which spares it reference counting."""
    _PARTS.add(id(function))
    return register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)


def routine(function: F) -> F:
    """Compile a `step` that is too large to copy into each of its callers."""
    _PARTS.add(id(function))
    return register_jitable(_nrt=False, **_OPTIONS)(function)


@step
def natural(index: int) -> int:
    """Mark an index as never negative. Numba would otherwise allow for that at each use of it."""
    return index & (2**62 - 1)


def _modules_behind(module: ModuleType, found: set[str]) -> set[str]:
    """Collect a module and, in turn, those of its package that give it steps, named tuples or constants."""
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
    """Cache files keyed by all of a kernel's sources. Numba watches only one, and would run stale steps."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        modules = sorted(_modules_behind(sys.modules[function.__module__], {__name__}))
        self._digest = hashlib.blake2b(b"".join(map(_source, modules)), digest_size=6).hexdigest()

    @property
    def filename_base(self) -> str:
        return f"{super().filename_base}-{self._digest}"


class _Cache(FunctionCache):
    _impl_class = _Files
