"""Call a function in a worker process, under a time limit.

Workers are new interpreters, never forks, and are not started through `multiprocessing`: that would run
the caller's main script again, and could not fix the hash seed, on which the order of a set depends.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeVar

from twin.core.errors import TwinError
from twin.plugins.errors import TimeLimitError

T = TypeVar("T")

_SECONDS_TO_START = 180.0
# A worker ends itself at its limit. The parent does it this much later, if that failed.
_GRACE_SECONDS = 2.0
_ENVIRONMENT = {"PYTHONHASHSEED": "0", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def _spawn(folder: Path) -> "subprocess.Popen[bytes]":
    path = os.pathsep.join(os.path.abspath(each) for each in sys.path)
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "twin.plugins.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
            env=os.environ | _ENVIRONMENT | {"PYTHONPATH": path},
            start_new_session=True,
        )
    except OSError as error:
        raise TwinError(f"could not be given a worker process: {error}") from None


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """Kill a worker and whatever it started, which could hold its pipes open."""
    if process.returncode is None:
        with contextlib.suppress(OSError):
            if hasattr(os, "killpg"):
                os.killpg(process.pid, signal.SIGKILL)
            else:
                process.kill()


def _reap(process: "subprocess.Popen[bytes]") -> None:
    _kill(process)
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()


def _receive(process: "subprocess.Popen[bytes]", seconds: float, request: bytes = b"") -> Any:
    """Send `request`, if any, and read one reply. Raises EOFError if the worker ends or takes too long."""
    assert process.stdin is not None and process.stdout is not None
    timer = threading.Timer(seconds, _kill, [process])
    timer.daemon = True
    timer.start()
    try:
        process.stdin.write(request)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except (OSError, ValueError, pickle.UnpicklingError):
        raise EOFError from None
    finally:
        timer.cancel()


def _how_it_ended(code: int) -> str:
    if code >= 0:
        return f"exit status {code}"
    return f"{signal.strsignal(-code)}{', perhaps for lack of memory' if -code == signal.SIGKILL else ''}"


class WorkerProcess:
    """A process that runs calls in `folder`. A call starts it if it is not running."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None
        self._reap: Callable[[], object] = lambda: None

    def _running(self) -> "subprocess.Popen[bytes]":
        if self._process is None or self._process.poll() is not None:
            self._reap()
            self._process = _spawn(self._folder)
            self._reap = weakref.finalize(self, _reap, self._process)
        return self._process

    def call(self, function: Callable[..., T], *arguments: object, seconds: float) -> T:
        """Run `function` in the worker, for at most `seconds` from when it has the arguments.

        The worker's own start does not count. Raises TwinError, with a phrase to follow the code's name.
        """
        process, began = self._running(), None
        try:
            _receive(process, _SECONDS_TO_START, pickle.dumps((function, arguments, seconds)))
            began = time.monotonic()
            failure, value = _receive(process, seconds + _GRACE_SECONDS)
        except EOFError:
            self._reap()
            # The worker's clock started a little before this one.
            if began is not None and time.monotonic() - began >= 0.9 * seconds - 0.1:
                raise TimeLimitError(
                    f"did not finish within its time limit of {seconds:g} s; "
                    "mend what hangs, ask for less work, or raise time_limit"
                ) from None
            raise TwinError(f"crashed its worker process ({_how_it_ended(process.returncode)})") from None
        except BaseException:
            self._reap()
            raise
        if failure is not None:
            raise TwinError(failure)
        return value

    def stop(self) -> None:
        """Kill the worker, from any thread. A call that is under way fails."""
        if process := self._process:
            _kill(process)
            process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reap()
