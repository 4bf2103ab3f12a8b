"""Write the made-up log of a small help desk to stdout: python make_log.py > calls.csv

Four weeks of weekdays, 08:00 to 17:00, with one queue. On the last day, calls take 70% longer.
"""

import random
from collections.abc import Iterator
from datetime import datetime, timedelta

FIRST_DAY, DAYS = datetime(2025, 9, 1), 26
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
    print("Date,Queued,Answered,Hung up,Line,Extension,Result")
    for number in range(DAYS):
        day = FIRST_DAY + timedelta(days=number)
        if day.weekday() < 5:
            print(*rows(day, MEAN_TALK * (1.7 if number == DAYS - 1 else 1), rng), sep="\n")


if __name__ == "__main__":
    main()
