"""`twin run`, forked from a process that has loaded the code, which is most of the cost of a start."""

import os
import select
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from tests.app.daemon.support import backtest, snapshots
from tests.needs import ROOT
from tests.servers import DaemonProcess
from twin.app.commands import run


class _Fork:
    """What `Program` needs of a `Popen`. The parent writes the pid on `told`, and later the exit code."""

    def __init__(self, told):
        self._told, self.returncode = told, None
        self.pid = int(told.readline())

    def poll(self):
        return self.wait(0)

    def wait(self, seconds):
        if self.returncode is None and select.select([self._told], [], [], seconds)[0]:
            self.returncode = int(self._told.readline())
        return self.returncode

    def send_signal(self, how):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, how)


class ForkedDaemon(DaemonProcess):
    def __init__(self, config):
        super().__init__(config)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self._parent = subprocess.Popen(
            [sys.executable, "-m", __name__, config], bufsize=0, cwd=ROOT, **pipes
        )
        log = open(self._parent.stderr.fileno(), closefd=False)  # noqa: SIM115  The reader closes it.
        self._reader = threading.Thread(target=self._read, args=(log,), daemon=True)
        self._reader.start()

    def launch(self):
        self._parent.stdin.write(b"\n")
        self.process = _Fork(self._parent.stdout)

    def stop(self, how):
        self.process.send_signal(how)
        return self.process.wait(None)

    def __exit__(self, *_):
        self.kill()
        with self._parent:
            self._parent.stdin.close()
            self._reader.join()


def _fork_on_request(config):
    backtest(config, snapshots(3))  # This loads the kernels.
    while os.read(0, 1):
        if not (pid := os.fork()):
            os.dup2(2, 1)
            run.command(config)
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)


if __name__ == "__main__":
    _fork_on_request(Path(sys.argv[1]))
