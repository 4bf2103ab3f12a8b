from math import inf, nan

from connectors.prometheus import Exporter, Family, Histogram, Rendered
from tests.servers import Scrape

GAUGE = Family("depth", "How deep.", ("place",))


def scrape(*samples):
    return Scrape(Exporter(lambda: samples).scrape().decode())


def test_what_is_undefined_has_no_series():
    values = {"none": None, "nan": nan, "inf": inf, "zero": 0, "flag": True, "third": 1 / 3}
    scraped = scrape(*((GAUGE, (place,), value) for place, value in values.items()))
    assert [scraped("depth", place=place) for place in values] == [None, None, None, 0, 1, 1 / 3]


def test_a_label_comes_back_as_it_was():
    label = 'a "b" \\ \n é'
    assert scrape((GAUGE, (label,), 2))("depth", place=label) == 2


def test_counters_and_histograms():
    waits = Histogram.empty([1, 10]).plus(1).plus(5).plus(50)
    scraped = scrape(
        (Family("calls_total", "", (), "counter"), (), 3), (Family("wait", "", (), "histogram"), (), waits)
    )
    assert "# TYPE calls_total counter" in scraped.text and scraped("calls_total") == 3
    assert [scraped("wait_bucket", le=bound) for bound in ("1.0", "10.0", "+Inf")] == [1, 2, 3]
    assert (scraped("wait_count"), scraped("wait_sum")) == (3, 56)


def test_rendered_samples_join_the_others_under_one_heading():
    kept = Rendered([(GAUGE, ("kept",), 1)])
    for value in (2, 3):
        scraped = scrape(kept, (GAUGE, ("fresh",), value))
        assert [scraped("depth", place=place) for place in ("kept", "fresh")] == [1, value]
        assert scraped.text.count("# TYPE depth gauge") == 1
