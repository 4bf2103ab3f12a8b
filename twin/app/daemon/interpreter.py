"""Settings of the whole process that suit a thread for each twin."""

import ctypes
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# How long a computing thread may keep the interpreter from intake or a scrape. Python's default is 5 ms.
_SWITCH_SECONDS = 0.001
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_ARENA_MAX = -8


@contextmanager
def tuned_for_threads() -> Iterator[None]:
    if _GLIBC:
        # It would keep up to eight heaps a core, each holding on to the memory of its largest fit.
        _GLIBC.mallopt(_M_ARENA_MAX, 1)
    before = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(before)


def release_free_memory() -> None:
    """Give free memory back. By itself glibc returns only the heap's top, not the holes that fits leave."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)
