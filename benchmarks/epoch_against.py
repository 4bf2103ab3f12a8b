"""The CPU time of an epoch on the reference workload, in this checkout over that in another.

python -m benchmarks.epoch_against PATH_OF_OTHER_CHECKOUT

Each checkout runs in a process of its own, on one worker, and the two take turns at the same messages.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

# In a child process these come from the checkout that is measured, so only names that both have are used.
from benchmarks import epoch, systems

SMALL = {"design": {"instances": 32, "stacks": 1, "replications": 4}}
ROUNDS, EPOCHS_A_ROUND = 12, 16  # The monitors refit their noise every 16 epochs.
COMPARED = ("mean", "confidence_interval", "prediction_interval", "bias", "importance", "drift", "coverage")
SETTLED = epoch.HISTORY + epoch.SETTLING


class InDaemon:
    """Whole epochs, from the published snapshot to the stored result."""

    at_once = EPOCHS_A_ROUND

    def __init__(self, stack, past, changes):
        self.running = epoch.Running(stack, 1)
        self.running.take(past[: epoch.HISTORY])
        self.running.daemon.reload(self.running.settings(**changes))
        self.running.take(past[epoch.HISTORY :])

    def take(self, batch):
        """This thread only sends and waits, so its own time is left out."""
        began = time.process_time() - time.thread_time()
        for at in range(0, len(batch), self.at_once):
            self.running.take(batch[at : at + self.at_once])
        seconds = time.process_time() - time.thread_time() - began
        return seconds / len(batch), self.running.results()[-1].kpis


class InIdleDaemon(InDaemon):
    """The same with no backlog: each snapshot is stored by itself, and the status page follows each."""

    at_once = 1


class InBacktest:
    """`Twin.step` and `between_epochs`, with no store."""

    def __init__(self, _stack, past, changes):
        submodels = {name: {"kind": kind} for name, kind in epoch.REFERENCE.kinds.items()}
        self.blueprint = epoch.REFERENCE.blueprint(submodels=submodels, retrain=systems.FROZEN, **changes)
        self.twin = systems.Twin(self.blueprint, {}, systems.WORKERS, None)
        self.take(past)

    def take(self, batch):
        snapshots = [systems.read_snapshot(json.dumps(each), self.blueprint) for each in batch]
        began = time.process_time()
        for snapshot in snapshots:
            step = self.twin.step(snapshot)
            self.twin.between_epochs()
        return (time.process_time() - began) / len(batch), step.result.kpis


CASES = {
    "a whole epoch at 32 x 1 x 4": (InDaemon, SMALL),
    "the same, one snapshot at a time": (InIdleDaemon, SMALL),
    "a backtest's epoch at 32 x 1 x 4": (InBacktest, SMALL),
    "a whole epoch at the default design": (InDaemon, {}),
}


def digest(kpis):
    figures = [getattr(each, name) for each in kpis.values() for name in COMPARED]
    return hashlib.sha256(repr(figures).encode()).hexdigest()


def serve(case):
    """Answer each line of messages, after the first, with an epoch's CPU time and a digest of the last."""
    kind, changes = CASES[case]
    with ExitStack() as stack:
        subject = kind(stack, json.loads(input()), changes)
        print("ready", flush=True)
        for line in sys.stdin:
            seconds, kpis = subject.take(json.loads(line))
            print(json.dumps([seconds, digest(kpis)]), flush=True)


def start(checkout, case):
    return subprocess.Popen(
        [sys.executable, "-P", __file__, "--serve", case],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(checkout), os.environ.get("PYTHONPATH", "")])},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def send(child, batch):
    print(json.dumps(batch), file=child.stdin, flush=True)


def ask(child, batch):
    send(child, batch)
    return json.loads(child.stdout.readline())


def compare(case, other, run):
    with start(Path(__file__).parent.parent, case) as here, start(other, case) as there:
        for child in (here, there):
            send(child, run[:SETTLED])
        for child in (here, there):
            child.stdout.readline()
        batches = [run[at : at + EPOCHS_A_ROUND] for at in range(SETTLED, len(run), EPOCHS_A_ROUND)]
        answers = [(ask(here, batch), ask(there, batch)) for batch in batches]
    ours, theirs = np.array([(1000 * one[0], 1000 * two[0]) for one, two in answers]).T
    alike = "the same" if all(one[1] == two[1] for one, two in answers) else "other"
    print(
        f"{case}: {epoch.with_error(ours)} ms of CPU time here, {epoch.with_error(theirs)} ms there, "
        f"a ratio of {epoch.with_error(ours / theirs, 3)}, with {alike} results",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    other = parser.parse_args().other.resolve()
    run = list(epoch.messages(SETTLED + ROUNDS * EPOCHS_A_ROUND))
    for case in CASES:
        compare(case, other, run)


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1:2] == ["--serve"] else main()
