"""A complete log: its nights and long stays, its length, and the figures and warnings at its end."""

import numpy as np
import pytest

from tests.ingest.logs.exports import plain, queue_log, rings
from tests.ingest.logs.logs import whole
from tests.ingest.logs.test_cases import CASES
from tests.ingest.logs.test_follower import Following
from tests.ingest.saving import clean
from tests.ingest.support import TWIN, blueprint, unix, written
from twin.ingest.settings_file import load_settings

MIDNIGHT, DAY = int(unix("2024-03-03T23:00Z")), 86_400


def visits(days, a_day, hours):
    """Random arrivals at all hours, who wait a little and stay for so many hours on average."""
    rng = np.random.default_rng(1)
    arrived = MIDNIGHT + np.sort(rng.integers(0, days * DAY, round(days * a_day)))
    started = arrived + rng.integers(0, 60, len(arrived))
    ended = started + 1 + rng.exponential(hours * 3600, len(arrived)).astype(int)
    return [
        (*times, "regular", f"agent {n % 40}")
        for n, times in enumerate(np.c_[arrived, started, ended].tolist())
    ]


@pytest.fixture
def read(tmp_path):
    def read(text, more="", **options):
        twin = TWIN.replace('kpis = ["', 'kpis = ["mean_work_in_progress", "') + more
        twin = load_settings(written(tmp_path / "config.toml", twin)).one(None)
        return whole(twin, written(tmp_path / "log", text), **options)

    return read


def assert_all_hours_count(snapshots, calls):
    ends = np.array([unix(each["time"]) for each in snapshots])
    assert (np.diff(ends) == 1800).all()
    present = sum(max(min(call[2], ends[-1]) - call[0], 0) for call in calls) / (len(ends) * 1800)
    assert np.mean([each["kpis"]["mean_work_in_progress"] for each in snapshots]) == pytest.approx(present)
    seen = sorted(value for each in snapshots for value in each["observations"].get("handling", []))
    assert seen == sorted(call[2] - call[1] for call in calls if call[2] < ends[-1])


def test_a_ward_keeps_its_nights_and_its_long_stays(read):
    calls = visits(6, 30, 5)
    snapshots, said = read(plain(calls))
    assert_all_hours_count(snapshots, calls)
    long = sum(call[2] - call[0] > 6 * 3600 for call in calls)
    assert long > 30 and f"{long} calls lasted over 6 h, and counted in full" in said


def test_a_longest_call_that_is_set_drops_even_those_that_end(read):
    snapshots, said = read(plain(visits(2, 30, 5)), 'import.longest_call = "6h"')
    assert max(value for each in snapshots for value in each["observations"].get("handling", [])) <= 6 * 3600
    assert "counted only until then" in said


def test_an_open_stay_may_be_as_long_as_those_before_it(read):
    rows = [[MIDNIGHT + 60, MIDNIGHT + 60, MIDNIGHT + 10 * 3600], [MIDNIGHT + 11 * 3600] * 2]
    snapshots, _ = read(clean([["arrived", "started", "ended"], *rows, [MIDNIGHT + 23 * 3600] * 3]))
    assert [len(each["state"]["in_service"]) for each in snapshots[22:]] == [1] * 19 + [0] * 5


def test_a_place_that_is_empty_at_night_has_to_say_that_it_is_open(read):
    calls = visits(8, 24, 0.05)
    snapshots, said = read(plain(calls))
    assert len(snapshots) < 8 * 48 - 8 and "set twins.support.import.always_open = true" in said
    snapshots, said = read(plain(calls), "import.always_open = true")
    assert_all_hours_count(snapshots, calls)
    assert "always_open" not in said


@pytest.mark.parametrize(("a_day", "snapshots_that_day"), [(3, 48), (60, 0)])
def test_a_day_with_no_rows_is_quiet_only_where_that_is_likely(read, a_day, snapshots_that_day):
    calls = [call for call in visits(6, a_day, 0.05) if (call[0] - MIDNIGHT) // DAY != 3]
    snapshots, _ = read(plain(calls), "import.always_open = true")
    assert sum((unix(each["time"]) - 1 - MIDNIGHT) // DAY == 3 for each in snapshots) == snapshots_that_day


@pytest.mark.parametrize("more", ["", "import.always_open = true"])
def test_following_keeps_the_same_nights(tmp_path, more):
    text = queue_log([(*call[:2], min(call[2], call[0] + 5 * 3600), *call[3:]) for call in visits(3, 20, 5)])
    log = Following(tmp_path / "live", more)
    for line in text.encode().splitlines(keepends=True):
        log.append(line)
    log.close()
    expected, _ = whole(blueprint(more), log.path)
    assert len(expected) > 130 and log.snapshots[: len(expected)] == expected


@pytest.mark.parametrize("export", [rings, queue_log])
def test_stretches_and_files_make_no_difference(tmp_path, export):
    calls = [call for call in visits(12, 25, 2) if (call[0] - MIDNIGHT) // DAY not in (5, 6, 7)]
    calls[::4] = [(call[0], None, call[1] + 1, "regular", None) for call in calls[::4]]
    lines = export(calls).splitlines(keepends=True)
    head = lines[:1] if export is rings else []
    halves = (
        written(tmp_path / "1", "".join(lines[:400])),
        written(tmp_path / "2", "".join(head + lines[400:])),
    )
    at_once = whole(blueprint(), written(tmp_path / "all", "".join(lines)))
    assert whole(blueprint(), *halves[::-1], stretch=1) == at_once


def test_the_figures_of_a_case_worked_by_hand(read):
    calls = [(10, 20, 200, "q", "ann"), (15, None, 45, "q", None), (16, 36, 96, "q", "bob")]
    calls.append((DAY + 9, DAY + 9, DAY + 69, "q", "ann"))
    _, said = read(plain([(*(time and time + MIDNIGHT for time in call[:3]), *call[3:]) for call in calls]))
    assert said.splitlines()[-6:] == [
        "  calls: 4 on 2 days, 2 a day and at most 3",
        "  mean wait: 15 s",
        "  mean talk: 100 s",
        "  given up: 25.0% (1 call)",
        "  most waiting: 3, on 4 Mar 2024, 00:00",
        "  agents: 2, at most 2 in a day",
    ]


SOUND = [[MIDNIGHT + 200 * n, MIDNIGHT + 200 * n + 7, MIDNIGHT + 200 * n + 160, "ann"] for n in range(200)]
SOUND[3][1] = None


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        (SOUND, None),
        (
            [[row[0], row[1] or row[2], *row[2:]] for row in SOUND],
            "nobody gave up, yet 1 call had a talk of zero",
        ),
        ([[row[0], row[0] + 7, *row[2:]] for row in SOUND], "nobody gave up in 200 calls"),
        ([[*row[:3], f"line {n}"] for n, row in enumerate(SOUND)], "nearly every call has a new agent"),
        ([[row[0], row[1] and row[0], *row[2:]] for row in SOUND], "no answered call waited at all"),
        (
            SOUND + [[row[0], None, row[1] or row[2], "bob"] for row in SOUND],
            "each phone that rang has a row",
        ),
        (SOUND + SOUND, "by an agent who was still on another"),
        ([[row[0], None, *row[2:]] for row in SOUND], "most calls were given up"),
    ],
    ids=range(8),
)
def test_what_cannot_be_right_is_said(read, rows, warning):
    _, said = read(clean([["arrived", "started", "ended", "agent"], *rows]))
    warnings = [line for line in said.splitlines() if line.startswith("warning")]
    assert [warning in line for line in warnings] == ([True] if warning else [])


LINE = load_settings(CASES / "overlapping-operations/config.toml").one(None)


def test_the_figures_of_a_line():
    assert whole(LINE, CASES / "overlapping-operations/log.csv")[1].splitlines()[-4:] == [
        "  parts: 5, on one day",
        "  mean time from a part's first row to its last finish: 5 min 30 s",
        "  cut: 5 operations, mean length 120 s, most in process 1, 1 machine",
        "  weld: 5 operations, mean length 3 min 12 s, most in process 1, 1 machine",
    ]


def test_what_cannot_be_right_in_a_lines_log(tmp_path):
    header = ["Case ID", "Activity", "Resource", "Start Timestamp", "Complete Timestamp"]
    rows = [[n, "Cutting", f"job {n}", MIDNIGHT + 61 * n, MIDNIGHT + 61 * n] for n in range(1, 41)]
    _, said = whole(LINE, written(tmp_path / "log", clean([header, *rows])))
    for warning in ("no row is at weld", "at cut took no time", "a new machine", "no part is seen twice"):
        assert warning in said
