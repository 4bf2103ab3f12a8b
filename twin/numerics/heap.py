"""A binary heap of event times, each with a whole-number tag, for the kernels."""

from twin.core.arrays import Floats, Ints
from twin.numerics.compiled import natural, step


@step
def push(times: Floats, tags: Ints, size: int, time: float, tag: int) -> None:
    """Add to a heap that holds `size` events."""
    hole = natural(size)
    while hole > 0:
        parent = natural((hole - 1) >> 1)
        if times[parent] <= time:
            break
        times[natural(hole)], tags[natural(hole)] = times[parent], tags[parent]
        hole = parent
    times[natural(hole)], tags[natural(hole)] = time, tag


@step
def replace_first(times: Floats, tags: Ints, size: int, time: float, tag: int) -> None:
    """Put an event in the place of the earliest, in a heap that holds `size`."""
    hole = 0
    while True:
        child = natural(2 * hole + 1)
        if child >= size:
            break
        other = natural(min(child + 1, size - 1))
        child = natural(child + (times[other] < times[child]))
        if times[child] >= time:
            break
        times[hole], tags[hole] = times[child], tags[child]
        hole = child
    times[hole], tags[hole] = time, tag


@step
def drop_first(times: Floats, tags: Ints, size: int) -> None:
    """Remove the earliest from a heap that holds `size`."""
    last = natural(size - 1)
    replace_first(times, tags, last, times[last], tags[last])
