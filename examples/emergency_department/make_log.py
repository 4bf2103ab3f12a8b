"""Write visits.csv, two weeks of a made-up emergency department, to the current folder.

It never closes. Patients are triaged, see a doctor, and may then have an X-ray or stay for observation. The
log has a row for each step, and says nothing of how many rooms or doctors there are.
"""

import heapq
import math
import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple


class Step(NamedTuple):
    """A step's rooms, its mean minutes, and the chance of each step after it."""

    rooms: int
    minutes: float
    onward: dict[str, float]


FIRST_DAY, DAYS, HOME = datetime(2025, 9, 1), 14, "Home"
STEPS = {
    "Triage": Step(1, 6, {"Doctor": 1}),
    "Doctor": Step(3, 30, {"X-ray": 0.25, "Observation": 0.2, HOME: 0.55}),
    "X-ray": Step(1, 15, {HOME: 1}),
    "Observation": Step(100, 300, {HOME: 1}),
}
PATIENTS_AN_HOUR, SWING, BUSIEST_HOUR = 4.0, 0.5, 14


def arrivals(rng: random.Random) -> Iterator[int]:
    second, peak = 0.0, PATIENTS_AN_HOUR * (1 + SWING)
    while (second := second + rng.expovariate(peak / 3600)) < DAYS * 86_400:
        rate = PATIENTS_AN_HOUR * (1 + SWING * math.cos((second / 3600 - BUSIEST_HOUR) * math.pi / 12))
        if rng.random() < rate / peak:
            yield int(second)


def rows(rng: random.Random) -> Iterator[str]:
    free_at = {name: [0] * step.rooms for name, step in STEPS.items()}
    due = [(second, visit, "Triage") for visit, second in enumerate(arrivals(rng), 1)]
    while due:
        queued, visit, name = heapq.heappop(due)
        step, began = STEPS[name], max(queued, free_at[name][0])
        ended = began + 1 + round(rng.gammavariate(3, step.minutes * 60 / 3))
        heapq.heapreplace(free_at[name], ended)
        (sent_to,) = rng.choices(list(step.onward), list(step.onward.values()))
        if sent_to != HOME:
            heapq.heappush(due, (ended, visit, sent_to))
        times = (str(FIRST_DAY + timedelta(seconds=each)) for each in (queued, began, ended))
        yield ",".join([f"V{visit:04}", name, *times, sent_to])


def main() -> None:
    lines = ["Visit,Step,Queued,Began,Ended,Sent to", *rows(random.Random(1))]
    Path("visits.csv").write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    main()
