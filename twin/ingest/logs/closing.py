"""When an epoch of a log that is still growing is over."""

from twin.ingest.logs.base import Timeline
from twin.ingest.logs.grid import Epoch
from twin.ingest.logs.importer import Importer

# How long a live log is given, on the wall clock, to write the last events of an epoch.
GRACE = 5.0


def closed_epochs(
    importer: Importer, timeline: Timeline, previous: float | None, newest: float, now: float | None
) -> list[Epoch]:
    """List the epochs after the `previous` snapshot that no row still to come can change.

    `newest` is when the latest row began. `now` is the wall clock, or None while rows may be held up.
    """
    grid, delay = importer.grid, importer.blueprint.settings.importing.delay
    until = newest - delay
    # The wall clock closes no epoch after that of the log's last event, since a writer that has stopped
    # looks like a centre with no calls.
    if now is not None and (closing := grid.start_of(now - delay - GRACE)) <= grid.after(timeline.last_event):
        until = max(until, closing)
    return list(grid.epochs(timeline.beginnings, previous, until, timeline.is_busy))
