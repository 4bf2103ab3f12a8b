"""How this project calls Numba: cached on disk, and without the GIL."""

import glob
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from numba import njit
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps
from numba.extending import register_jitable

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PARTS: set[int] = set()


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    compiled = njit(nogil=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    _PARTS.add(id(compiled))
    # With nowhere to write, as on a read-only machine, it is compiled at each start.
    with suppress(RuntimeError, OSError):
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

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        """Add a checksum, since damaged machine code would crash the process where it should raise."""
        data = dumps(super().reduce(compiled))
        return hashlib.blake2b(data).digest(), data

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        checksum, data = stored
        if hashlib.blake2b(data).digest() != checksum:
            raise ValueError("wrong checksum")
        return super().rebuild(context, pickle.loads(data))


class _Cache(FunctionCache):
    """A cache whose errors are misses. Numba writes without syncing, and passes errors on to the caller."""

    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            _warn_once("a file in the cache of compiled code cannot be read, so that code is compiled again")
            self._discard()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            reason = getattr(error, "strerror", None) or type(error).__name__
            _warn_once(
                f"compiled code cannot be cached ({reason}), so each start will be slow; "
                "free some space, or set NUMBA_CACHE_DIR to a folder that can be written"
            )
            self._discard()

    def _discard(self) -> None:
        """Remove the kernel's files, so that no index is left pointing at another signature's code."""
        with suppress(OSError):
            for file in Path(self.cache_path).glob(f"{glob.escape(self._impl.filename_base)}.*"):
                file.unlink(missing_ok=True)


@cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)
