"""Progress messages while Numba compiles, since a first forecast would otherwise look like a hang."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

_REPORT_SECONDS = 2.0


class _Compilations(event.Listener):
    """A count of compilations. Numba compiles one kernel at a time, and its callees within it."""

    def __init__(self) -> None:
        self.begun = self.done = 0
        self.kernel = ""
        self.since = 0.0

    def on_start(self, compilation: Any) -> None:
        if self.begun == self.done:
            function = compilation.data["dispatcher"].py_func
            self.kernel, self.since = f"{function.__module__}.{function.__name__}", time.monotonic()
        self.begun += 1

    def on_end(self, _: Any) -> None:
        self.done += 1


@contextmanager
def compile_progress(say: Callable[[str], object]) -> Iterator[None]:
    """Call `say` from another thread, every two seconds in which a kernel is being compiled."""
    compilations, ended = _Compilations(), threading.Event()

    def report() -> None:
        while not ended.wait(_REPORT_SECONDS):
            if compilations.begun > compilations.done:
                say(
                    f"compiling {compilations.kernel} for {time.monotonic() - compilations.since:.0f} s, "
                    f"with {compilations.done} functions done; later starts load them from the cache"
                )

    threading.Thread(target=report, name="compile progress", daemon=True).start()
    with event.install_listener("numba:compile", compilations):
        try:
            yield
        finally:
            ended.set()
