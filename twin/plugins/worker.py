"""The program of a worker process: answer calls until the pipe from the parent closes."""

import contextlib
import faulthandler
import os
import pickle
import sys
import threading
import traceback
from queue import SimpleQueue
from typing import IO, Any

from twin.plugins.errors import CodeError
from twin.plugins.reference import describe_error


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Keep the pipes from the user's code, which reads an empty input and prints to the log."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies


def _lower_priority() -> None:
    """Where the system can, make this process the last to get a core and the first to lose its memory."""
    with contextlib.suppress(AttributeError, OSError):
        os.nice(5)
        with open("/proc/self/oom_score_adj", "w") as score:
            score.write("500")


def _listen(requests: IO[bytes], calls: SimpleQueue[Any]) -> None:
    """Queue the parent's calls. It has its own thread, so that a busy worker too ends with its parent."""
    try:
        while True:
            calls.put(pickle.load(requests))
    except EOFError:
        pass
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


def main() -> None:
    requests, replies = _take_pipes()
    _lower_priority()
    faulthandler.enable()

    def reply(failure: str | None, value: object = None) -> None:
        replies.write(pickle.dumps((failure, value)))
        replies.flush()

    calls: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    while True:
        function, arguments, seconds = calls.get()
        reply(None)
        # This watchdog needs no GIL, and it logs the line at which the code hung.
        faulthandler.dump_traceback_later(seconds, exit=True)
        try:
            reply(None, function(*arguments))
        except CodeError as error:
            reply(str(error))
        except BaseException as error:
            reply(f"raised {describe_error(error)}")
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    main()
