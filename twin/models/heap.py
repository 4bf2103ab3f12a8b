"""A binary heap of event times, each with a whole-number tag, for the kernels."""

from twin.arrays import Floats, Ints
from twin.compiled import step


@step
def push(times: Floats, tags: Ints, size: int, time: float, tag: int) -> None:
    """Add to a heap that holds `size` events."""
    hole = size
    while hole > 0:
        parent = (hole - 1) >> 1
        if times[parent] <= time:
            break
        times[hole], tags[hole] = times[parent], tags[parent]
        hole = parent
    times[hole], tags[hole] = time, tag


@step
def replace_first(times: Floats, tags: Ints, size: int, time: float, tag: int) -> None:
    """Put an event in the place of the earliest, in a heap that holds `size`."""
    hole = 0
    while True:
        child = 2 * hole + 1
        if child >= size:
            break
        child += (child + 1 < size) & (times[min(child + 1, size - 1)] < times[child])
        if times[child] >= time:
            break
        times[hole], tags[hole] = times[child], tags[child]
        hole = child
    times[hole], tags[hole] = time, tag


@step
def drop_first(times: Floats, tags: Ints, size: int) -> None:
    """Remove the earliest from a heap that holds `size`."""
    replace_first(times, tags, size - 1, times[size - 1], tags[size - 1])
