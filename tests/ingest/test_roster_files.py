"""Rosters and logs of agents' states: how they are read, and read again."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.ingest.saving import SAVINGS
from tests.ingest.support import SECOND_CLASS, blueprint, unix, written
from twin.core.errors import InputError
from twin.ingest.agent_states import states_of
from twin.ingest.roster import check_roster, roster_of
from twin.reading.values import name_number

SHIFT = "2024-03-04 08:00,2024-03-04 16:00"


def twin_with(tmp_path, content, more=""):
    written(tmp_path / "roster.csv", content)
    return blueprint(f'roster = "roster.csv"\n{more}', tmp_path)


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_roster_reads_the_same_however_it_is_saved(tmp_path, saving):
    rows = [
        ["agent", "start", "end"],
        ["Zoë", "2024-03-14 12:00:00", "2024-03-14 20:00:00"],
        ["17", "2024-03-14 08:00:00", "2024-03-14 16:00:00"],
    ]
    roster = roster_of(twin_with(tmp_path, SAVINGS[saving](rows)))
    assert roster.starts.tolist() == [unix("2024-03-14T07:00Z"), unix("2024-03-14T11:00Z")]
    assert (roster.ends - roster.starts).tolist() == [8 * 3600] * 2
    assert (roster.agents.tolist(), roster.counts.tolist()) == ([17, name_number("zoë")], [1, 1])


@pytest.mark.parametrize(
    ("row", "hours"),
    [
        ("2024-03-04,08:00,16:00", 8),
        ("2024-03-04,22:00,06:00", 8),
        ("2024-03-04,19:00,07:00", 12),
        ("2024-03-04,06:00,00:00", 18),
        ("2024-03-04,00:00,24:00", 24),
        ("2024-03-30,22:00,06:00", 7),
        ("2024-10-26,22:00,06:00", 9),
    ],
)
def test_times_of_day_run_past_midnight_and_through_a_change_of_the_clocks(tmp_path, row, hours):
    roster = roster_of(twin_with(tmp_path, f"agent,date,start,end\nann,{row}"))
    assert (roster.ends - roster.starts).tolist() == [hours * 3600]


def test_groups_may_have_the_logs_names_and_then_add_up(tmp_path):
    text = f"group,start,end,agents\nRed,{SHIFT},2\nBlue,{SHIFT},3\nExperts,{SHIFT},1\nSales,{SHIFT},9"
    words = 'import.groups = { Red = "general", Blue = "general", Sales = "" }'
    roster = roster_of(twin_with(tmp_path, text, SECOND_CLASS + words))
    assert roster.at(unix("2024-03-04T12:00Z")) == {0: 5, 1: 1}
    assert np.isnan(roster.agents).all()


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "there are no rows"),
        ("agent,start,end", "there are no rows"),
        (f"name,start,end\nann,{SHIFT}", "no column 'agent'.*agent,start,end or group,start,end,agents"),
        (f"agent,start,end\nann,{SHIFT}\nbob,2024-03-04 08:00,", "line 3: column 'end'.*give one"),
        ("agent,start,end\nann,soon,2024-03-04 08:00", "line 2: column 'start': 'soon' is not a time"),
        ("agent,start,end\nann,08:00,16:00", "line 2: .* has no date; add it, there or in a column 'date'"),
        ("agent,start,end\nann,2024-03-04 08:00,2024-03-04 08:00", "line 2: .* not after the start"),
        ("agent,date,start,end\nann,2024-03-04,17:00,09:00", "line 2: .* not after the start"),
        (f"agent,start,end\n,{SHIFT}", "line 2: has no agent"),
        (f"group,start,end,agents\ngenral,{SHIFT},2", "line 2: .*did you mean 'general'"),
        (f"group,start,end,agents\ngeneral,{SHIFT},2.5", "line 2: .* is not a count"),
        (f"group,start,end,agents\ngeneral,{SHIFT},", "line 2: has no number of agents"),
        (f"start,end,agents\n{SHIFT},2\n{SHIFT},3", "line 3: overlaps line 2, which is for the same group"),
        (
            f"agent,start,end\nAnn,2024-03-04 15:00,2024-03-04 18:00\nbob,{SHIFT}\nann,{SHIFT}",
            "line 2: overlaps line 4, which is for the same agent; end one",
        ),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, says):
    with pytest.raises(InputError, match=f"(?s)roster.csv: .*{says}"):
        roster_of(twin_with(tmp_path, text))


def test_several_groups_need_a_column(tmp_path):
    with pytest.raises(InputError, match="no column 'group'"):
        roster_of(twin_with(tmp_path, f"agent,start,end\nann,{SHIFT}", SECOND_CLASS))


def test_a_file_is_read_again_only_when_it_changes(tmp_path):
    twin, path = twin_with(tmp_path, f"start,end,agents\n{SHIFT},2"), tmp_path / "roster.csv"
    with ThreadPoolExecutor(4) as pool:
        assert len({id(each) for each in list(pool.map(roster_of, [twin] * 20))}) == 1
    before = path.stat()
    written(path, f"start,end,agents\n{SHIFT},3")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert roster_of(twin).counts.tolist() == [3]
    written(tmp_path / "new", f"start,end,agents\n{SHIFT},4").replace(path)
    assert roster_of(twin).counts.tolist() == [4]


def test_the_last_good_version_outlasts_a_bad_one_with_one_warning_each(tmp_path, caplog):
    text, path = f"start,end,agents\n{SHIFT},2", tmp_path / "roster.csv"
    good = roster_of(twin := twin_with(tmp_path, text))
    for warnings, spoil in enumerate((lambda: written(path, "start,e"), path.unlink), 1):
        spoil()
        assert roster_of(twin) is good and roster_of(twin) is good
        with pytest.raises(InputError):
            check_roster(twin)
        assert len(caplog.records) == warnings
    written(path, text)
    assert check_roster(twin).counts.tolist() == [2]


def test_states_are_the_spans_in_which_an_agent_could_take_no_call(tmp_path):
    rows = [
        "2,09:10,,Break",
        "1,09:00,09:01,Wrap-up",
        "1,09:01,09:02,Available",
        "1,09:02,09:05,On Call",
        "1,09:05,,Not Ready",
        "1,09:07,,logged_out",
    ]
    text = "\n".join(["date,agent,start,end,state", *(f"2024-03-04,{row}" for row in rows)])
    written(tmp_path / "states.csv", text)
    states = states_of(blueprint('import.staffing.states = "states.csv"', tmp_path))
    minutes = (np.array([states.starts, states.ends]).T - unix("2024-03-04T08:00Z")) / 60
    assert (states.agents.tolist(), minutes.tolist()) == ([1, 1, 2], [[0, 1], [5, 7], [10, np.inf]])
    assert states_of(blueprint()) is None and roster_of(blueprint()) is None
