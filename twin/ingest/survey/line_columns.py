"""The columns of a log of stations: part, station, server and destination."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from twin.core.arrays import Ints
from twin.ingest.survey.columns import MOST, Column, Sample
from twin.ingest.survey.draft import Draft
from twin.ingest.survey.events import Moves
from twin.ingest.survey.roles import chosen

_MOST_STATIONS = 300
_NUMBERED = re.compile(r"[^@]*\d[^@]*")


@dataclass
class LineColumns:
    """`ways` gives, for each word of the column `to`, the station that follows, or None if none does."""

    part: Column | None = None
    station: Column | None = None
    server: Column | None = None
    to: Column | None = None
    ways: dict[str, str | None] = field(default_factory=dict)


def find_line_columns(sample: Sample, moves: Moves, used: Iterable[Column], draft: Draft) -> LineColumns:
    taken = set(used)
    labels = [each for each in sample.labels if each not in taken and each.filled.mean() >= MOST / 2]
    given = {role: chosen(sample, draft, role, None) for role in ("part", "station")}
    stations = list(filter(_may_be_a_station, labels))
    merits = {
        (part, station): merit
        for part in ([given["part"]] if given["part"] else labels)
        for station in ([given["station"]] if given["station"] else stations)
        if part is not station and (merit := _merit(part, station, moves))
    }
    part, station = max(merits, key=merits.__getitem__, default=(None, None))
    if part is None:
        station = max(
            (each for each in stations if _station_points(each) > 0), key=_station_points, default=None
        )
        # The areas of a place that each part visits once may well share their servers.
        has_ids = any(len(each.words) > len(each.texts) / 2 and each.seconds is None for each in labels)
        if station and has_ids and not moves.are_events and "machine" not in station.hints:
            station = None
        part = _lone_part([each for each in labels if each is not station], moves)
        if moves.are_events and not (part or station):
            station = next((each for each in stations if _is_balanced(each, moves)), None)
    found = LineColumns(chosen(sample, draft, "part", part), chosen(sample, draft, "station", station))
    others = [each for each in labels if each not in (found.part, found.station)]
    servers = (each for each in others if each.hints & {"agent", "machine"} and "to" not in each.hints)
    found.server = chosen(sample, draft, "server", next(servers, None))
    if found.part and found.station:
        named = chosen(sample, draft, "to", None)
        for column in [named] if named else [each for each in sample.labels if each not in taken]:
            if column not in (found.part, found.station, found.server) and (
                ways := _ways(column, found, moves)
            ):
                found.to, found.ways = chosen(sample, draft, "to", column), ways
                break
    return found


def _may_be_a_station(column: Column) -> bool:
    """Rule out destinations, and people, whose names would go into the settings."""
    hints = column.hints
    is_staff = "agent" in hints and not hints & {"step", "machine"} and not column.mostly(_NUMBERED)
    is_destination = "to" in hints and "wait" not in hints
    return 1 < len(column.words) <= _MOST_STATIONS and not (is_staff or is_destination or "personal" in hints)


def _station_points(column: Column) -> float:
    """An activity is a station rather than its machine is, and a person or a destination is none."""
    points = {"to": -1.0, "step": 1.0, "machine": 0.5, "agent": -0.3}
    return next((each for hint, each in points.items() if hint in column.hints), 0.0)


def _foreseen(given: Ints, outcomes: Ints) -> float:
    """Return the share of outcomes that are the commonest among the other rows with the same `given`."""
    counts = pd.DataFrame({"given": given, "outcome": outcomes}).value_counts().to_frame("count")
    rank = counts.groupby("given")["count"].cumcount()
    best, second = (counts["count"][rank == place].droplevel("outcome") for place in (0, 1))
    second = second.reindex(best.index, fill_value=0)
    # Leaving a row out can make a tie, which is foreseen half of the time.
    right = best * np.where(best - 1 > second, 1.0, np.where((best - 1 == second) & (second > 0), 0.5, 0.0))
    return float(right.sum() / len(given))


def _merit(part: Column, station: Column, moves: Moves) -> float:
    """Rate two columns as part and station: parts change station, and the last one foretells the next."""
    order, follows = moves.in_turn(part, moves.starts)
    if follows.sum() < max(len(order) / 10, 2) or len(part.words) < 2:
        return 0.0
    here = station.codes[order]
    before = np.where(follows, np.roll(here, 1), -2)
    if (here != before)[follows].mean() < 0.5 or not _finish_where_they_start(part, station, moves):
        return 0.0
    base = Counter(here.tolist()).most_common(1)[0][1] / len(here)
    gain = (_foreseen(before, here) - base) / max(1 - base, 1e-9)
    named = ("part" in part.hints or "id" in part.hints) + _station_points(station)
    if gain < 0.3 and not ("part" in part.hints and _station_points(station) > 0):
        return 0.0
    # Someone who merely comes back, as a patient may, does so at any time in the log.
    gap = np.nanmedian(np.diff(moves.time[order], prepend=np.nan)[follows])
    if (
        gain < 0.8
        and gap * len(order) / len(part.words) > (np.nanmax(moves.time) - np.nanmin(moves.time)) / 10
    ):
        return 0.0
    # Where the values cannot choose, a part is the finer of two labels and a station the coarser.
    return 1 + max(gain, 0) + named + 1e-3 * np.log(len(part.words) / len(station.words))


def _finish_where_they_start(part: Column, station: Column, moves: Moves) -> bool:
    if not moves.are_events:
        return True
    order, follows = moves.in_turn(part, moves.starts | moves.finishes)
    ending = follows & moves.finishes[order] & np.roll(moves.starts[order], 1)
    return bool(
        ending.any() and (station.codes[order] == np.roll(station.codes[order], 1))[ending].mean() > 0.7
    )


def _is_balanced(column: Column, moves: Moves) -> bool:
    """Tell whether most words of a column have as many finishes as starts."""
    starts, finishes = (
        np.bincount(column.codes[rows] + 1, minlength=len(column.words) + 1)[1:]
        for rows in (moves.starts, moves.finishes)
    )
    return bool(((starts > 0) & (finishes > 0) & (abs(starts - finishes) <= 1 + starts / 10)).mean() > 0.6)


def _lone_part(columns: Iterable[Column], moves: Moves) -> Column | None:
    """Find the part where each makes one visit. A row that holds a whole visit needs none."""
    if not moves.are_events:
        return None
    pairing = (
        each for each in columns if len(each.words) > moves.starts.sum() / 5 and _is_balanced(each, moves)
    )
    return max(pairing, key=lambda each: len(each.words), default=None)


def _ways(column: Column, found: LineColumns, moves: Moves) -> dict[str, str | None]:
    """If a column says where finished parts go, return the station that each of its words leads to."""
    assert found.part and found.station
    order, follows = moves.in_turn(found.part, moves.starts | moves.finishes)
    stations, names = found.station.codes[order], list(found.station.words)
    following = np.where(np.roll(follows, -1), np.roll(stations, -1), -1)
    done = moves.finishes[order]
    words, stations, following = column.codes[order][done], stations[done], following[done]
    if not (following >= 0).any() or len(column.words) > len(names) + 3:
        return {}
    foreseen = _foreseen(words, following)
    if foreseen < MOST or not ("to" in column.hints or foreseen > _foreseen(stations, following) + 0.05):
        return {}
    ways: dict[str, str | None] = {}
    for code, word in enumerate(column.words):
        if (seen := following[words == code]).size:
            ways[word] = names[np.bincount(seen[seen >= 0]).argmax()] if (seen >= 0).mean() > 0.2 else None
    # One table maps the words of both columns.
    return {} if any(word in names and way not in (word, None) for word, way in ways.items()) else ways
