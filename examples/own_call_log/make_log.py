"""Write the made-up log of a small help desk, with one queue and five agents, to the current folder.

The agents work shifts, differ in speed, and take wrap-up and breaks. The log shows none of that, only calls.
calls.csv has 19 weekdays, 08:00 to 17:00. friday.csv has the rows that come next, with no header: those of
the following day until the afternoon, whose calls take 70% longer.
"""

import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple


class Agent(NamedTuple):
    """The hours at which an agent's shift starts and ends, and their factor on the length of a call."""

    start: int
    end: int
    factor: float


FIRST_DAY, FRIDAY = datetime(2025, 9, 1), datetime(2025, 9, 26)
CALLS_AN_HOUR = {8: 18, 9: 30, 10: 36, 11: 34, 12: 24, 13: 26, 14: 30, 15: 26, 16: 16}
CLOSES = 17
AGENTS = {
    "201": Agent(8, 16, 0.8),
    "202": Agent(8, 12, 1.1),
    "203": Agent(9, CLOSES, 1.0),
    "204": Agent(9, 15, 1.25),
    "205": Agent(13, CLOSES, 0.9),
}
MEAN_TALK, MEAN_PATIENCE = 260, 420
MEAN_WRAP_UP, BREAK_CHANCE, BREAK_SECONDS = 20, 0.07, (300, 900)


def arrivals(rng: random.Random) -> Iterator[int]:
    for hour, rate in CALLS_AN_HOUR.items():
        second = 0.0
        while (second := second + rng.expovariate(rate / 3600)) < 3600:
            yield hour * 3600 + int(second)


def time_away(rng: random.Random) -> int:
    a_break = rng.uniform(*BREAK_SECONDS) if rng.random() < BREAK_CHANCE else 0
    return round(rng.gammavariate(2, MEAN_WRAP_UP / 2) + a_break)


def rows(day: datetime, mean_talk: float, rng: random.Random) -> Iterator[str]:
    def clock(second: int) -> str:
        return f"{day + timedelta(seconds=second):%H:%M:%S}"

    free_at = {extension: agent.start * 3600 + rng.randrange(300) for extension, agent in AGENTS.items()}
    for arrived in arrivals(rng):
        line = rng.choices(["Billing", "Technical"], [2, 3])[0]
        # Whoever has the last shift stays until the queue is empty.
        on_duty = [
            extension
            for extension, agent in AGENTS.items()
            if agent.end == CLOSES or max(arrived, free_at[extension]) < agent.end * 3600
        ]
        extension = min(on_duty, key=free_at.__getitem__)
        answered = max(arrived, free_at[extension])
        gives_up = arrived + round(rng.expovariate(1 / MEAN_PATIENCE))
        if gives_up < answered:
            rest = f",{clock(gives_up)},{line},,Abandoned"
        else:
            ended = answered + 1 + round(AGENTS[extension].factor * rng.gammavariate(3, mean_talk / 3))
            free_at[extension] = ended + time_away(rng)
            rest = f"{clock(answered)},{clock(ended)},{line},{extension},Handled"
        yield f"{day:%Y-%m-%d},{clock(arrived)},{rest}"


def main() -> None:
    rng = random.Random(1)
    history = ["Date,Queued,Answered,Hung up,Line,Extension,Result"]
    for number in range((FRIDAY - FIRST_DAY).days):
        day = FIRST_DAY + timedelta(days=number)
        if day.weekday() < 5:
            history += rows(day, MEAN_TALK, rng)
    friday = [row for row in rows(FRIDAY, 1.7 * MEAN_TALK, rng) if row < f"{FRIDAY:%Y-%m-%d},15:10"]
    for name, lines in (("calls.csv", history), ("friday.csv", friday)):
        Path(name).write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    main()
