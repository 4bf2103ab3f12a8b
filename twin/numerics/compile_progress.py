"""A line of progress while Numba compiles, since a first forecast would otherwise look like a hang."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

_REPORT_SECONDS = 2.0
_COMPILING = "Compiling the simulation, which takes a minute or so. Later runs start in seconds."


class _Compilations(event.Listener):
    """A count of the compilations under way. Numba compiles a kernel's callees within it."""

    def __init__(self) -> None:
        self.under_way = 0

    def on_start(self, _: Any) -> None:
        self.under_way += 1

    def on_end(self, _: Any) -> None:
        self.under_way -= 1


@contextmanager
def compile_progress(say: Callable[[str], object]) -> Iterator[None]:
    """Check every two seconds whether a kernel is compiling. If so, `say` it once, from another thread."""
    compilations, ended = _Compilations(), threading.Event()

    def report() -> None:
        while not ended.wait(_REPORT_SECONDS):
            if compilations.under_way > 0:
                say(_COMPILING)
                return

    threading.Thread(target=report, name="compile progress", daemon=True).start()
    with event.install_listener("numba:compile", compilations):
        try:
            yield
        finally:
            ended.set()
