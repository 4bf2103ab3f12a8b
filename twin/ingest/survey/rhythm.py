"""What the times of a whole log show: opening hours, the longest believable stay, and a fitting epoch."""

import itertools
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import stats

from twin.core.arrays import Flags, Floats, Ints
from twin.core.clock import DAY, parse_duration
from twin.core.wording import duration
from twin.ingest.logs.grid import Grid
from twin.ingest.survey.draft import Draft

_HOUR, _WEEK = 3600.0, 7 * 24
# An open hour has this share of the peak's work, or more arrivals than stray in while a place is closed.
_QUIET, _STRAY_ARRIVALS = 0.1, 5
_EPOCHS = ("10s", "30s", "1m", "2m", "5m", "10m", "15m", "30m", "1h", "2h", "4h", "6h", "12h", "1d", "7d")
_LIMITS = ("1h", "2h", "3h", "6h", "12h", "1d", "2d", "4d", "7d", "14d", "30d", "90d", "365d")
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# With fewer stays than this, the longest says little about the next.
_ENOUGH_STAYS = 200
# Among the longest hundredth, a stay so many times the next shorter one is a record that was left open.
_JUMP = 5.0


@dataclass(frozen=True)
class Rhythm:
    """The sorted `arrivals`, and the spans in which something was served, in Unix seconds."""

    arrivals: Floats
    started: Floats
    ended: Floats
    zone: ZoneInfo

    @property
    def last(self) -> float:
        return float(np.nanmax([self.arrivals[-1], *self.ended[~np.isnan(self.ended)]]))

    @property
    def days(self) -> float:
        return (self.last - self.arrivals[0]) / DAY

    @property
    def gap(self) -> float:
        """The mean time between arrivals while they come. Nights and other long pauses are left out."""
        gaps = np.diff(self.arrivals)
        usual = gaps[gaps <= 10 * max(np.median(gaps), np.percentile(gaps, 90) / 3)] if len(gaps) else gaps
        return float(usual.mean()) if len(usual) else 0.0

    def _local_hours(self, times: Floats) -> Ints:
        """Count the hours on the local clock since a Monday's midnight."""
        local = pd.to_datetime(times, unit="s", utc=True).tz_convert(self.zone).tz_localize(None)
        return np.asarray((local - pd.Timestamp("1969-12-29")) // pd.Timedelta(hours=1), np.int64)

    def usual_week(self, starts: Floats, ends: Floats) -> np.ma.MaskedArray:
        """Return how many spans touch each hour of an average week, by day. Hours not logged are masked."""
        first, last = self._local_hours(np.array([self.arrivals[0], self.arrivals[-1]]))
        hours = np.arange(first // _WEEK * _WEEK, (last // _WEEK + 1) * _WEEK)
        begun = np.searchsorted(np.sort(self._local_hours(starts)), hours, "right")
        touching = begun - np.searchsorted(np.sort(self._local_hours(ends)), hours)
        return np.ma.masked_array(touching, (hours < first) | (hours > last)).reshape(-1, 7, 24).mean(axis=0)

    def period(self) -> str:
        first, last = pd.to_datetime([self.arrivals[0], self.last], unit="s", utc=True).tz_convert(self.zone)
        days = dict.fromkeys(f"{each.day} {each:%b %Y}" for each in (first, last))
        return " to ".join(days)


def find_hours(rhythm: Rhythm, draft: Draft) -> None:
    """Report the opening hours, and note a place that never closes."""
    if rhythm.days < 1:
        draft.report("open", "not known from less than a day")
        return
    known = ~np.isnan(rhythm.started + rhythm.ended)
    work = rhythm.usual_week(rhythm.started[known], rhythm.ended[known])
    arrivals = rhythm.usual_week(rhythm.arrivals, rhythm.arrivals)
    is_open = arrivals >= min(_QUIET * arrivals.max(), _STRAY_ARRIVALS)
    always_works = all(each.min() >= _QUIET * each.max() for each in (work.mean(axis=0), work.mean(axis=1)))
    if always_works or is_open.all():
        draft.guess("import.always_open", True, "the log shows no closed hours")
        draft.report("open", "always")
        return
    if draft.get("model") == "queue_network":
        draft.guess("import.always_open", False, "parts may wait overnight, but none is worked on")
    hours = dict(zip(_WEEKDAYS, map(_runs, is_open.filled(False)), strict=True))
    groups = ((text, list(days)) for text, days in itertools.groupby(hours, key=hours.__getitem__) if text)
    said = (f"{' to '.join(dict.fromkeys([days[0], days[-1]]))} {text}" for text, days in groups)
    draft.report("open", "; ".join(said))


def _runs(is_open: Flags) -> str:
    edges = np.flatnonzero(np.diff(is_open, prepend=False, append=False)).reshape(-1, 2)
    return " and ".join(f"{start:02}:00-{end:02}:00" for start, end in edges)


def find_longest(stays: Floats, key: str, draft: Draft) -> None:
    """Set `key` well above the longest stay that the others make believable."""
    stays = np.sort(stays[stays > 0])
    if len(stays) < _ENOUGH_STAYS:
        so_far = f"{duration(float(stays[-1]))}; " if len(stays) else ""
        draft.report("longest stay", f"{so_far}too few stays to set a limit by")
        return
    top = stays[-len(stays) // 100 - 1 :]
    jumps = np.flatnonzero(top[1:] > _JUMP * top[:-1])
    longest = float(top[jumps[0] if len(jumps) else -1])
    limit = next((each for each in _LIMITS if parse_duration(each) >= 2 * longest), _LIMITS[-1])
    draft.guess(key, limit, f"the longest believable stay is {duration(longest)}")
    beyond = int((stays > parse_duration(limit)).sum())
    draft.report(
        "longest stay", duration(longest) + f"; {beyond:,} of over {limit} are not believed" * bool(beyond)
    )


def find_epoch(rhythm: Rhythm, stay: float, shortest: float, draft: Draft) -> None:
    """Choose an epoch with a few arrivals and a good part of a stay in it, of which the log holds one."""
    wanted = max(shortest, 3 * rhythm.gap, stay / 4)
    fitting = next((index for index, each in enumerate(_EPOCHS) if parse_duration(each) >= wanted), -1)

    def is_held(epoch: str) -> bool:
        grid = Grid(parse_duration(epoch), rhythm.zone)
        return grid.after(rhythm.arrivals[0]) <= rhythm.last

    epoch = next(filter(is_held, _EPOCHS[fitting::-1]), _EPOCHS[0])
    each = (
        f"about {parse_duration(epoch) / rhythm.gap:,.0f} arrivals in each"
        if rhythm.gap
        else "for a short log"
    )
    draft.guess("epoch", epoch, f"how far each forecast looks; {each}")
    if ("epoch",) not in draft.given:
        draft.report("epoch", f"{epoch}, {each}")


def _weekdays_differ(rhythm: Rhythm) -> bool:
    """Test the weekdays' arrivals against equal ones, taking each to be a seventh of the log."""
    by_day = rhythm.usual_week(rhythm.arrivals, rhythm.arrivals).mean(axis=1).compressed()
    return bool(stats.chisquare(by_day * 24 * rhythm.days / 7).pvalue < 0.001)


def arrival_submodel(rhythm: Rhythm, draft: Draft) -> tuple[dict[str, Any], str]:
    """Return an arrival process with as much of a pattern as the log shows, and a comment."""
    if rhythm.days < 2:
        return {"kind": "poisson"}, 'with some weeks of log, add profile = "weekly"'
    profile, why = "daily", 'guess: the log shows no difference between weekdays; else "weekly"'
    if rhythm.days > 6 and _weekdays_differ(rhythm):
        profile, why = "weekly", ""
    submodel, epoch = {"kind": "poisson", "profile": profile}, draft.get("epoch")
    if parse_duration(epoch) > _HOUR / 2 and DAY % parse_duration(epoch) == 0:
        submodel["slot"] = epoch
    return submodel, why
