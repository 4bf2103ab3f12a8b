"""Made-up call logs, with the snapshots that the centre which took the calls reported itself."""

import json
from contextlib import closing
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from tests.ingest.support import unix
from twin.app.demo.centre import Demand, DemoCentre, Team
from twin.ingest.logs.importer import Importer, combine
from twin.ingest.logs.whole_log import WholeLog

BERLIN = ZoneInfo("Europe/Berlin")
HEADER = ["arrived", "started", "ended", "class", "group"]


class _Logged(DemoCentre):
    """Keeps [arrived, started, ended, class, group] of each call, in Unix seconds."""

    def __init__(self, *arguments):
        self.log = {}
        super().__init__(*arguments)

    def enqueue(self, call, patience_left):
        self.log[call] = [self.now, None, None, call.kind, None]
        super().enqueue(call, patience_left)

    def _leave_queue(self, call, *, answered):
        self.log[call][1 if answered else 2] = self.now
        super()._leave_queue(call, answered=answered)

    def serve(self, call, time_left):
        self.log[call][4] = call.team
        super().serve(call, time_left)

    def _hang_up(self, call):
        self.log[call][2] = self.now
        super()._hang_up(call)


def simulate(start, epochs, *, two_classes=False):
    """The rows of a busy centre's log, and its own snapshots."""

    def demand(gap, patience):
        return Demand(lambda _: 1 / gap, 1 / gap, lambda rng: rng.gammavariate(2, 130), patience)

    demands = {"regular": demand(90, lambda rng: rng.expovariate(1 / 300))}
    teams = {"general": Team(3, {"regular": 0})}
    if two_classes:
        demands["urgent"], teams["experts"] = demand(400, None), Team(1, {"urgent": 0, "regular": 1})
    centre = _Logged(demands, teams, unix(start), 1)
    snapshots = [centre.run(1800) for _ in range(epochs)]
    return list(centre.log.values()), snapshots


def whole_seconds(rows):
    return [[int(each) if isinstance(each, float) else each for each in row] for row in rows]


def local(rows):
    """With times as Berlin's clocks showed them."""

    def shown(time):
        return datetime.fromtimestamp(time, BERLIN).replace(tzinfo=None, fold=0)

    return [[*(each and shown(each) for each in row[:3]), *row[3:]] for row in rows]


def with_durations(rows):
    """[arrived, wait, talk] from rows of datetimes whose calls have all ended."""
    return [
        [arrived, (started or ended) - arrived, ended - started if started else timedelta()]
        for arrived, started, ended, *_ in rows
    ]


def as_of(rows, time):
    """The log as it stood just before `time`."""
    return [
        [row[0], *(each if each and each < time else None for each in row[1:3]), *row[3:]]
        for row in rows
        if row[0] < time
    ]


def imported(twin, *paths):
    importer = Importer(twin)
    parts = [importer.read_file(path, number) for number, path in enumerate(paths)]
    timeline = importer.format.timeline(combine(parts))
    return [json.loads(importer.line(timeline, epoch)) for epoch in importer.epochs(timeline)]


def whole(twin, *paths, **options):
    """The snapshots of the command's own way through a log, and what it says at the end."""
    with closing(WholeLog(Importer(twin), **options)) as log:
        for path in paths:
            log.read(path)
        return list(map(json.loads, log.lines())), "\n".join(log.account())
