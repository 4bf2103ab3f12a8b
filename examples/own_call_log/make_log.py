"""Write the made-up log of a small help desk, with one queue and three agents, to the current folder.

calls.csv has 19 weekdays, 08:00 to 17:00. friday.csv has the rows that come next, with no header: those of
the following day until the afternoon, whose calls take 70% longer.
"""

import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

FIRST_DAY, FRIDAY = datetime(2025, 9, 1), datetime(2025, 9, 26)
CALLS_AN_HOUR = {8: 18, 9: 30, 10: 36, 11: 34, 12: 24, 13: 26, 14: 30, 15: 26, 16: 16}
AGENTS = ("201", "202", "203")
MEAN_TALK, MEAN_PATIENCE = 260, 420


def arrivals(rng: random.Random) -> Iterator[int]:
    for hour, rate in CALLS_AN_HOUR.items():
        second = 0.0
        while (second := second + rng.expovariate(rate / 3600)) < 3600:
            yield hour * 3600 + int(second)


def rows(day: datetime, mean_talk: float, rng: random.Random) -> Iterator[str]:
    def clock(second: int) -> str:
        return f"{day + timedelta(seconds=second):%H:%M:%S}"

    free_at = dict.fromkeys(AGENTS, 0)
    for arrived in arrivals(rng):
        line = rng.choices(["Billing", "Technical"], [2, 3])[0]
        agent = min(free_at, key=free_at.__getitem__)
        answered = max(arrived, free_at[agent])
        gives_up = arrived + round(rng.expovariate(1 / MEAN_PATIENCE))
        if gives_up < answered:
            rest = f",{clock(gives_up)},{line},,Abandoned"
        else:
            free_at[agent] = answered + 1 + round(rng.gammavariate(3, mean_talk / 3))
            rest = f"{clock(answered)},{clock(free_at[agent])},{line},{agent},Handled"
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
