"""Work that is spread over threads comes back whole and in order."""

import threading

import numpy as np
import pytest

from twin.experiments.workers import Workers


@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize("size", [1, 3, 40, 1001])
def test_each_item_is_done_once_and_in_order(count, size):
    with Workers(count) as workers:
        assert workers.begin(np.arange, size)().tolist() == list(range(size))


def test_the_other_threads_work_before_the_caller_joins_them():
    reached_the_end = threading.Event()

    def part(first, last):
        if last == 10:
            reached_the_end.set()
        return np.arange(first, last)

    with Workers(2) as workers:
        finish = workers.begin(part, 10)
        assert reached_the_end.wait(60)
        assert finish().tolist() == list(range(10))


def test_another_threads_failure_reaches_the_caller():
    failed = threading.Event()

    def part(first, last):
        if first == 0:
            failed.set()
            raise ZeroDivisionError
        return np.arange(first, last)

    with Workers(2) as workers:
        finish = workers.begin(part, 10)
        assert failed.wait(60)
        with pytest.raises(ZeroDivisionError):
            finish()
