import threading

from numba import njit
from numba.extending import overload

from tests.servers import eventually
from twin.numerics.compile_progress import compile_progress


def test_compiling_is_reported_in_one_line(monkeypatch):
    monkeypatch.setattr("twin.numerics.compile_progress._REPORT_SECONDS", 0.01)
    said, before = [], set(threading.enumerate())

    def part():
        pass

    @overload(part)
    def compiled_once_reported():
        eventually(lambda: said)
        eventually(
            lambda: not any(each.name == "compile progress" for each in set(threading.enumerate()) - before)
        )
        return lambda: 1

    @njit
    def slow_kernel():
        return part()

    with compile_progress(said.append):
        assert slow_kernel() == 1
    assert len(said) == 1 and said[0].startswith("Compiling ")
