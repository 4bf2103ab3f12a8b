"""Read a roster file: the shifts of named agents, or the numbers planned for each group or station."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.core.errors import InputError, suggest
from twin.ingest import spans
from twin.ingest.watched_file import Contents, contents_of
from twin.models.blueprint import Blueprint
from twin.models.contact_center.model import ContactCenter
from twin.models.queue_network.model import QueueNetwork
from twin.models.queue_network.system import MOST_SERVERS
from twin.reading import values
from twin.reading.sheets import Sheet

_LEFT_OUT = -1


@dataclass(frozen=True)
class Roster:
    """A roster's rows, sorted by start. Times are Unix seconds, and `groups` index the groups or stations.

    A named agent's row has a count of 1. A group's row has NaN for its agent.
    """

    starts: Floats
    ends: Floats
    groups: Ints
    counts: Ints
    agents: Floats

    @property
    def names_agents(self) -> bool:
        return not np.isnan(self.agents[0])

    @cached_property
    def planned(self) -> list[int]:
        """The groups that have a row. The roster says nothing of the others."""
        return np.unique(self.groups).tolist()

    @cached_property
    def reach(self) -> Floats:
        """The latest end among the rows up to each."""
        return np.maximum.accumulate(self.ends)

    @cached_property
    def levels(self) -> tuple[Floats, Ints]:
        """The times at which a number changes, and the numbers from each on, of shape (times, groups)."""
        times, places = np.unique(np.concatenate([self.starts, self.ends]), return_inverse=True)
        steps = np.zeros((len(times), self.groups.max() + 1), np.int64)
        np.add.at(steps, (places, np.tile(self.groups, 2)), np.concatenate([self.counts, -self.counts]))
        changes = steps.any(axis=1) | (times == times[0]) | (times == times[-1])
        return times[changes], steps.cumsum(axis=0)[changes]

    def at(self, time: float) -> dict[int, int]:
        """Return the number in force for each planned group, or none before the first row."""
        times, counts = self.levels
        row = int(np.searchsorted(times, time, "right")) - 1
        return {group: int(counts[row, group]) for group in self.planned} if row >= 0 else {}


@dataclass(frozen=True)
class Staffed:
    """What a twin's roster staffs: each of `names` is a `unit`, and has up to `most` of what is `counted`.

    `words` maps other names to them, as in the twin's `import` settings.
    """

    unit: str
    counted: str
    names: tuple[str, ...]
    words: Mapping[str, str]
    most: int

    def index(self, word: str) -> int:
        key = values.find_name(word, self.words)
        name = self.words[key] if key else values.find_name(word, self.names) or self.words.get("*")
        if name is None or (name and name not in self.names):
            mend = suggest(word[: values.LONGEST_NAME], self.names)
            raise ValueError(f"is no {self.unit} of the settings; map it in import.{self.unit}s, or {mend}")
        return self.names.index(name) if name else _LEFT_OUT


def follows_rosters(blueprint: Blueprint) -> bool:
    return isinstance(blueprint.model, ContactCenter | QueueNetwork)


def staffed_by(blueprint: Blueprint) -> Staffed:
    """Describe what a roster would staff. Raises InputError for a model that cannot follow one."""
    model, importing = blueprint.model, blueprint.settings.importing
    if isinstance(model, ContactCenter):
        return Staffed("group", "agents", tuple(model.system.groups), importing.groups, values.MOST_ENTITIES)
    if isinstance(model, QueueNetwork):
        return Staffed("station", "servers", tuple(model.system.stations), importing.stations, MOST_SERVERS)
    raise InputError(
        f"twins.{blueprint.name}.roster: only contact_center and queue_network follow a roster file; "
        "remove it, and send the plan in each snapshot's state, which your model is given whole"
    )


def roster_contents(blueprint: Blueprint) -> Contents[Roster] | None:
    """Return the twin's last good roster and what is wrong with its file now. None if it names no file."""
    settings = blueprint.settings
    if (path := settings.roster) is None:
        return None
    staffed = staffed_by(blueprint)
    return contents_of(path, (staffed, settings.zone, settings.files), lambda: _read(path, blueprint))


def roster_of(blueprint: Blueprint) -> Roster | None:
    """Return the twin's roster, or its last good one. Raises InputError if the file was never good."""
    contents = roster_contents(blueprint)
    return contents.last_good() if contents else None


def check_roster(blueprint: Blueprint) -> Roster | None:
    """Return the twin's roster as the file has it now. Raises InputError if the file is bad."""
    contents = roster_contents(blueprint)
    return contents.checked() if contents else None


def _read(path: Path, blueprint: Blueprint) -> Roster:
    staffed = staffed_by(blueprint)
    mend = f"a roster has the columns agent,start,end or {staffed.unit},start,end,{staffed.counted}"
    wanted = ("agent", "group", "agents", staffed.unit, staffed.counted, *spans.COLUMNS)
    if not (sheet := Sheet.open(path, wanted, blueprint.settings)):
        raise InputError(f"{path}: there are no rows; {mend}")
    named, counted = sheet.find("agent"), _either(sheet, staffed.counted, "agents")
    grouped = _either(sheet, staffed.unit, "group")
    if grouped is None and len(staffed.names) > 1:
        raise sheet.no_column(
            staffed.unit, f"add it, to say which of {', '.join(staffed.names)} a row is for"
        )
    groups = _read_groups(sheet, grouped, staffed)
    starts, ends = spans.read_spans(sheet, mend)
    if named is not None:
        counts, agents = np.ones(len(sheet)), sheet.read(named, values.name_number)
        sheet.refuse(np.isnan(agents), lambda _: "has no agent; name one, or remove the row")
        owners = agents
    elif counted is not None:
        counts, agents = _read_counts(sheet, counted, staffed), np.full(len(sheet), np.nan)
        # Teams that are mapped to one group add up.
        owners = groups if grouped is None or not staffed.words else _teams(sheet, grouped)
    else:
        raise sheet.no_column("agent", mend)
    sheet.insist()
    _refuse_overlaps(sheet, owners, starts, ends, staffed.unit if named is None else "agent")
    if not len(rows := np.flatnonzero(sheet.good)):
        raise InputError(f"{path}: import.{staffed.unit}s leaves out every row; map some to a {staffed.unit}")
    rows = rows[np.lexsort((agents[rows], groups[rows], ends[rows], starts[rows]))]
    roster = Roster(
        starts[rows], ends[rows], groups[rows].astype(np.int64), counts[rows].astype(np.int64), agents[rows]
    )
    if roster.levels[1].max() > staffed.most:
        raise InputError(f"{path}: a {staffed.unit} has over {staffed.most:,} {staffed.counted}; plan fewer")
    return roster


def _either(sheet: Sheet, name: str, other: str) -> int | None:
    column = sheet.find(name)
    return sheet.find(other) if column is None else column


def _teams(sheet: Sheet, column: int) -> Floats:
    return np.array([values.label_hash(text) for text in sheet.texts(column)])


def _read_groups(sheet: Sheet, column: int | None, staffed: Staffed) -> Floats:
    if column is None:
        return np.zeros(len(sheet))
    groups = sheet.read(column, staffed.index)
    if len(staffed.names) > 1:
        sheet.refuse(np.isnan(groups), lambda _: f"has no {staffed.unit}; {suggest('', staffed.names)}")
    sheet.omit(groups == _LEFT_OUT, "is left out")
    return np.nan_to_num(groups)


def _read_counts(sheet: Sheet, column: int, staffed: Staffed) -> Floats:
    counts = sheet.counts(column)
    sheet.refuse(np.isnan(counts), lambda _: f"has no number of {staffed.counted}; give one, zero or more")
    sheet.refuse(
        counts > staffed.most,
        lambda row: f"{sheet.cell(row, column)} is too many; the limit is {staffed.most:,}",
    )
    return counts


def _refuse_overlaps(sheet: Sheet, owners: Floats, starts: Floats, ends: Floats, owner: str) -> None:
    rows = np.flatnonzero(sheet.good)
    rows = rows[np.lexsort((starts[rows], owners[rows]))]
    earlier, later = rows[:-1], rows[1:]
    clashes = (owners[earlier] == owners[later]) & (starts[later] < ends[earlier])
    overlapped = dict(zip(later[clashes].tolist(), earlier[clashes].tolist(), strict=True))
    sheet.refuse(
        np.isin(np.arange(len(sheet)), later[clashes]),
        lambda row: (
            f"overlaps line {sheet.line(overlapped[row])}, which is for the same {owner}; "
            "end one before the other starts, or remove one"
        ),
    )
    sheet.insist()
