"""The settings of a contact centre, from a call log whose columns are known."""

from collections import Counter
from functools import partial

import numpy as np

from twin.core.wording import counted
from twin.ingest.logs import named
from twin.ingest.logs.call_timeline import CallTimeline
from twin.ingest.logs.calls import Calls
from twin.ingest.logs.importer import Importer
from twin.ingest.survey.draft import Draft, unused_name
from twin.ingest.survey.logs import Logs
from twin.ingest.survey.rhythm import Rhythm, arrival_submodel, find_epoch, find_hours, find_longest
from twin.reading.values import find_name

# A class with less of the calls than this has too few in a half hour for a pattern of its own.
_OWN_SHARE, _OWN_CALLS = 0.1, 200
_ONLY_CLASS, _POOL = "regular", "other"
# Centres plan and report by the half hour.
_USUAL_EPOCH = 1800.0
# With fewer calls, a family of curves is a better guess at the long ones than the calls themselves.
_CALLS_FOR_EMPIRICAL = 1000
_STAFF = {
    "away": ("time_away", "wrap-up and breaks"),
    "agents": ("agents", "each agent's speed, and the queues that they answer"),
    "staffing": ("staffing", "when agents usually come and go"),
    "adherence": ("adherence", "lateness and absence, once there is a roster"),
    "unexplained": ("hidden_load", "what the model still misses"),
}


def describe_centre(logs: Logs, draft: Draft) -> None:
    calls = _calls(logs, draft)
    rhythm = Rhythm(calls.arrived, calls.started, calls.ended, draft.reading().zone)
    gave_up = ~calls.answered & ~np.isnan(calls.ended)
    agents = len(np.unique(calls.agents[~np.isnan(calls.agents)]))
    said = f"{len(calls.arrived):,}, {rhythm.period()}; {gave_up.mean():.0%} gave up"
    draft.report("calls", said)
    draft.report(
        "agents", f"{agents:,}, whose breaks, shifts and skills are learned" if agents else "not named"
    )
    classes = _classes(_class_words(logs, draft), draft)
    find_hours(rhythm, draft)
    find_longest(calls.ended - calls.arrived, "import.longest_call", draft)
    find_epoch(rhythm, 0.0, _USUAL_EPOCH, draft)
    draft.put("kpis", ["mean_wait_seconds", "abandon_ratio" if gave_up.any() else "service_level_ratio"])

    arrivals, why = arrival_submodel(rhythm, draft)
    handling = {"kind": "empirical" if calls.answered.sum() >= _CALLS_FOR_EMPIRICAL else "gamma"}
    shared = {"patience": "patience"} if gave_up.any() else {}
    for name in classes:
        own = f"{name}_" * (len(classes) > 1)
        uses = {"arrivals": f"{own}calls", "service": f"{own}handling", **shared}
        draft.put(("system", "classes", name), uses | ({"away": "away"} if agents else {}))
        draft.put(("submodels", f"{own}calls"), arrivals, why)
        draft.put(("submodels", f"{own}handling"), handling)
    if shared:
        draft.put("submodels.patience", {"kind": "exponential"}, "how long callers wait before they give up")
    if agents:
        draft.put("system.agents", "agents")
        draft.put("system.hidden_load", "unexplained")
        draft.put("system.groups", {"general": {"staffing": "staffing", "adherence": "adherence"}})
        for name, (kind, what) in _STAFF.items():
            draft.put(("submodels", name), {"kind": kind}, what)


def _calls(logs: Logs, draft: Draft) -> Calls:
    """Import the logs as the calls of one class."""
    blueprint = draft.blueprint(
        kpis=["mean_wait_seconds"],
        system={"classes": {_ONLY_CLASS: {"arrivals": "calls", "service": "handling"}}, "agents": "agents"},
        submodels={"calls": {"kind": "poisson"}, "handling": {"kind": "gamma"}, "agents": {"kind": "agents"}},
    )
    importer = Importer(blueprint)
    timeline = importer.format.timeline(logs.records(importer))
    assert isinstance(timeline, CallTimeline)
    return timeline.calls


def _class_words(logs: Logs, draft: Draft) -> Counter[str]:
    if log_format := draft.get("import.format"):
        return logs.words("class", partial(named.as_calls, name=log_format, only=draft.chosen_rows()))
    column = draft.get("import.columns.class")
    return logs.words(str(column)) if column else Counter()


def _classes(words: Counter[str], draft: Draft) -> list[str]:
    """Give each common word a class, and pool the rest."""
    enough = max(_OWN_SHARE * words.total(), _OWN_CALLS)
    common = [word for word, count in words.items() if count >= enough]
    rest = words.total() - sum(words[word] for word in common)
    if len(common) + (rest >= _OWN_CALLS) < 2:
        if words:
            draft.guess(("import", "classes", "*"), _ONLY_CLASS, "too few calls of a second kind for a class")
        draft.report("classes", "one" + f", for all {len(words):,} kinds of call" * (len(words) > 1))
        return [_ONLY_CLASS]
    names: dict[str, str] = {}
    for word in common:
        names[word] = unused_name(word, [*names.values(), _POOL], "queue")
        if not find_name(word, [names[word]]):
            draft.put(("import", "classes", word), names[word])
    said = [f"{name} {words[word] / words.total():.0%}" for word, name in names.items()]
    # A class with next to no calls would keep the twin waiting for its first observations.
    pool = _POOL if rest >= _OWN_CALLS else names[common[-1]]
    draft.guess(
        ("import", "classes", "*"), pool, f"kinds with under {_OWN_SHARE:.0%} of the calls are pooled"
    )
    if rest:
        how = "pooled as" if pool == _POOL else "counted with"
        said.append(
            f"{counted(len(words) - len(common), 'rare kind')} {how} {pool} {rest / words.total():.0%}"
        )
    draft.report("classes", ", ".join(said))
    return list(dict.fromkeys([*names.values(), pool]))
