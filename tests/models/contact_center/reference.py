"""A contact centre written to be plainly right: lists, linear searches, and an event for giving up."""

import math
from types import SimpleNamespace

HORIZON = 1800.0


def replicate(centre, state, rng):
    """The KPIs of one epoch.

    `centre` has `gaps` and `skills`; `draw(kind, arrived, rng)` for patience, service and wrap-up;
    `stretch(contact, group, wait)`; and the rules `to_group(kind, able, idle)` and
    `to_contact(group, able, now)`.
    """

    def contact(kind, arrived, outlasted=0, spent=-1.0):
        while (times := centre.draw(kind, arrived, rng))[outlasted] <= spent:
            pass
        return SimpleNamespace(
            kind=kind, arrived=arrived, gone=arrived + times[0], service=times[1], wrap_up=times[2]
        )

    def idle(group):
        return state["agents"][group] - sum(group == each for _, each in busy)

    def leave(who, group=None):
        waiting.remove(who)
        left.append((who.kind, now - who.arrived, group is None))
        if group:
            busy.append(
                (now + who.service * centre.stretch(who, group, now - who.arrived) + who.wrap_up, group)
            )

    def take_contacts(group):
        while idle(group) > 0 and (able := [each for each in waiting if each.kind in centre.skills[group]]):
            leave(centre.to_contact(group, able, now), group)

    now, queued, left, busy = 0.0, 0.0, [], []
    waiting = [contact(each["class"], -each["waited"], 0, each["waited"]) for each in state["waiting"]]
    for each in state["in_service"]:
        factor = centre.stretch(SimpleNamespace(kind=each["class"]), each["group"], 0.0)
        who = contact(each["class"], 0.0, 1, each["elapsed"] / factor)
        busy.append((who.service * factor - each["elapsed"] + who.wrap_up, each["group"]))
    for each in state.get("wrapping_up", []):
        busy.append(
            (contact(each["class"], 0.0, 2, each["elapsed"]).wrap_up - each["elapsed"], each["group"])
        )
    arrivals = {kind: rng.expovariate(1 / gap) for kind, gap in centre.gaps.items()}
    while True:
        finish, quitter = (
            min(busy, default=(math.inf, "")),
            min(waiting, key=lambda each: each.gone, default=None),
        )
        kind = min(arrivals, key=arrivals.get)
        time = min(finish[0], arrivals[kind], quitter.gone if quitter else math.inf, HORIZON)
        queued, now = queued + len(waiting) * (time - now), time
        if now == HORIZON:
            break
        if now == finish[0]:
            busy.remove(finish)
            take_contacts(finish[1])
        elif now == arrivals[kind]:
            arrivals[kind] += rng.expovariate(1 / centre.gaps[kind])
            waiting.append(contact(kind, now))
            if able := [
                group for group, skills in centre.skills.items() if kind in skills and idle(group) > 0
            ]:
                leave(waiting[-1], centre.to_group(kind, able, idle))
        else:
            leave(quitter)

    def mean(values):
        return sum(values) / len(values) if values else math.nan

    return {
        "mean_queue_length": queued / HORIZON,
        "abandon_ratio": mean([gave_up for _, _, gave_up in left]),
        "service_level_ratio": mean([not gave_up and wait <= 20 for _, wait, gave_up in left]),
        "mean_wait_seconds": mean([wait for _, wait, _ in left]),
        **{
            f"{name}.mean_wait_seconds": mean([wait for kind, wait, _ in left if kind == name])
            for name in centre.gaps
        },
    }
