from numba import njit
from numba.extending import overload

from tests.servers import eventually
from twin.numerics.compile_progress import compile_progress


def test_progress_is_reported_while_a_kernel_compiles(monkeypatch):
    monkeypatch.setattr("twin.numerics.compile_progress._REPORT_SECONDS", 0.01)
    said = []

    def part():
        pass

    @overload(part)
    def compiled_once_reported():
        eventually(lambda: said)
        return lambda: 1

    @njit
    def slow_kernel():
        return part()

    with compile_progress(said.append):
        assert slow_kernel() == 1
    assert said[0].startswith("compiling ") and "slow_kernel" in said[0]
