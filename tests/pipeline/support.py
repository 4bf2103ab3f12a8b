"""A small twin of the six-agent centre, stepped by hand."""

from benchmarks.systems import EPOCH, MARKOV, WORKERS, feed, slow_down
from twin.core.results import to_json
from twin.pipeline.twin import Twin

KPI = MARKOV.kpi
SMALL = {"instances": 8, "stacks": 2, "replications": 4}


class Rig:
    """`files` are the submodels' data files. With `size` 0 there are none."""

    def __init__(self, size=700, archive=None, workers=WORKERS, **settings):
        if not size:
            settings.setdefault("submodels", {name: {"kind": kind} for name, kind in MARKOV.kinds.items()})
        self.blueprint = MARKOV.blueprint(**{"design": SMALL, **settings})
        self.files = dict(MARKOV.training(size, 1)) if size else {}
        self.archive, self.workers = {} if archive is None else archive, workers
        self.events = []
        self._start()

    def _start(self):
        self.twin = Twin(self.blueprint, self.archive, self.workers, lambda name: self.files[name])

    def restart(self):
        self.twin.save()
        self._start()

    def take(self, *messages):
        """Returns the last step."""
        for message in messages:
            step, events = feed(self.blueprint, self.twin, message)
            self.events += events
        return step

    def results(self, messages):
        return [to_json(step.result) for each in messages if (step := self.take(each)).result]

    def told(self, kind):
        return [event for event in self.events if event.kind == kind]

    def version(self, name):
        return self.twin.standing().submodels[name].version


def messages(count, slower_from=None):
    centre, made = MARKOV.centre(1), []
    for epoch in range(count):
        if epoch == slower_from:
            slow_down(centre, 2)
        made.append(centre.run(EPOCH))
    return made
