"""When the daemon takes the broker's backlog to be over."""

from twin.app.daemon.link import Link


class Session:
    def __init__(self):
        self.now, self.number = 1000.0, 0
        self.link = Link(lambda: (self.number, True), lambda: self.now)

    def batches(self, count, size, pause):
        """Returns whether it has caught up after them."""
        for _ in range(count):
            self.now += pause
            with self.link.receiving(size):
                self.now += 0.01
        return self.link.hearing().caught_up


def test_a_backlog_lasts_while_large_batches_come_and_ends_among_steady_live_messages():
    session = Session()
    assert not session.batches(500, 100, 0.02)
    assert not session.batches(10, 1, 0.05)
    assert session.batches(15, 1, 0.05)
    session.number += 1
    assert not session.batches(1, 100, 0)


def test_a_broker_that_kept_nothing_has_no_backlog():
    session = Session()
    session.link.begin_afresh()
    assert session.batches(1, 100, 0) and not session.link.hearing().resumed
