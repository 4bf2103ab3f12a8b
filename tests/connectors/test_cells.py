from datetime import UTC, datetime

import pytest

from connectors.cells import AmbiguousError, infer_decimal_mark, parse_number, parse_seconds
from connectors.times import infer_date_order, parse_time


@pytest.mark.parametrize(
    "text",
    ["1234.5", "1234,5", "+1234.50", "1,234.5", "1.234,5", "1 234,5", "1\xa0234,5", "1'234.5", "1.2345E3"],
)
def test_spellings_of_a_number(text):
    assert parse_number(text) == 1234.5


@pytest.mark.parametrize("text", ["12 34", "1.2.3", "1_000", "0x10", "12%", "1e999", "9" * 200])
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match=r"not a number|too"):
        parse_number(text, ".")


def test_three_digits_after_a_mark_need_the_mark_to_be_known():
    assert (parse_number("1,234", ","), parse_number("1,234", ".")) == (1.234, 1234)
    with pytest.raises(AmbiguousError):
        parse_number("1,234")


@pytest.mark.parametrize(
    ("cells", "semicolons", "mark"),
    [
        (["1,234", "12,5"], False, ","),
        (["1,234", "12.5"], False, "."),
        (["1.234", "1.234.567"], False, ","),
        (["1.234", "12.345", "n/a"], True, "."),
        (["1,234", "12,345"], True, ","),
        (["1,234", "12,345"], False, None),
        (["1.234", "950", "870"], False, None),
        (["1.234", "1.100", "870"], True, None),
        (["1,234", "12,5", "12.5"], False, None),
    ],
)
def test_a_column_shows_its_decimal_mark_or_leaves_it_open(cells, semicolons, mark):
    assert infer_decimal_mark(cells, semicolons=semicolons) == mark


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("212", 212),
        ("0:03:32", 212),
        ("00:03:32,5", 212.5),
        ("3:32.5", 212.5),
        ("26:00:00", 93_600),
        ("1 day, 2:00:00", 93_600),
        ("0 days 00:03:32", 212),
        ("3m 32s", 212),
        ("PT1H3M32S", 3812),
    ],
)
def test_spellings_of_a_duration(text, seconds):
    assert parse_seconds(text) == seconds


def test_two_parts_are_minutes_or_hours_as_told():
    assert [parse_seconds("3:32", short_durations=each) for each in ("m:ss", "h:mm")] == [212, 12_720]
    with pytest.raises(AmbiguousError):
        parse_seconds("3:32")


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-25 14:05:09",
        "2024-3-25 14:05:09",
        "2024/03/25 14:05:09",
        "25.03.2024 14:05:09",
        "25.03.2024, 14.05.09",
        "25/03/2024 14:05:09",
        "3/25/2024 2:05:09 PM",
        "25-Mar-2024 14:05:09",
        "25-Mar-24 14:05:09",
        "March 25th, 2024 at 2:05:09 p.m.",
        "Mon Mar 25 14:05:09 2024",
        "20240325140509",
        "20240325 14:05:09",
    ],
)
def test_spellings_of_a_time(text):
    assert parse_time(text) == datetime(2024, 3, 25, 14, 5, 9)


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("3/25/2024 12:05 AM", datetime(2024, 3, 25, 0, 5)),
        ("3/25/2024 12:05 PM", datetime(2024, 3, 25, 12, 5)),
        ("2024-03-24 24:00:00", datetime(2024, 3, 25)),
        ("20240325", datetime(2024, 3, 25)),
        ("25/Mar/2024:14:05:09 +0100", datetime(2024, 3, 25, 13, 5, 9, tzinfo=UTC)),
    ],
)
def test_noon_midnight_and_offsets(text, moment):
    assert parse_time(text) == moment


@pytest.mark.parametrize(
    "text", ["2024-02-30 10:00", "25/03/2024 25:00", "1.70954E+09", "1899-12-30", "soon"]
)
def test_what_is_not_a_time(text):
    with pytest.raises(ValueError, match=r"not a time|lost digits|not between"):
        parse_time(text)


@pytest.mark.parametrize(
    ("dates", "order"),
    [
        (["03/04/2024", "13/04/2024"], "dmy"),
        (["03/04/2024", "03/13/2024"], "mdy"),
        (["03/04/2024", "04/04/2024"], None),
        (["03.04.2024"], "dmy"),
        (["13/04/24", "14/04/24"], "dmy"),
        (["24/04/13", "24/04/14"], None),
    ],
)
def test_a_column_shows_its_date_order_or_leaves_it_open(dates, order):
    assert infer_date_order(f"{date} 09:30" for date in dates) == order


def test_dates_in_two_orders_are_refused():
    with pytest.raises(AmbiguousError, match="different orders"):
        infer_date_order(["13/04/2024", "04/13/2024"])
