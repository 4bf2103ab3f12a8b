"""A column of times is parsed at a few of its cells, and must come out as if each had been."""

from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.tables import Header, Table
from tests.ingest.support import seeded, unix
from twin.reading.sheets import Sheet
from twin.settings.input import InputSettings


def sheet_of(*columns, **given):
    header = Header(1, tuple("abc"[: len(columns)]), ",")
    table = Table(header, list(range(len(columns[0]))), list(columns))
    return Sheet("log", table, InputSettings.model_validate(given))


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y-%m-%dT%H:%M:%S,%f%z",
    "%Y-%m-%dT%H:%M:%S.%f0%z",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %I:%M:%S %p",
    "%d/%b/%Y:%H:%M:%S %z",
    "%a %b %d %H:%M:%S %Y",
    "%Y%m%d%H%M%S",
    "%d%m%Y %H:%M:%S",
]


# St John's changed its clocks a minute after midnight, and Lord Howe changes them by half an hour.
@pytest.mark.parametrize(
    ("zone", "change"),
    [("America/St_Johns", "2006-04-02T03:31Z"), ("Australia/Lord_Howe", "2024-10-05T15:30Z")],
)
@settings(seeded, max_examples=60)
@given(st.lists(st.tuples(st.integers(-7200_000, 7200_000), st.sampled_from(SPELLINGS)), min_size=1))
def test_any_mix_of_spellings_around_a_change_of_the_clocks(zone, change, cells):
    given = {"timezone": zone, "files": {"date_order": "dmy"}}
    local = InputSettings.model_validate(given).zone
    moments = [datetime.fromisoformat(change) + timedelta(milliseconds=each) for each, _ in cells]
    pairs = list(zip(moments, (form for _, form in cells), strict=True))
    sheet = sheet_of([each.astimezone(local).strftime(form) for each, form in pairs], **given)
    truth = [(each if "%f" in form else each.replace(microsecond=0)).timestamp() for each, form in pairs]
    assert sheet.readings(sheet.moments(0)).first.tolist() == pytest.approx(truth, abs=1e-6, rel=0)


def test_unix_times():
    sheet = sheet_of(["1774429261", "1774429261987", "1774429261.25", "999999999", "noon", ""])
    assert sheet.readings(sheet.moments(0)).first[:4].tolist() == [
        1774429261,
        1774429261.987,
        1774429261.25,
        999999999,
    ]
    assert sheet.good.tolist() == [True] * 4 + [False, True]


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (["990501", "990502.0"], "1999-05-01"),
        (["260311", "260312"], "2026-03-11"),
        (["032526", "123126"], "2026-03-25"),
        (["25032026"], "2026-03-25"),
    ],
)
def test_dates_of_digits_alone(dates, first):
    sheet = sheet_of(dates, ["9:01:02"] * len(dates))
    time = sheet.readings(sheet.moments(1, 0)).first[0]
    assert datetime.fromtimestamp(time, UTC) == datetime.fromtimestamp(unix(f"{first}T09:01:02Z"), UTC)
