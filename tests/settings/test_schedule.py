from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from twin.settings.calendar import Exclusion
from twin.settings.schedule import Schedule

BERLIN = ZoneInfo("Europe/Berlin")


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=BERLIN).timestamp()


def firings(line, start, count):
    schedule, time, found = Schedule.parse(line), at(start), []
    for _ in range(count):
        time = schedule.next_after(time, BERLIN)
        found.append(datetime.fromtimestamp(time, BERLIN).strftime("%a %d %H:%M"))
    return found


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("0 3 * * 0", ["Sun 08 03:00", "Sun 15 03:00"]),
        ("0 3 * * 7", ["Sun 08 03:00", "Sun 15 03:00"]),
        ("0 3 * * 1-5", ["Thu 05 03:00", "Fri 06 03:00", "Mon 09 03:00"]),
        ("0 3 * * FRI-MON", ["Fri 06 03:00", "Sat 07 03:00", "Sun 08 03:00", "Mon 09 03:00", "Fri 13 03:00"]),
        ("0 3 10 * sat", ["Sat 07 03:00", "Tue 10 03:00", "Sat 14 03:00"]),
        ("*/20 * * * *", ["Wed 04 12:20", "Wed 04 12:40"]),
        ("0 */24 * * *", ["Thu 05 00:00", "Fri 06 00:00"]),
        ("*/60 8-9/6,13 * * *", ["Wed 04 13:00", "Thu 05 08:00", "Thu 05 13:00"]),
        ("0 3 1 jan-dec/3 *", ["Wed 01 03:00", "Wed 01 03:00", "Thu 01 03:00", "Fri 01 03:00"]),
        ("@daily", ["Thu 05 00:00", "Fri 06 00:00"]),
    ],
)
def test_a_schedule_means_what_it_means_to_cron(line, expected):
    assert firings(line, "2026-03-04T12:00", len(expected)) == expected


def test_a_nightly_job_fires_once_on_the_nights_when_the_clocks_change():
    assert firings("30 2 * * *", "2026-10-24T12:00", 2) == ["Sun 25 02:30", "Mon 26 02:30"]
    assert firings("30 2 * * *", "2026-03-28T12:00", 2) == ["Sun 29 03:30", "Mon 30 02:30"]


def test_never_never_fires():
    assert Schedule.parse("Never").next_after(0, BERLIN) is None


@pytest.mark.parametrize(
    "line", ["daily", "0 3 * *", "0 25 * * *", "0 3 * * 8", "0 3 30 2 *", "*/0 * * * *", "0 5-25/2 * * *"]
)
def test_a_wrong_schedule_is_refused_with_a_mend(line):
    with pytest.raises(ValueError, match="never"):
        Schedule.parse(line)


@pytest.mark.parametrize(
    ("given", "first", "end"),
    [
        ("2026-12-25", "2026-12-25T00:00", "2026-12-26T00:00"),
        (date(2026, 12, 25), "2026-12-25T00:00", "2026-12-26T00:00"),
        ({"from": "2026-12-24", "to": "2026-12-26"}, "2026-12-24T00:00", "2026-12-27T00:00"),
        ({"from": "2026-12-24T21:00Z", "to": "2026-12-25T02:00"}, "2026-12-24T22:00", "2026-12-25T02:00"),
        ({"cron": "0 23 * * sun", "lasting": "2h"}, "2026-12-27T23:00", "2026-12-28T01:00"),
    ],
)
def test_an_exclusion_covers_the_epochs_that_it_overlaps_and_no_others(given, first, end):
    starts = [at(first) - 1800, at(first) - 1799, at(end) - 1, at(end)]
    exclusion = Exclusion.parse(given)
    assert [exclusion.overlaps(each, each + 1800, BERLIN) for each in starts] == [False, True, True, False]


@pytest.mark.parametrize(
    "given", ["Christmas", {"from": "2026-12-25"}, {"from": "2026-12-25", "to": "2026-12-20"}]
)
def test_a_wrong_exclusion_is_refused_with_the_forms_that_are_right(given):
    with pytest.raises(ValueError, match="write a day"):
        Exclusion.parse(given)
